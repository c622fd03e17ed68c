"""The mass matrix of HMC: the identity, changed in a few directions."""

from dataclasses import dataclass

import numpy as np

from splitmc._types import Array
from splitmc.linalg.split import SpectralSplit

# Curvature below this, beside the prior's 1, is not worth a direction.
_NEGLIGIBLE = 0.15


@dataclass(frozen=True, eq=False)
class Metric:
    """M = I + Vᵀ diag(masses − 1) V, for the orthonormal rows V of `directions`."""

    directions: Array
    masses: Array

    def power(self, v: Array, exponent: float) -> Array:
        """M to the given power, applied to v, which is (n,) or (k, n)."""
        return v + ((v @ self.directions.T) * (self.masses**exponent - 1)) @ self.directions

    @classmethod
    def from_split(cls, split: SpectralSplit) -> "Metric":
        """I + AᵀA, without its negligible directions."""
        squares = split.singular_values**2
        kept = squares > _NEGLIGIBLE
        return cls(np.ascontiguousarray(split.basis[:, kept].T), 1 + squares[kept])

    @classmethod
    def from_rows(cls, rows: Array) -> "Metric":
        """I + rowsᵀ rows, without its negligible directions."""
        singular_values, directions = principal_rows(rows, _NEGLIGIBLE)
        return cls(directions, 1 + singular_values**2)


def principal_rows(rows: Array, smallest: float) -> tuple[Array, Array]:
    """The singular values whose squares pass `smallest`, and their right vectors as rows."""
    if (reduced := _by_gram(rows, smallest, 1e8)) is not None:
        values = np.linalg.norm(reduced, axis=1)
        return values, reduced / values[:, None]
    _, values, right = np.linalg.svd(rows, full_matrices=False)
    keep = values**2 > smallest
    return values[keep], right[keep]


def fewer_rows(rows: Array, smallest: float) -> Array:
    """The product of those two. It is quicker, since its rows need not be quite orthogonal."""
    if (reduced := _by_gram(rows, smallest, 1e13)) is not None:
        return reduced
    values, directions = principal_rows(rows, smallest)
    return values[:, None] * directions


def _by_gram(rows: Array, smallest: float, widest: float) -> Array | None:
    """The Gram matrix is several times quicker than an SVD, but squares the conditioning."""
    if len(rows) >= rows.shape[1] or np.vecdot(rows, rows).max(initial=0) > widest * smallest:
        return None
    squares, left = np.linalg.eigh(rows @ rows.T)
    if squares.max(initial=0) > widest * smallest:
        return None
    return left[:, squares > smallest].T @ rows

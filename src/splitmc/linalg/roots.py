"""Square roots G of positive definite matrices, G Gᵀ = M, that keep the structure of M."""

from collections.abc import Callable, Sequence
from functools import reduce
from math import prod
from typing import Any, Protocol

import numpy as np
from scipy.linalg import lapack, qr

from splitmc._types import Array
from splitmc.errors import InputError
from splitmc.linalg.machine import spans
from splitmc.linalg.operators import apply_by_factor

_TILE = 256


class Root(Protocol):
    """An invertible G. Its products take (n,) or (n, k), return a new array and release the GIL.

    Those that serve as Kronecker factors also take stacks (outer, n, inner).
    """

    size: int
    cost: float
    """The time of one product with a vector, in multiply-adds of a dense matrix product."""

    def color(self, z: Array) -> Array:
        """G z."""

    def color_transpose(self, v: Array) -> Array:
        """Gᵀ v."""

    def whiten(self, x: Array) -> Array:
        """G⁻¹ x."""

    def whiten_transpose(self, w: Array) -> Array:
        """G⁻ᵀ w."""

    def diagonal(self, inverse: bool = False) -> Array:
        """The diagonal of G Gᵀ, or of its inverse."""


class DiagonalRoot:
    """G = diag(scale)."""

    def __init__(self, scale: Array) -> None:
        self.scale = scale
        self.size = len(scale)
        self.cost = 8.0 * self.size

    def color(self, z: Array) -> Array:
        return z * (self.scale if z.ndim == 1 else self.scale[:, None])

    def whiten(self, x: Array) -> Array:
        return x / (self.scale if x.ndim == 1 else self.scale[:, None])

    color_transpose = color
    whiten_transpose = whiten

    def diagonal(self, inverse: bool = False) -> Array:
        return self.scale ** (-2 if inverse else 2)


class TriangularRoot:
    """A dense lower triangular G.

    Its inverse is stored, since products are faster than substitution and, unlike SciPy's
    triangular solves, run side by side in threads.
    """

    def __init__(self, lower: Array) -> None:
        self.lower = lower
        self._inverse, singular = lapack.dtrtri(lower, lower=True)
        if singular:
            raise np.linalg.LinAlgError("the matrix is singular")
        self.size = len(lower)
        self.cost = self.size * min(self.size, (self.size + _TILE) / 2)

    def color(self, z: Array) -> Array:
        return _triangular_product(self.lower, z, lower=True)

    def color_transpose(self, v: Array) -> Array:
        return _triangular_product(self.lower.T, v, lower=False)

    def whiten(self, x: Array) -> Array:
        return _triangular_product(self._inverse, x, lower=True)

    def whiten_transpose(self, w: Array) -> Array:
        return _triangular_product(self._inverse.T, w, lower=False)

    def diagonal(self, inverse: bool = False) -> Array:
        rows = self._inverse.T if inverse else self.lower
        return np.einsum("ij,ij->i", rows, rows)


class InverseRoot:
    """G⁻ᵀ, the root of M⁻¹, from a root G of M."""

    def __init__(self, root: Root) -> None:
        self._root = root
        self.size, self.cost = root.size, root.cost
        self.color, self.color_transpose = root.whiten_transpose, root.whiten
        self.whiten, self.whiten_transpose = root.color_transpose, root.color

    def diagonal(self, inverse: bool = False) -> Array:
        return self._root.diagonal(not inverse)


class KroneckerRoot:
    """G₁ ⊗ G₂ ⊗ ..., the root of M₁ ⊗ M₂ ⊗ ...."""

    def __init__(self, roots: Sequence[Root]) -> None:
        self._roots = roots
        self.size = prod(root.size for root in roots)
        self.cost = sum(root.cost * self.size / root.size for root in roots)

    def color(self, z: Array) -> Array:
        return apply_by_factor([(root.size, root.color) for root in self._roots], z)

    def color_transpose(self, v: Array) -> Array:
        return apply_by_factor([(root.size, root.color_transpose) for root in self._roots], v)

    def whiten(self, x: Array) -> Array:
        return apply_by_factor([(root.size, root.whiten) for root in self._roots], x)

    def whiten_transpose(self, w: Array) -> Array:
        return apply_by_factor([(root.size, root.whiten_transpose) for root in self._roots], w)

    def diagonal(self, inverse: bool = False) -> Array:
        diagonals = (root.diagonal(inverse) for root in self._roots)
        return reduce(lambda left, right: np.outer(left, right).ravel(), diagonals)


class ScaledRoot:
    """c G, for a number c."""

    def __init__(self, root: Root, factor: float) -> None:
        self._root, self._factor = root, factor
        self.size, self.cost = root.size, root.cost + root.size

    def color(self, z: Array) -> Array:
        return self._factor * self._root.color(z)

    def color_transpose(self, v: Array) -> Array:
        return self._factor * self._root.color_transpose(v)

    def whiten(self, x: Array) -> Array:
        return self._root.whiten(x) / self._factor

    def whiten_transpose(self, w: Array) -> Array:
        return self._root.whiten_transpose(w) / self._factor

    def diagonal(self, inverse: bool = False) -> Array:
        return self._root.diagonal(inverse) * self._factor ** (-2 if inverse else 2)


def scaled(root: Root, factor: Any) -> Root:
    """diag(factor) G. Only a diagonal G takes a factor for each row."""
    if isinstance(root, DiagonalRoot):
        return DiagonalRoot(factor * root.scale)
    if np.ndim(factor):
        raise InputError("With a full noise_cov, noise_scale is one factor for all the data.")
    return root if factor == 1 else ScaledRoot(root, float(factor))


class BlockRoot:
    """Roots along a diagonal, each with the rows that it takes."""

    def __init__(self, blocks: Sequence[tuple[slice, Root]]) -> None:
        self._blocks = blocks
        self.size = sum(root.size for _, root in blocks)
        self.cost = sum(root.cost for _, root in blocks)

    def color(self, z: Array) -> Array:
        return np.concatenate([root.color(z[rows]) for rows, root in self._blocks])

    def color_transpose(self, v: Array) -> Array:
        return np.concatenate([root.color_transpose(v[rows]) for rows, root in self._blocks])

    def whiten(self, x: Array) -> Array:
        return np.concatenate([root.whiten(x[rows]) for rows, root in self._blocks])

    def whiten_transpose(self, w: Array) -> Array:
        return np.concatenate([root.whiten_transpose(w[rows]) for rows, root in self._blocks])

    def diagonal(self, inverse: bool = False) -> Array:
        return np.concatenate([root.diagonal(inverse) for _, root in self._blocks])


def block_root(blocks: Sequence[tuple[slice, Root]]) -> Root:
    """The same as `BlockRoot`, in the fastest form for these blocks."""
    diagonals = [root.scale for _, root in blocks if isinstance(root, DiagonalRoot)]
    if len(blocks) == 1:
        return blocks[0][1]
    whole = len(diagonals) == len(blocks)
    return DiagonalRoot(np.concatenate(diagonals)) if whole else BlockRoot(blocks)


def symmetric_factor(covariance: Array) -> Array:
    """F with F Fᵀ = the covariance, or each of a stack. It may be singular."""
    variances, axes = np.linalg.eigh(covariance)
    return axes * np.sqrt(np.maximum(variances, 0))[..., None, :]


def transposed_qr_factor(tall: Array, *, overwrite: bool = False) -> Array:
    """Rᵀ from tall = QR, with no negative diagonal entry: Cholesky's factor of tallᵀ tall."""
    lower = qr(tall, mode="raw", overwrite_a=overwrite, check_finite=False)[1].T
    lower *= np.where(lower.diagonal() < 0, -1, 1)
    return lower


def largest_eigenvalue(product: Callable[[Array], Array], size: int) -> float:
    """A rough lower bound on the norm of a symmetric matrix, by four power iterations."""
    x = np.random.default_rng(0).standard_normal(size)
    norm = np.linalg.norm(x)
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(4):
            x = product(x / norm)
            norm = np.linalg.norm(x)
    return float(norm) if np.isfinite(norm) else np.inf


def _triangular_product(triangle: Array, x: Array, lower: bool) -> Array:
    """triangle @ x, in bands of rows that skip the zeros."""
    n = len(triangle)
    if n <= _TILE or x.ndim == 1:
        return triangle @ x
    result = np.empty(x.shape)
    for rows in spans(n, _TILE):
        used = slice(0, rows.stop) if lower else slice(rows.start, n)
        np.matmul(triangle[rows, used], x[..., used, :], out=result[..., rows, :])
    return result

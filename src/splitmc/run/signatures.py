"""Comparing what identifies a problem now with what was stored, perhaps on another machine."""

import hashlib
from typing import Any

import numpy as np

from splitmc._types import Array

ROUNDING = 1e-7
FITTED = 1e-4
"""The precision of what a model has fitted, since its searches amplify rounding."""


def same_arrays(first: list[Array], second: list[Array], precision: float = ROUNDING) -> bool:
    """Whether two lists of arrays agree."""

    def close(a: Array, b: Array) -> bool:
        floor = precision / 100 * np.abs(a[np.isfinite(a)]).max(initial=0)
        return a.shape == b.shape and np.allclose(a, b, precision, floor, equal_nan=True)

    return len(first) == len(second) and all(map(close, first, second))


def same_but_turned(first: list[Array], second: list[Array], size: int) -> bool:
    """The same where the vectors of `size` fitted data may be in another orthonormal basis.

    Their lengths and the distances between them must agree, and all other arrays as they are.
    """

    def parted(arrays: list[Array]) -> tuple[list[Array], list[Array]]:
        vectors = np.array([np.zeros(size), *(a for a in arrays if a.shape == (size,))])
        distances = np.linalg.norm(vectors[:, None] - vectors, axis=2)
        return [distances], [a for a in arrays if a.shape != (size,)]

    (distances, rest), (other_distances, other_rest) = parted(first), parted(second)
    return same_arrays(distances, other_distances, FITTED) and same_arrays(rest, other_rest)


def digest(values: Any) -> Any:
    """A few numbers that change with an array, but hardly with its rounding."""
    flat = np.ravel(values)
    if flat.dtype.kind not in "fiub":
        return list(hashlib.sha256(repr(flat.tolist()).encode()).digest()[:8])
    flat = np.nan_to_num(flat.astype(float))
    return [np.abs(flat).sum(), flat @ np.cos(np.arange(len(flat)))]

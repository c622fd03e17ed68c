"""Grunsky's matrix C of an outline, which says how thin it is.

For z(w) = w + Σ aₖ w⁻ᵏ, let log((z(w) − z(v)) / (w − v)) = Σ Lₘₙ w⁻ᵐ v⁻ⁿ / √(mn). C has the 2 × 2
blocks [[Re L, Im L], [Im L, −Re L]]. Its eigenvalues come in pairs ±c. The largest is 0 for a
circle, about 0.4 for a square and 0.7 for a bar, and it reaches 1 as a neck pinches off.
"""

from typing import Any, NamedTuple

import numpy as np

from splitmc._types import Array
from splitmc.linalg.compiling import compiled
from splitmc.problems.objects.outlines import Points

_NECK_LOSS = 12.0  # times Σ c⁸: 0.7 for a bar, and 5 for a neck at 0.9


class Grunsky(NamedTuple):
    """Some objects' C, and the derivatives of L by their modes, as (object, entry, mode)."""

    matrices: Array
    slopes: Points

    def pull_back(self, weights: Array) -> Array:
        """The derivative of Σ weights ∘ C by the real and the imaginary part of each mode."""
        return _pulled(self.slopes, weights)

    def necks(self) -> tuple[Array, Array]:
        """For each object the t whose ½ t² is its loss of weight for being thin, and its slopes."""
        found, weights = _necks(self.matrices)
        return found, self.pull_back(weights)

    def changes(self, k: int) -> Array:
        """(unknown, row, column): the derivatives of one C."""
        size = len(self.matrices[k])
        L = (self.slopes[k].T[:, None] * np.array([[1], [1j]])).reshape(-1, size // 2, 1, size // 2)
        return np.ascontiguousarray(L * np.array([[1], [-1j]])).view(float).reshape(-1, size, size)


def grunsky_of(series: Points, moves: Points) -> Grunsky:
    """`moves` (object, term, mode) has the derivatives of the series."""
    return Grunsky(*_expanded(series, np.ascontiguousarray(moves)))


@compiled(error_model="numpy", fastmath={"contract", "reassoc"})
def _expanded(series: Points, moves: Points) -> Any:
    """The logarithm's argument is 1 − A, with Aₘₙ = aₘ₊ₙ₋₁. All follows from B = 1 / (1 − A)."""
    count, size = len(series), series.shape[1] // 2
    C = np.empty((count, 2 * size, 2 * size))
    slopes = np.empty((count, size * size, moves.shape[2]), np.complex128)
    by_terms = np.zeros((size * size, series.shape[1]), np.complex128)
    B = np.zeros((size + 1, size + 1), np.complex128)
    B[0, 0] = 1
    for own in range(count):
        inverse = 1 / series[own, 1].real
        a, by_terms[:] = series[own, 2:] * inverse, 0
        for m in range(1, size + 1):
            for n in range(m, size + 1):
                row, plain, weighted = by_terms[(m - 1) * size + n - 1, 2:], 0j, 0j
                for i in range(m):
                    part = 0j
                    for j in range(n):
                        row[i + j] += B[m - 1 - i, n - 1 - j]
                        part += a[i + j] * B[m - 1 - i, n - 1 - j]
                    plain, weighted = plain + part, weighted + (i + 1) * part
                B[m, n] = B[n, m] = plain
                scale = -np.sqrt(m * n)
                L = weighted * (scale / m)
                for k in range(m + n - 1):
                    by_terms[(n - 1) * size + m - 1, 2 + k] = row[k] = scale * inverse * row[k]
                for p, q in ((2 * m - 2, 2 * n - 2), (2 * n - 2, 2 * m - 2)):
                    C[own, p, q], C[own, p + 1, q + 1] = L.real, -L.real
                    C[own, p + 1, q] = C[own, p, q + 1] = L.imag
        np.dot(by_terms, moves[own], slopes[own])
    return C, slopes


@compiled(fastmath={"contract", "reassoc"})
def _pulled(slopes: Points, weights: Array) -> Array:
    found, size = np.zeros((len(slopes), 2 * slopes.shape[2])), weights.shape[1] // 2
    for own, W in enumerate(weights):
        for entry in range(size * size):
            p, q = 2 * (entry // size), 2 * (entry % size)
            factor = complex(W[p, q] - W[p + 1, q + 1], -W[p, q + 1] - W[p + 1, q])
            for k in range(slopes.shape[2]):
                change = factor * slopes[own, entry, k]
                found[own, 2 * k] += change.real
                found[own, 2 * k + 1] -= change.imag
    return found


@compiled
def _necks(matrices: Array) -> tuple[Array, Array]:
    found, weights = np.empty(len(matrices)), np.empty_like(matrices)
    for k in range(len(matrices)):
        square = matrices[k] @ matrices[k]
        fourth = square @ square
        found[k] = np.sqrt(_NECK_LOSS * np.sum(fourth * fourth))
        weights[k] = fourth @ (square @ matrices[k]) * (4 * _NECK_LOSS / (found[k] + 1e-300))
    return found, weights

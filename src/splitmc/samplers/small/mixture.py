"""A weighted sum of Student's t distributions, quick to draw from and to evaluate."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from splitmc._types import Array, Indices
from splitmc.linalg.compiling import compiled

_POWER = 8


@dataclass(frozen=True, eq=False)
class Mixture:
    """Part k is centres[k] + roots[k] t, for a standard t and a lower triangular root.

    The weights need not add up to 1.
    """

    centres: Array
    roots: Array
    log_weights: Array

    def __len__(self) -> int:
        return len(self.centres)

    @property
    def df(self) -> int:
        """Seven or eight, which makes the density's exponent a whole number."""
        return _POWER - self.centres.shape[1] % 2

    @cached_property
    def log_total(self) -> float:
        return float(np.logaddexp.reduce(self.log_weights))

    @cached_property
    def log_peaks(self) -> Array:
        """The density of each part at its centre, for a weight of 1."""
        size, df = self.centres.shape[1], self.df
        constant = (
            math.lgamma((df + size) / 2) - math.lgamma(df / 2) - size / 2 * math.log(df * math.pi)
        )
        return constant - np.log(np.einsum("kii->ki", self.roots)).sum(axis=1)

    def joined(self, other: "Mixture") -> "Mixture":
        pairs = zip(self._arrays, other._arrays, strict=True)
        return Mixture(*(np.concatenate(pair) for pair in pairs))

    def picked(self, which: np.ndarray) -> "Mixture":
        return Mixture(*(array[which] for array in self._arrays))

    def weighted(self, log_weights: Array) -> "Mixture":
        return Mixture(self.centres, self.roots, log_weights)

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        parts = self.pick(rng, count)
        white = rng.standard_normal((count, self.centres.shape[1], 1))
        widths = np.sqrt(self.df / rng.chisquare(self.df, (count, 1)))
        return self.centres[parts] + widths * (self.roots[parts] @ white)[:, :, 0]

    def pick(self, rng: np.random.Generator, count: int) -> Indices:
        return np.searchsorted(self._shares[:-1], rng.random(count))

    def log_density(self, points: Array) -> Array:
        """That of the weighted sum, for points as rows."""
        return self._evaluated(points, np.empty((0, len(points))))[0]

    def shares(self, points: Array, values: Array) -> Array:
        """Σᵢ values[j, i] × (part k's share of the density at point i), as (j, k)."""
        return self._evaluated(points, values)[1]

    def _evaluated(self, points: Array, values: Array) -> tuple[Array, Array]:
        centres, inverses, heights, offset = self._laid_out
        power, sums = (self.df + len(centres)) // 2, np.zeros((len(values), len(self)))
        totals = _sum_parts(
            np.ascontiguousarray(points), centres, inverses, heights, power, values, sums
        )
        return np.log(totals) + offset, sums

    @property
    def _arrays(self) -> tuple[Array, Array, Array]:
        return self.centres, self.roots, self.log_weights

    @cached_property
    def _shares(self) -> Array:
        return np.cumsum(np.exp(self.log_weights - self.log_total))

    @cached_property
    def _laid_out(self) -> tuple[Array, Array, Array, float]:
        """With the parts along the last axis, for SIMD."""
        inverses = _inverted(self.roots) / math.sqrt(self.df)
        heights = self.log_weights + self.log_peaks
        return self.centres.T.copy(), inverses, np.exp(heights - heights.max()), heights.max()


def _inverted(roots: Array) -> Array:
    """The inverse of each root, as (row, column, part), by substitution."""
    lower = np.moveaxis(roots, 0, 2)
    inverses = np.zeros(lower.shape)
    for i in range(len(lower)):
        inverses[i, i] = 1.0
        inverses[i] = (inverses[i] - np.einsum("jk,jlk->lk", lower[i, :i], inverses[:i])) / lower[
            i, i
        ]
    return inverses


@compiled(fastmath={"reassoc", "contract", "arcp"}, error_model="numpy")
def _sum_parts(
    points: Array,
    centres: Array,
    inverses: Array,
    heights: Array,
    power: int,
    values: Array,
    sums: Array,
) -> Array:
    size, count = centres.shape
    totals = np.empty(len(points))
    row, base, term = np.empty(count), np.empty(count), np.empty(count)
    for p in range(len(points)):
        for k in range(count):
            base[k] = 1.0
        for i in range(size):
            for k in range(count):
                row[k] = 0.0
            for j in range(i + 1):
                coordinate = points[p, j]
                for k in range(count):
                    row[k] += inverses[i, j, k] * (coordinate - centres[j, k])
            for k in range(count):
                base[k] += row[k] * row[k]
        for k in range(count):
            base[k], term[k] = 1 / min(base[k], 1e20), heights[k]
        for _ in range(power):
            for k in range(count):
                term[k] *= base[k]
        total = 1e-300
        for k in range(count):
            total += term[k]
        totals[p] = total
        for j in range(len(values)):
            factor = values[j, p] / total
            for k in range(count):
                sums[j, k] += factor * term[k]
    return totals

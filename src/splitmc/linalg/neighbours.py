"""A sparse root of a covariance on any points, by conditioning each on its nearest neighbours.

In a random order, each point's value is regressed on the nearest of those before it (Vecchia, 1988;
Guinness, 2018). The regressions are the rows of a sparse triangular whitener.
"""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from splitmc._types import Array, Indices
from splitmc.linalg.compiling import compiled
from splitmc.linalg.machine import spans
from splitmc.linalg.maps import unit_columns
from splitmc.linalg.roots import InverseRoot, Root
from splitmc.linalg.sparse_roots import SparseRoot

_NEIGHBOURS, _NEIGHBOURS_IN_SPACE = 30, 64
_AT_ONCE = 256


class Neighbours:
    """The order and the neighbours, which serve every covariance on these points."""

    def __init__(self, points: Array) -> None:
        n, rng = len(points), np.random.default_rng(0)
        self._order = rng.permutation(n)
        self._points = points[self._order]
        # On a grid, rounding would otherwise choose among neighbours that are equally near.
        shake = 1e-7 * np.ptp(points, axis=0).max() * rng.standard_normal(points.shape)
        shaken = self._points - points.min(axis=0) + shake
        # The factor is lower triangular, so a point's neighbours come after it.
        self._sets = np.sort(n - 1 - _nearest_before(shaken[::-1])[::-1], axis=1)
        used = self._sets < n
        self._counts, self._rows = used.sum(axis=1), self._sets[used]
        self._start = np.concatenate([[0], np.cumsum(self._counts)])

    def root(self, covariance: Callable[[Array], Array], nugget: float) -> Root:
        """G, for a covariance of 1 at no distance, with `nugget` added there."""
        values = np.empty(len(self._rows))
        for span in spans(len(self._sets), _AT_ONCE):
            counts = self._counts[span]
            distances = _distances(self._points, self._sets[span], counts)
            _regress(covariance(distances), counts, nugget, values[self._start[span.start] :])
        return _NeighbourRoot(SparseRoot(self._start, self._rows, values, self._order))


class _NeighbourRoot(InverseRoot):
    def diagonal(self, inverse: bool = False) -> Array:
        """The quick way needs the pattern of a whole Cholesky factor, which this is not."""
        if inverse:
            return super().diagonal(inverse)
        blocks = (self.color(unit_columns(self.size, span)) for span in spans(self.size, 64))
        return sum((np.einsum("ij,ij->i", block, block) for block in blocks), np.zeros(self.size))


def _nearest_before(points: Array) -> Indices:
    """For each point, itself and the nearest of those before it. Places left over hold −1."""
    n, count = len(points), _NEIGHBOURS if points.shape[1] <= 2 else _NEIGHBOURS_IN_SPACE
    sets = np.full((n, count + 1), -1)
    first = 0
    while first < n:
        stop = min(n, max(first + first // 2, 2 * count))
        found = KDTree(points[:stop]).query(points[first:stop], min(stop, 2 * count))[1]
        own = np.arange(first, stop)[:, None]
        found = np.where(found < own, found, -1)
        earlier = np.take_along_axis(found, np.argsort(found < 0, axis=1, kind="stable"), axis=1)
        sets[first:stop] = np.hstack([own, earlier[:, :count]])
        first = stop
    return sets


@compiled
def _distances(points: Array, sets: Indices, counts: Indices) -> Array:
    """Within each set, taken from its last point to its first: the lower triangle, by rows."""
    width = sets.shape[1]
    distances = np.zeros((len(sets), width * (width - 1) // 2))
    for k in range(len(sets)):
        last, place = counts[k] - 1, 0
        for i in range(counts[k]):
            for j in range(i):
                total = 0.0
                for axis in range(points.shape[1]):
                    gap = points[sets[k, last - i], axis] - points[sets[k, last - j], axis]
                    total += gap * gap
                distances[k, place] = np.sqrt(total)
                place += 1
    return distances


@compiled(fastmath={"reassoc", "contract"})
def _regress(covariances: Array, counts: Indices, nugget: float, values: Array) -> None:
    """The last row of the inverse of each set's Cholesky factor, reversed, one after another."""
    factor = np.empty((counts.max(), counts.max()))
    row, written = np.empty(counts.max()), 0
    for k, count in enumerate(counts):
        place = 0
        for i in range(count):
            for j in range(i + 1):
                total = 1 + nugget if j == i else covariances[k, place + j]
                for p in range(j):
                    total -= factor[i, p] * factor[j, p]
                factor[i, j] = np.sqrt(max(total, nugget)) if j == i else total / factor[j, j]
            place += i
        row[:] = 0.0
        row[count - 1] = 1.0
        for i in range(count - 1, -1, -1):
            weight = row[i] / factor[i, i]
            values[written + count - 1 - i] = weight
            for j in range(i):
                row[j] -= weight * factor[i, j]
        written += count

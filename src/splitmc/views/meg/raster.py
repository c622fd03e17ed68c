"""Which point of a triangle mesh each pixel sees."""

import numpy as np
from scipy.sparse import csr_array

from splitmc._types import Array, Indices


def rasterise(points: Array, triangles: Indices, shape: tuple[int, int]) -> csr_array:
    """The matrix (pixel, vertex) that interpolates values at the vertices on the nearest triangle.

    `points` are (column, row, height towards the viewer), with pixels centred on whole numbers.
    The pixels of `shape`, (rows, columns), are taken row by row. An empty one has no entry.
    """
    x, y, z = points.T[:, triangles.T]
    # A corner's weight is linear in the pixel: by_x·column + by_y·row + constant.
    after, before = [1, 2, 0], [2, 0, 1]
    constant = x[after] * y[before] - x[before] * y[after]
    area = constant.sum(axis=0)
    flat = np.abs(area) < 1e-9
    area[flat] = 1
    by_x, by_y = (y[after] - y[before]) / area, (x[before] - x[after]) / area

    triangle, row = _whole_numbers(y.min(axis=0), np.where(flat, -1, y.max(axis=0)), shape[0])
    slope = by_x[:, triangle]
    start = by_y[:, triangle] * row + (constant / area)[:, triangle]
    zero = -start / np.where(slope == 0, 1, slope)
    left = np.where(slope > 0, zero, -np.inf).max(axis=0)
    right = np.where(slope < 0, zero, np.inf).min(axis=0)
    span, column = _whole_numbers(left, right, shape[1])

    heights = z[:, triangle]
    height = (heights * slope).sum(axis=0)[span] * column + (heights * start).sum(axis=0)[span]
    pixel = row[span] * shape[1] + column
    nearest = np.full(shape[0] * shape[1], -np.inf)
    np.maximum.at(nearest, pixel, height)
    winner, front = np.full(len(nearest), -1), np.flatnonzero(height == nearest[pixel])
    winner[pixel[front]] = front
    seen = winner[winner >= 0]
    span = span[seen]
    weights = slope.T[span] * column[seen, None] + start.T[span]
    ends = 3 * np.append(0, np.cumsum(winner >= 0))
    corners = triangles[triangle[span]]
    return csr_array((weights.ravel(), corners.ravel(), ends), shape=(len(nearest), len(points)))


def _whole_numbers(low: Array, high: Array, size: int) -> tuple[Indices, Indices]:
    """Those below `size` in each interval, after the index of their interval."""
    first = np.ceil(np.clip(low - 1e-7, 0, size)).astype(np.intp)
    last = np.floor(np.clip(high + 1e-7, -1, size - 1)).astype(np.intp)
    counts = np.maximum(last - first + 1, 0)
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) + (first + counts - np.cumsum(counts))[owner]

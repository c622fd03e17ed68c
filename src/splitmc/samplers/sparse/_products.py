"""Compiled products with a dictionary's singular vectors, which may be in single precision."""

import numpy as np

from splitmc._types import Array, Indices
from splitmc.linalg.compiling import compiled


@compiled(fastmath={"contract", "reassoc"})
def along(rows: Array, x: Array) -> Array:
    """rows @ x in double precision, whichever the rows have."""
    if x.shape[1] > 1:
        return np.asarray(rows, np.float64) @ x
    vector, result = x.reshape(-1), np.empty((len(rows), 1))
    for i in range(len(rows)):
        row, total = rows[i], 0.0
        for j in range(len(row)):
            total += row[j] * vector[j]
        result[i, 0] = total
    return result


@compiled(fastmath={"contract", "reassoc"})
def combined(rows: Array, weights: Array) -> Array:
    """rowsᵀ @ weights, likewise."""
    if weights.shape[1] > 1:
        return np.asarray(rows, np.float64).T @ weights
    result, whole, w = np.zeros(rows.shape[1]), len(rows) // 4 * 4, weights.reshape(-1)
    for i in range(0, whole, 4):
        a, b, c, d = w[i], w[i + 1], w[i + 2], w[i + 3]
        for j in range(len(result)):
            result[j] += (
                a * rows[i, j] + b * rows[i + 1, j] + c * rows[i + 2, j] + d * rows[i + 3, j]
            )
    for i in range(whole, len(rows)):
        a = w[i]
        for j in range(len(result)):
            result[j] += a * rows[i, j]
    return result.reshape(-1, 1)


@compiled
def added(target: Array, source: Array, kept: float) -> Array:
    """target := kept · target + source."""
    flat, other = target.reshape(-1), source.reshape(-1)
    for i in range(len(flat)):
        flat[i] = kept * flat[i] + other[i]
    return target


@compiled
def with_amplitudes(
    x: Array, order: Indices, sizes: Indices, starts: Indices, V: Array, y: Array
) -> None:
    """Give x the amplitudes y, in place. `V` holds the entries of each group's V_lᵀ in turn."""
    column = entry = 0
    for group, size in enumerate(sizes):
        own, part = y[starts[group] : starts[group + 1]], np.empty((size, x.shape[1]))
        directions = V[entry : entry + len(own) * size].reshape(len(own), size)
        for i in range(size):
            for t in range(x.shape[1]):
                part[i, t] = x[order[column + i], t]
        change = combined(directions, added(along(directions, part), own, -1.0))
        for i in range(size):
            for t in range(x.shape[1]):
                x[order[column + i], t] += change[i, t]
        column, entry = column + size, entry + directions.size

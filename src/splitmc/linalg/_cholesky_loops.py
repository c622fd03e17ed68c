"""The compiled loops of the sparse Cholesky factorisation.

The factor is stored by columns, (start, rows, values), with the diagonal first in each column.
Indices are unsigned, which spares the loops numba's test for negative ones.
"""

from typing import Any

import numpy as np
from numba import uint64

from splitmc._types import Array
from splitmc.linalg.compiling import compiled

# Sums may be reordered for SIMD, but NaN and infinity keep their meaning.
simd_loop = compiled(error_model="numpy", fastmath={"contract", "reassoc"})

LEAST_PIVOT = 1e-14
"""Over the matrix's own entry. A pivot at the level of rounding means a singular matrix."""


@simd_loop
def _make_room(first: Any, counts: Any) -> None:
    """Move the counts into running totals. Numba takes seconds to compile a slice's assignment."""
    for i in range(len(counts)):
        first[i + 1], counts[i] = first[i] + counts[i], 0


@simd_loop
def factor_pattern(start: Any, columns: Any) -> tuple[Any, Any]:
    """The factor's (start, rows), from the rows of the matrix's lower triangle.

    Row i of the factor holds what the elimination tree reaches from row i of the matrix. The first
    pass counts, and the second fills in.
    """
    n = len(start) - 1
    parent = np.full(n, -1)
    first = np.zeros(n + 1, np.int64)
    filled = np.zeros(n, np.int64)
    rows = np.empty(0, np.uint32)
    for filling in (False, True):
        if filling:
            _make_room(first, filled)
            rows = np.empty(first[n], np.uint32)
        seen = np.full(n, -1)
        for i in range(n):
            for p in range(start[i], start[i + 1]):
                j = np.int64(columns[p])
                while 0 <= j <= i and seen[j] != i:
                    seen[j] = i
                    if filling:
                        rows[first[j] + filled[j]] = i
                    filled[j] += 1
                    if parent[j] < 0 and j < i:
                        parent[j] = i
                    j = parent[j]
    return first, rows


@simd_loop
def update_schedule(start: Any, rows: Any) -> tuple[Any, Any]:
    """For each column, the earlier supernodes that update it, as (first, last, length) rows.

    A supernode is a run of columns whose patterns nest, so that their last `length` rows agree.
    """
    n = len(start) - 1
    pointer = np.zeros(n + 1, np.int64)
    filled = np.zeros(n, np.int64)
    updates = np.empty((0, 3), np.uint32)
    for filling in (False, True):
        if filling:
            _make_room(pointer, filled)
            updates = np.empty((pointer[n], 3), np.uint32)
        first = 0
        for k in range(n):
            size = start[k + 1] - start[k]
            nested = size > 1 and rows[start[k] + 1] == k + 1
            nested = nested and start[k + 2] - start[k + 1] == size - 1
            for p in range(start[k] + 1, start[k] + 2 if nested else start[k + 1]):
                j = rows[p]
                if filling:
                    row = updates[pointer[j] + filled[j]]
                    row[0], row[1], row[2] = first, k, start[k + 1] - p
                filled[j] += 1
            if not nested:
                first = k + 1
    return pointer, updates


@simd_loop
def factorise(start: Any, rows: Any, pointer: Any, updates: Any, values: Array) -> bool:
    """Overwrite the matrix's entries with the factor's. False if a pivot is not positive."""
    n = len(start) - 1
    column = np.zeros(n)
    dense = np.zeros(n)
    one = uint64(1)
    for j in range(n):
        for u in range(pointer[j], pointer[j + 1]):
            first, last, length = (
                uint64(updates[u, 0]),
                uint64(updates[u, 1]),
                uint64(updates[u, 2]),
            )
            while first + uint64(4) <= last:
                a, b = start[first + one] - length, start[first + uint64(2)] - length
                c, d = start[first + uint64(3)] - length, start[first + uint64(4)] - length
                wa, wb, wc, wd = values[a], values[b], values[c], values[d]
                for q in range(length):
                    dense[q] += (
                        wa * values[a + q]
                        + wb * values[b + q]
                        + wc * values[c + q]
                        + wd * values[d + q]
                    )
                first += uint64(4)
            for k in range(first, last):
                top = start[k + one] - length
                weight = values[top]
                for q in range(length):
                    dense[q] += weight * values[top + q]
            top = start[last + one] - length
            weight = values[top]
            for q in range(length):
                column[rows[top + q]] += dense[q] + weight * values[top + q]
                dense[q] = 0.0
        pivot = values[start[j]] - column[j]
        if not LEAST_PIVOT * values[start[j]] < pivot < np.inf:
            return False
        scale = 1.0 / np.sqrt(pivot)
        for p in range(start[j], start[j + 1]):
            values[p] = (values[p] - column[rows[p]]) * scale
            column[rows[p]] = 0.0
    return True


@simd_loop
def forward_vector(start: Any, rows: Any, values: Array, x: Array) -> None:
    for j in range(len(x)):
        x[j] = solved = x[j] / values[start[j]]
        for p in range(start[j] + uint64(1), start[j + 1]):
            x[rows[p]] -= values[p] * solved


@simd_loop
def backward_vector(start: Any, rows: Any, values: Array, x: Array) -> None:
    for j in range(len(x) - 1, -1, -1):
        total = x[j]
        for p in range(start[j] + uint64(1), start[j + 1]):
            total -= values[p] * x[rows[p]]
        x[j] = total / values[start[j]]


@simd_loop
def forward_block(start: Any, rows: Any, values: Array, x: Array, first: int) -> None:
    """Solve with the factor in place, for a right-hand side that is zero above row `first`."""
    n, width = x.shape
    solved = np.empty(width)
    for j in range(first, n):
        scale = 1.0 / values[start[j]]
        for c in range(width):
            x[j, c] = solved[c] = x[j, c] * scale
        for p in range(start[j] + uint64(1), start[j + 1]):
            i, weight = rows[p], values[p]
            for c in range(width):
                x[i, c] -= weight * solved[c]


@simd_loop
def backward_block(start: Any, rows: Any, values: Array, x: Array) -> None:
    """Solve with the factor's transpose in place, four entries of a column at a time."""
    n, width = x.shape
    total = np.empty(width)
    for j in range(n - 1, -1, -1):
        for c in range(width):
            total[c] = x[j, c]
        p, stop = np.int64(start[j]) + 1, np.int64(start[j + 1])
        while p + 4 <= stop:
            i0, i1, i2, i3 = rows[p], rows[p + 1], rows[p + 2], rows[p + 3]
            w0, w1, w2, w3 = values[p], values[p + 1], values[p + 2], values[p + 3]
            for c in range(width):
                total[c] -= w0 * x[i0, c] + w1 * x[i1, c] + w2 * x[i2, c] + w3 * x[i3, c]
            p += 4
        for q in range(p, stop):
            i0, w0 = rows[q], values[q]
            for c in range(width):
                total[c] -= w0 * x[i0, c]
        scale = 1.0 / values[start[j]]
        for c in range(width):
            x[j, c] = total[c] * scale

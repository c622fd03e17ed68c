"""Compiled loops for sparse matrices and their triangular factors.

Factors are stored as in `_cholesky_loops`: by columns, with the diagonal first in each.
"""

from typing import Any

import numpy as np
from numba import uint64

from splitmc._types import Array
from splitmc.linalg._cholesky_loops import backward_block, forward_block, simd_loop


@simd_loop
def multiply(start: Any, columns: Any, values: Array, x: Array, out: Array) -> None:
    """out = A x for A stored by rows, with SIMD across the columns of x."""
    width, one = x.shape[1], uint64(1)
    total = np.zeros(width)
    for i in range(len(out)):
        p, stop = uint64(start[i]), uint64(start[i + 1])
        while p + uint64(4) <= stop:
            q = p + uint64(2)
            j0, j1, j2, j3 = columns[p], columns[p + one], columns[q], columns[q + one]
            w0, w1, w2, w3 = values[p], values[p + one], values[q], values[q + one]
            for c in range(width):
                total[c] += w0 * x[j0, c] + w1 * x[j1, c] + w2 * x[j2, c] + w3 * x[j3, c]
            p += uint64(4)
        for q in range(p, stop):
            j0, w0 = columns[q], values[q]
            for c in range(width):
                total[c] += w0 * x[j0, c]
        for c in range(width):
            out[i, c], total[c] = total[c], 0.0


@simd_loop
def substitute(start: Any, rows: Any, values: Array, stack: Array, transposed: bool) -> None:
    """Solve with the factor, or with its transpose, in place in each matrix of a stack."""
    for i in range(len(stack)):
        if transposed:
            backward_block(start, rows, values, stack[i])
        else:
            forward_block(start, rows, values, stack[i], 0)


@simd_loop
def recur(weights: Array, stack: Array, out: Array, backwards: bool) -> None:
    """xⱼ = w₀bⱼ + w₁xⱼ₋₁ + w₂xⱼ₋₂ for each b of a stack, or the same from the last row up.

    That is a solve with a factor of three diagonals, in one pass over the memory.
    """
    count, n, width = stack.shape
    for i in range(count):
        b, x = stack[i], out[i]
        j = last = uint64(n - 1 if backwards else 0)
        for c in range(width):
            x[j, c] = weights[j, 0] * b[j, c]
        for step in range(1, n):
            earlier, last, j = last, j, uint64(n - 1 - step if backwards else step)
            w0, w1, w2 = weights[j, 0], weights[j, 1], weights[j, 2]
            for c in range(width):
                x[j, c] = w0 * b[j, c] + w1 * x[last, c] + w2 * x[earlier, c]


@simd_loop
def recur_both_ways(down: Array, across: Array, b: Array, out: Array, backwards: bool) -> None:
    """`recur` along the first two axes of b, still in one pass: each row while it is cached."""
    n, columns, width = b.shape
    row = np.empty((1, columns, width))
    solved, x = row.reshape(-1), out.reshape(n, -1)
    j = last = uint64(n - 1 if backwards else 0)
    x[j] = 0.0
    for step in range(n):
        earlier, last, j = last, j, uint64(n - 1 - step if backwards else step)
        recur(across, b[j : j + uint64(1)], row, backwards)
        w0, w1, w2 = down[j, 0], down[j, 1], down[j, 2]
        for c in range(len(solved)):
            x[j, c] = w0 * solved[c] + w1 * x[last, c] + w2 * x[earlier, c]


@simd_loop
def banded_qr(start: Any, columns: Any, values: Array, order: Any, band: Array) -> None:
    """Rotate the rows of a sparse matrix into R, with band[j, d] = R[j, j + d].

    `order` lists the rows by their first column, which keeps all fill inside the band.
    """
    n, width = band.shape
    row = np.zeros(n + width)
    for i in order:
        first = columns[start[i]]
        for p in range(start[i], start[i + 1]):
            row[columns[p]] = values[p]
        for j in range(first, min(first + width, n)):
            if row[j] == 0.0:
                continue
            radius = np.hypot(band[j, 0], row[j])
            cos, sin = band[j, 0] / radius, row[j] / radius
            for d in range(first + width - j):
                upper, lower = band[j, d], row[j + d]
                band[j, d], row[j + d] = cos * upper + sin * lower, cos * lower - sin * upper
            row[j] = 0.0


@simd_loop
def inverse_diagonal(start: Any, rows: Any, values: Array) -> Array:
    """The diagonal of Z = (F Fᵀ)⁻¹, by Takahashi's recurrence on the pattern of F.

    Z F = F⁻ᵀ is upper triangular, which gives column j of Z from the columns after it.
    """
    n = len(start) - 1
    inverse = np.zeros(len(values))
    weights, sums, diagonal = np.zeros(n), np.zeros(n), np.empty(n)
    for j in range(n - 1, -1, -1):
        top, stop = np.int64(start[j]), np.int64(start[j + 1])
        for p in range(top + 1, stop):
            weights[rows[p]], sums[rows[p]] = values[p] / values[top], 0.0
        for p in range(top + 1, stop):
            k = rows[p]
            weight, total = weights[k], diagonal[k] * weights[k]
            for q in range(np.int64(start[k]) + 1, np.int64(start[k + 1])):
                if rows[q] > rows[stop - 1]:
                    break
                total += inverse[q] * weights[rows[q]]
                sums[rows[q]] += inverse[q] * weight
            sums[k] += total
        diagonal[j] = 1.0 / values[top] ** 2
        for p in range(top + 1, stop):
            inverse[p] = -sums[rows[p]]
            diagonal[j] += sums[rows[p]] * weights[rows[p]]
            weights[rows[p]] = 0.0
    return diagonal

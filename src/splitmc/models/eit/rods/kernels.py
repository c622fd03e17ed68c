"""The compiled loops of the model of rods."""

from typing import Any

import numpy as np

from splitmc._types import Array
from splitmc.linalg.compiling import compiled
from splitmc.problems.objects.outlines import Points

_loop = compiled(error_model="numpy", fastmath={"contract", "reassoc", "arcp"})


@_loop
def power_table(points: Points, first: Points, orders: int) -> Points:
    """(point, k): first × pointᵏ, for k from 0."""
    table = np.empty((len(points), orders), np.complex128)
    table[:, 0] = first
    for k in range(1, orders):
        for p in range(len(points)):
            table[p, k] = table[p, k - 1] * points[p]
    return table


@_loop
def coupling(z: Points, t: Points, soft: float) -> Array:
    """(pair, p, q): Re(tₚ t_q / d²) for d = zₚ − z_q, on two outlines i > j.

    1 / d² stands for d̄² / (|d|⁴ + soft), which is bounded.
    """
    count, size = z.shape
    x, y, u, v = z.real.copy(), z.imag.copy(), t.real.copy(), t.imag.copy()
    found, pair = np.empty((count * (count - 1) // 2, size, size)), 0
    for i in range(count):
        for j in range(i):
            xs, ys, us, vs = x[j], y[j], u[j], v[j]
            for p in range(size):
                row, xp, yp, up, vp = found[pair, p], x[i, p], y[i, p], u[i, p], v[i, p]
                for q in range(size):
                    dx, dy = xp - xs[q], yp - ys[q]
                    a, b = dx * dx - dy * dy, 2 * dx * dy
                    both = (up * us[q] - vp * vs[q]) * a + (up * vs[q] + vp * us[q]) * b
                    row[q] = both / (a * a + b * b + soft)
            pair += 1
    return found


@_loop
def coupling_pull(z: Points, t: Points, soft: float, weights: Array) -> tuple[Any, Any]:
    """The g and h with d(Σ weights ∘ coupling) = Re Σ (g dz + h dt)."""
    count, size = z.shape
    x, y, u, v = z.real.copy(), z.imag.copy(), t.real.copy(), t.imag.copy()
    pulls, pair = np.zeros((count, 4, size)), 0
    for i in range(count):
        for j in range(i):
            xs, ys, us, vs = x[j], y[j], u[j], v[j]
            by_x, by_y, by_u, by_v = pulls[j, 0], pulls[j, 1], pulls[j, 2], pulls[j, 3]
            for p in range(size):
                row, xp, yp, up, vp = weights[pair, p], x[i, p], y[i, p], u[i, p], v[i, p]
                sum_x = sum_y = sum_u = sum_v = 0.0
                for q in range(size):
                    dx, dy = xp - xs[q], yp - ys[q]
                    a, b = dx * dx - dy * dy, 2 * dx * dy
                    c, s = up * us[q] - vp * vs[q], up * vs[q] + vp * us[q]
                    inverse = 1 / (a * a + b * b + soft)
                    w, twice = row[q] * inverse, 2 * (c * a + s * b) * inverse
                    by_a, by_b = 2 * w * (c - twice * a), 2 * w * (s - twice * b)
                    gx, gy = by_a * dx + by_b * dy, by_b * dx - by_a * dy
                    sum_x, sum_y = sum_x + gx, sum_y + gy
                    sum_u += w * (us[q] * a + vs[q] * b)
                    sum_v += w * (us[q] * b - vs[q] * a)
                    by_x[q] -= gx
                    by_y[q] -= gy
                    by_u[q] += w * (up * a + vp * b)
                    by_v[q] += w * (up * b - vp * a)
                pulls[i, 0, p] += sum_x
                pulls[i, 1, p] += sum_y
                pulls[i, 2, p] += sum_u
                pulls[i, 3, p] += sum_v
            pair += 1
    return pulls[:, 0] - 1j * pulls[:, 1], pulls[:, 2] - 1j * pulls[:, 3]


@_loop
def add_blocks(T: Array, C: Array, signs: Array, leaks: Array, between: Array) -> Array:
    """Add each object's own block and each pair's to T. Returns each (I + C)⁻¹."""
    count, size, pair = len(C), C.shape[1], 0
    inverses = C.copy()
    for i, G in enumerate(inverses):
        for p in range(size):
            G[p, p] += 1
        _invert(G)
        for p in range(size):
            row = T[i * size + p, i * size :]
            for q in range(size):
                row[q] += signs[i] * (2 * leaks[i] * G[p, q] - C[i, p, q] / 2)
            row[p] += signs[i] * (0.5 - leaks[i])
    for i in range(count):
        for j in range(i):
            for p in range(size):
                for q in range(size):
                    T[i * size + p, j * size + q] += between[pair, p, q]
                    T[j * size + q, i * size + p] += between[pair, p, q]
            pair += 1
    return inverses


@_loop
def _invert(A: Array) -> None:
    """In place, by Gauss and Jordan. For so small a matrix, LAPACK takes five times as long."""
    size, pivots = len(A), np.empty(len(A))
    for p in range(size):
        scale, A[p, p] = 1 / A[p, p], 1.0
        for q in range(size):
            pivots[q] = A[p, q] = A[p, q] * scale
        for r in range(size):
            if r != p:
                factor, A[r, p] = A[r, p], 0.0
                for q in range(size):
                    A[r, q] -= factor * pivots[q]


@_loop
def power_sums(terms: Points, table: Points) -> Points:
    """For each point, Σ k × conj(termₖ) × (the `power_table` at k − 1), over k from 1."""
    found = np.empty(len(terms), np.complex128)
    for p in range(len(terms)):
        total = 0j
        for k in range(terms.shape[1]):
            total += (k + 1.0) * terms[p, k].conjugate() * table[p, k]
        found[p] = total
    return found

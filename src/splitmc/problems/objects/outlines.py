"""Closed outlines, as images of the unit circle under a conformal map of its outside.

With log z′(w) = Σ bₖ w⁻ᵏ over k ≥ 2, every outline without a hole has one centre, one radius and
one set of b (Riemann), so nothing slides along it. The far field of a solid object depends, order
by order, on the first few b alone. Data thus fix the low modes and leave the high ones free, which
keeps the posterior close to a Gaussian.

A *series* holds the coefficients of 1, w, w⁻¹, w⁻², ... in z(w).
"""

from functools import cache
from typing import Any

import numpy as np

from splitmc._types import Array, Indices
from splitmc.linalg.compiling import compiled

Points = np.ndarray
"""Points of the plane, as complex numbers."""


def as_points(xy: Array) -> Points:
    """From x and y along the last axis."""
    return xy @ np.array([1, 1j])


def as_xy(points: Points) -> Array:
    return np.stack([points.real, points.imag], axis=-1)


def powers(terms: int) -> Indices:
    """Those of w in a series."""
    return np.append([0, 1], -np.arange(1, terms - 1))


@cache
def waves(terms: int, corners: int) -> np.ndarray:
    """(term, corner): a series times this is its outline."""
    return np.exp(2j * np.pi / corners * np.outer(powers(terms), np.arange(corners)))


@compiled(fastmath={"contract"})
def unit_series(b: Any) -> Any:
    """(term, 1 + mode): the series of radius 1 about 0, and its derivative by each b."""
    modes = len(b)
    slope = np.zeros(2 * modes + 1, np.complex128)  # z′, by powers of 1/w
    found = np.zeros((2 * modes + 1, 1 + modes), np.complex128)
    slope[0] = found[1, 0] = 1
    for n in range(2, len(slope)):
        for k in range(2, min(n, modes + 1) + 1):
            slope[n] += k / n * b[k - 2] * slope[n - k]
            found[n, k - 1] = slope[n - k] * (1 / (1 - n))
        found[n, 0] = slope[n] * (1 / (1 - n))
    return found


@compiled(fastmath={"contract", "nnan", "nsz", "arcp"}, error_model="numpy")
def depths(points: Points, outline: Points, reach: float) -> tuple[Indices, Array, Array, Points]:
    """For the points inside an outline or within `reach` of it: which they are, how deep they lie,
    where they are nearest to it (in corners), and the outward direction there."""
    left, right = outline.real.min() - reach, outline.real.max() + reach
    bottom, top = outline.imag.min() - reach, outline.imag.max() + reach
    near, n = np.empty(len(points), np.intp), 0
    for i in range(len(points)):
        near[n] = i
        x, y = points[i].real, points[i].imag
        n += (x > left) & (x < right) & (y > bottom) & (y < top)
    xs, ys = points[near[:n]].real.copy(), points[near[:n]].imag.copy()
    squares, places, signs = np.full(n, 1e300), np.zeros(n), np.full(n, -1.0)
    for j in range(len(outline)):
        start, end = outline[j], outline[(j + 1) % len(outline)]
        u, v = (end - start).real, (end - start).imag
        inverse = 1 / (u * u + v * v + 1e-300)
        for i in range(n):
            x, y = xs[i] - start.real, ys[i] - start.imag
            t = min(max((x * u + y * v) * inverse, 0.0), 1 - 1e-12)
            square = (x - t * u) ** 2 + (y - t * v) ** 2
            places[i] = j + t if square < squares[i] else places[i]
            squares[i] = min(square, squares[i])
            crossed = ((y < 0) != (ys[i] < end.imag)) & ((x * v - y * u) * v < 0)
            signs[i] = -signs[i] if crossed else signs[i]
    deep = signs * np.sqrt(squares)
    kept = np.flatnonzero(deep > -reach)
    normals = np.zeros(len(kept), np.complex128)
    for k, own in enumerate(kept):
        j = int(places[own])
        nearest = outline[j] + (places[own] - j) * (outline[(j + 1) % len(outline)] - outline[j])
        if deep[own]:
            normals[k] = (nearest - points[near[own]]) * (1 / deep[own])
    return near[kept], deep[kept], places[kept], normals


def inside(points: Points, outline: Points) -> Indices:
    """Which of the points lie in it."""
    return depths(points, outline, 0.0)[0]


@compiled(fastmath={"contract"})
def outward(places: Array, normals: Points, moves: Points) -> Array:
    """(place, unknown): how far an outline moves along `normals`, for (corner, unknown)."""
    rows = np.empty((len(places), moves.shape[1]))
    for i in range(len(places)):
        j = int(places[i])
        t, here, there = places[i] - j, moves[j], moves[(j + 1) % len(moves)]
        x, y = normals[i].real, normals[i].imag
        for k in range(moves.shape[1]):
            first = x * here[k].real + y * here[k].imag
            rows[i, k] = first + t * (x * there[k].real + y * there[k].imag - first)
    return rows


@compiled
def crosses_itself(outline: Points) -> bool:
    count = len(outline)
    for i in range(count - 2):
        a, side = outline[i], np.conj(outline[i + 1] - outline[i])
        for j in range(i + 2, count - (i == 0)):
            c, d = outline[j], outline[(j + 1) % count]
            if (side * (c - a)).imag * (side * (d - a)).imag < 0:
                other = np.conj(d - c)
                if (other * (a - c)).imag * (other * (outline[i + 1] - c)).imag < 0:
                    return True
    return False


def area_and_centroid(outlines: Points) -> tuple[Array, Points]:
    """Of anticlockwise polygons along the last axis."""
    first = outlines[..., :1]
    here = outlines - first
    following = np.roll(here, -1, axis=-1)
    fans = (here.conj() * following).imag
    total = fans.sum(axis=-1)
    return total / 2, first[..., 0] + (fans * (here + following)).sum(axis=-1) / (3 * total)


def radius_of(outline: Points) -> float:
    """That of the disc of equal area."""
    return float((abs(float(area_and_centroid(outline)[0])) / np.pi) ** 0.5)


def evenly(line: Points, count: int) -> Points:
    """That many points at equal distances along a line, from its start to its end."""
    arcs = np.append(0, np.abs(np.diff(line)).cumsum())
    return np.interp(np.linspace(0, arcs[-1], count), arcs, line)


def evenly_around(outline: Points, count: int) -> Points:
    """The same once around a closed one, without a repeat of the first."""
    return evenly(np.append(outline, outline[0]), count + 1)[:-1]

"""The field of one patch: a few patterns, with independent normal amplitudes.

The sources around its centre fire together, with weights that fall as a Gaussian of their distance.
That gives the first pattern. The others are weak, and say how the true field may differ from it:
the patch lies between the sources or is uneven, its moment points elsewhere, or the model has it
in the wrong place.
"""

from typing import NamedTuple

import numpy as np

from splitmc._types import Array
from splitmc.linalg.compiling import compiled

MOST_PATTERNS = 16
SHAPES = np.array([[0.002, 1.0, 0.45], [0.0045, 1.0, 0.25], [0.009, 1.0, 0.2], [0.003, 3.0, 0.1]])
"""Each has an extent, the standard deviation of the weights in m; a factor on the weak patterns;
and its prior probability."""
CUT = 2.0
"""The weights end at this many standard deviations."""
BLUR = 0.7
"""The least width, in spacings of the sources, over which a field's trend is taken."""

_UNEVEN = 0.25  # how far uneven activity moves a patch's centroid, in extents
_TURN = 60.0  # the error of a direction, in radians, for each m of error in place
_STAND_INS = 6


class Sources(NamedTuple):
    """What `patterns` needs to know of the sources. Fields are rows of single precision.

    Attributes:
        along: (source, datum): the field of a unit moment along the normal.
        free: (source, 3, datum): those along x, y and z. It has no rows where they are unknown.
        normals: Zero for a source that has none.
        loose: The variance of a moment across the normal, where that along it is 1.
        spacing: The distance between sources, around each.
        start, member, distance: The `Members` that a patch may have.
        near: (source, rank): the nearest through space.
        slopes: (source, 3, rank): the weights of the first of those in a field's gradient.
    """

    along: np.ndarray
    free: np.ndarray
    normals: Array
    loose: float
    positions: Array
    spacing: Array
    start: np.ndarray
    member: np.ndarray
    distance: np.ndarray
    near: np.ndarray
    slopes: np.ndarray


def members(sources: Sources, centre: int, shape: int) -> tuple[np.ndarray, Array]:
    """The sources of a patch, and their weights."""
    span, extent = slice(*sources.start[centre : centre + 2]), SHAPES[shape, 0]
    inside = sources.distance[span] <= CUT * max(extent, BLUR * sources.spacing[centre])
    weights = np.exp(-0.5 * (sources.distance[span][inside] / extent) ** 2)
    return sources.member[span][inside], weights / weights.sum()


@compiled(fastmath=True)
def _add(total: np.ndarray, weight: float, row: np.ndarray) -> None:
    factor = np.float32(weight)
    for i in range(len(total)):
        total[i] += factor * row[i]


@compiled(fastmath=True)
def patterns(
    sources: Sources, centre: int, shape: int, error: float, axes: int
) -> tuple[Array, Array]:
    """(pattern, axis), of unit total power, and (pattern, 3): the net moment of each.

    `error` is the model's error of place along x, y or z. Only the first `axes` data count.
    """
    extent, error = SHAPES[shape, 0], SHAPES[shape, 1] * error
    rows = np.zeros((MOST_PATTERNS, axes), np.float32)
    moments = np.zeros((MOST_PATTERNS, 3))
    first, spacing = sources.start[centre], sources.spacing[centre]
    width = max(extent, BLUR * spacing)
    size = 1
    while first + size < sources.start[centre + 1]:
        if sources.distance[first + size] > CUT * width:
            break
        size += 1
    index = sources.member[first : first + size]
    weights, wider, offsets = np.empty(size), np.empty(size), np.empty((size, 3))
    total, wider_total, middle = 0.0, 0.0, np.zeros(3)
    for j in range(size):
        square = -0.5 * sources.distance[first + j] ** 2
        weights[j], wider[j] = np.exp(square / extent**2), np.exp(square / width**2)
        total += weights[j]
        wider_total += wider[j]
        for a in range(3):
            offsets[j, a] = sources.positions[index[j], a] - sources.positions[centre, a]
            middle[a] += wider[j] * offsets[j, a]
    variance = 1e-12
    for j in range(size):
        weights[j] /= total
        wider[j] /= wider_total
        for a in range(3):
            offsets[j, a] -= middle[a] / wider_total
            variance += wider[j] * offsets[j, a] ** 2 / 2
    shift = np.sqrt(spacing**2 / 12 + (_UNEVEN * extent) ** 2) * SHAPES[shape, 1]

    normal, count = sources.normals[centre], 0
    oriented = normal[0] != 0 or normal[1] != 0 or normal[2] != 0
    if oriented:
        count = 4 if size > 1 else 1
        trend = shift / max(variance, spacing**2 / 12)
        for j in range(size):
            for p in range(count):
                weight = trend * wider[j] * offsets[j, p - 1] if p else weights[j]
                _add(rows[p], weight, sources.along[index[j]])
                for a in range(3):
                    moments[p, a] += weight * sources.normals[index[j], a]

    if len(sources.free):
        across = sources.loose if oriented else 1.0
        spread = np.sqrt(across + (_TURN * error) ** 2)
        for a in range(3):
            moments[count + a, a] = spread
            for j in range(size if across else 1):
                weight = weights[j] if across else 1.0
                _add(rows[count + a], spread * weight, sources.free[index[j], a])
        count += 3
        slip = error if oriented else np.sqrt(error**2 + shift**2)
        row = np.empty(rows.shape[1], np.float32)
        for d in range(3 if across else 1):
            for j in range(sources.slopes.shape[2]):
                row[:] = 0
                for a in range(3):
                    part = moments[0, a]
                    if across:
                        part = np.sqrt(across) * (a == d) + (1 - np.sqrt(across)) * normal[d] * part
                    if part:
                        _add(row, part, sources.free[sources.near[centre, j], a])
                for a in range(3):
                    _add(rows[count + a], slip * sources.slopes[centre, a, j], row)
            count += 3
    elif spacing:
        # With one orientation at hand, the sources nearby stand in for the others.
        for j in range(1, min(_STAND_INS + 1, sources.near.shape[1])):
            other, spread = sources.near[centre, j], _TURN * error / np.sqrt(_STAND_INS / 2)
            _add(rows[count], spread, sources.along[other])
            for a in range(3):
                moments[count, a] = spread * sources.normals[other, a]
            count += 1

    fields, power = np.empty((count, rows.shape[1])), 1e-200
    for p in range(count):
        for i in range(rows.shape[1]):
            power += np.float64(rows[p, i]) ** 2
    scale = 1 / np.sqrt(power)
    for p in range(count):
        for i in range(rows.shape[1]):
            fields[p, i] = scale * rows[p, i]
        for a in range(3):
            moments[p, a] *= scale
    return fields, moments[:count]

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
SHAPES = np.array(
    [
        [0.002, 1.0, 0.0, 0.45],
        [0.0045, 1.0, 0.0, 0.25],
        [0.009, 1.0, 0.0, 0.2],
        [0.003, 2.5, 0.4, 0.1],
    ]
)
"""Three even patches and a ragged one. Each has an extent, the standard deviation of the weights in
m; a factor on the weak patterns; the least spread across the normal; and its prior probability."""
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
        free: Those along x, y and z, in three rows for each source, or none where they are unknown.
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


def offset(sources: Sources, centre: int, shape: int, amplitudes: Array) -> Array:
    """How far the trends of these (pattern, column) amplitudes move a patch along the surface."""
    weights, main = _weights(sources, int(centre), int(shape)), amplitudes[0]
    if len(weights) == 1 or not sources.normals[centre].any():
        return np.zeros(3)
    around = sources.positions[sources.member[sources.start[centre] :][: len(weights)]]
    step = weights[:, 1:] @ (amplitudes[1:4] @ main / (main @ main)) @ (around - around[0])
    return step / max(1, np.linalg.norm(step) / (sources.spacing[centre] + 1e-12))


@compiled
def _shift(spacing: float, shape: int) -> float:
    """The spread, along one axis, of a patch's true middle about its centre."""
    return SHAPES[shape, 1] * np.sqrt(spacing**2 / 12 + (_UNEVEN * SHAPES[shape, 0]) ** 2)


@compiled(fastmath=True)
def _weights(sources: Sources, centre: int, shape: int) -> Array:
    """(member, 4): the weights, and those of the field's change over a shift along x, y and z."""
    first, extent, spacing = sources.start[centre], SHAPES[shape, 0], sources.spacing[centre]
    distance, positions, member = sources.distance, sources.positions, sources.member
    width, size = max(extent, BLUR * spacing), 1
    while first + size < sources.start[centre + 1] and distance[first + size] <= CUT * width:
        size += 1
    weights, wider, sums = np.empty((size, 4)), np.empty(size), np.zeros(5)
    for j in range(size):
        square = -0.5 * distance[first + j] ** 2
        weights[j, 0] = wider[j] = np.exp(square / width**2)
        if width > extent:
            weights[j, 0] = np.exp(square / extent**2)
        sums[0] += weights[j, 0]
        sums[4] += wider[j]
        for a in range(1, 4):
            weights[j, a] = positions[member[first + j], a - 1] - positions[centre, a - 1]
            sums[a] += wider[j] * weights[j, a]
    variance = 0.0  # of the members along either axis of the surface
    for j in range(size):
        weights[j, 0] /= sums[0]
        for a in range(1, 4):
            gap = weights[j, a] - sums[a] / sums[4]
            weights[j, a] = wider[j] / sums[4] * gap
            variance += weights[j, a] * gap / 2
    factor = _shift(spacing, shape) / max(variance, spacing**2 / 12, 1e-12)
    for j in range(size):
        for a in range(1, 4):
            weights[j, a] *= factor
    return weights


@compiled(fastmath=True, inline="always")
def _add(rows: np.ndarray, row: int, weight: float, fields: np.ndarray, source: int) -> None:
    factor = np.float32(weight)
    for i in range(rows.shape[1]):
        rows[row, i] += factor * fields[source, i]


@compiled(fastmath=True)
def patterns(
    sources: Sources, centre: int, shape: int, error: float, axes: int
) -> tuple[Array, Array]:
    """(pattern, axis), of unit total power, and (pattern, 3): the net moment of each.

    `error` is the model's error of place along x, y or z. Only the first `axes` data count.
    """
    along, free, normals, near = sources.along, sources.free, sources.normals, sources.near
    member, slopes, first = sources.member, sources.slopes, sources.start[centre]
    spacing, error = sources.spacing[centre], SHAPES[shape, 1] * error
    weights, shift = _weights(sources, centre, shape), _shift(spacing, shape)
    rows, moments = np.zeros((MOST_PATTERNS, axes), np.float32), np.zeros((MOST_PATTERNS, 3))
    oriented = abs(normals[centre, 0]) + abs(normals[centre, 1]) + abs(normals[centre, 2]) > 0
    count = 0
    if oriented:
        count = 4 if len(weights) > 1 else 1
        for j in range(len(weights)):
            for p in range(count):
                _add(rows, p, weights[j, p], along, member[first + j])
                for a in range(3):
                    moments[p, a] += weights[j, p] * normals[member[first + j], a]

    if len(free):
        across = max(np.sqrt(sources.loose), SHAPES[shape, 2]) if oriented else 1.0
        spread = np.sqrt(across**2 + (_TURN * error) ** 2)
        for a in range(3):
            moments[count + a, a] = spread
            for j in range(len(weights) if across else 1):
                weight = spread * weights[j, 0] if across else spread
                _add(rows, count + a, weight, free, 3 * member[first + j] + a)
        count += 3
        slip, mix = error if oriented else np.sqrt(error**2 + shift**2), np.empty(3, np.float32)
        field = np.empty((1, axes), np.float32)
        for d in range(3 if across else 1):  # the field's gradient, for each free moment
            for a in range(3):
                mix[a] = moments[0, a] * ((1 - across) * normals[centre, d] if across else 1)
            mix[d] += across
            x, y, z = mix[0], mix[1], mix[2]
            for j in range(slopes.shape[2]):
                at = 3 * near[centre, j]
                for i in range(axes):
                    field[0, i] = x * free[at, i] + y * free[at + 1, i] + z * free[at + 2, i]
                for a in range(3):
                    _add(rows, count + a, slip * slopes[centre, a, j], field, 0)
            count += 3
    elif spacing:  # With one orientation at hand, the sources nearby stand in for the others.
        for j in range(1, min(_STAND_INS + 1, near.shape[1])):
            moments[count, 0] = _TURN * error / np.sqrt(_STAND_INS / 2)
            _add(rows, count, moments[count, 0], along, near[centre, j])
            count += 1

    fields, power = np.empty((count, axes)), 1e-8
    for p in range(count):
        for i in range(axes):
            power += np.float64(rows[p, i]) ** 2
    scale = 1 / np.sqrt(power)
    for p in range(count):
        for i in range(axes):
            fields[p, i] = scale * rows[p, i]
        for a in range(3):
            moments[p, a] *= scale
    return fields, moments[:count]

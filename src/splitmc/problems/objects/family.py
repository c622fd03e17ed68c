"""The objects that a domain may hold, each as a function of independent unknowns near 0.

An object's unknowns are its place (two), its strength, its contrast, and the real and imaginary
parts of its outline's modes. Strength is radius × √((c − 1)/(c + 1)) for the contrast c, which is
all that data see of a small object.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from splitmc._types import Array, Indices
from splitmc.linalg.compiling import compiled
from splitmc.problems.objects import outlines
from splitmc.problems.objects.outlines import Points

MODES, CORNERS = 12, 64
PLACE, STRENGTH, CONTRAST, SHAPE = slice(0, 2), 2, 3, slice(4, None)
WIDTH = 4 + 2 * MODES
"""The number of one object's unknowns."""

ROUGHNESS = 1.2
"""The typical k |bₖ|. A square has about 1."""

# The first modes have Student's distribution in the plane, since a star has all its form in one.
_HEAVY, _TAILS, _CORE = 6, 4.0, 0.75
_FIRST = slice(4, 4 + 2 * _HEAVY)
_SIZE_SPREAD = 0.4
_LEAST_LOG, _LOG_RANGE = np.log(2.0), np.log(500.0)
_LEAN, _STEEP = 0.8, 1.2  # Most solid objects have a contrast beyond 100.
_BOX = 2.0  # Places are even in a box this much wider than the domain, and so nearly linear in it.
_RAMP, _REACH = 0.3, 7.0  # an edge's width over a cell's, and where it ends, in such widths


class Cells(NamedTuple):
    """The centres of a model's cells, and the roots of their areas."""

    points: Points
    widths: Array


class Solid(NamedTuple):
    """An `outline` and the logarithm of its contrast, each with its derivatives."""

    outline: Points
    moves: Array
    log_contrast: float
    steepness: float


class Footprint(NamedTuple):
    """What one object adds to the field in some `cells`, and the `slopes` of that."""

    cells: Indices
    values: Array
    slopes: Array


class Family:
    """Objects within a `wall`, whose typical radius is `size`.

    Attributes:
        radius: That of the disc with the domain's area.
        share: The domain's, of the box in which places are even.
    """

    def __init__(self, wall: Points, size: float) -> None:
        area = float(outlines.area_and_centroid(wall)[0])
        self.wall, self.size = wall if area > 0 else wall[::-1].copy(), size
        self.radius = (abs(area) / np.pi) ** 0.5
        corners = np.column_stack([wall.real, wall.imag])
        self._span = _BOX * np.ptp(corners, axis=0)
        self._corner = (corners.min(axis=0) + corners.max(axis=0) - self._span) / 2
        self._rates = self._span / np.sqrt(2 * np.pi) / self.radius
        self.share = abs(area) / float(self._span.prod())

    def centres(self, unknowns: Array) -> Points:
        return (self._corner + self._span * ndtr(unknowns[..., PLACE])).view(complex)[..., 0]

    def places(self, centres: Any) -> Array:
        """The inverse of `centres`."""
        return ndtri((np.stack([centres.real, centres.imag], axis=-1) - self._corner) / self._span)

    def strengths(self, scores: Any) -> Any:
        return self.size * np.exp(_SIZE_SPREAD * scores)

    def discs(self, objects: Array) -> tuple[Points, Array, Array]:
        """Centres and strengths over the domain's radius, and the `rates` that `crowding` takes."""
        rates = np.full((len(objects), 3), _SIZE_SPREAD)
        rates[:, PLACE] = np.exp(-(objects[:, PLACE] ** 2) / 2) * self._rates
        strengths = self.strengths(objects[:, STRENGTH])
        return self.centres(objects) / self.radius, strengths / self.radius, rates

    def like(self, cloud: Points, weights: Array) -> Array:
        """The unknowns of the ellipse with the area and the moments of these weighted points."""
        centre = np.average(cloud, weights=weights)
        spread = np.average(np.abs(cloud - centre) ** 2, weights=weights) + 1e-300
        lean = np.average((cloud - centre) ** 2, weights=weights) / spread
        b = 0.9 * lean / (1 + np.sqrt(max(1 - abs(lean) ** 2, 0)))
        radius = np.sqrt(weights.sum() / np.pi / (1 - abs(b) ** 2))
        unknowns = np.zeros(WIDTH)
        unknowns[PLACE] = self.places(centre)
        unknowns[STRENGTH] = np.log(radius / self.size) / _SIZE_SPREAD
        unknowns[SHAPE][:2] = np.array([b.real, b.imag]) * 8**0.5 / ROUGHNESS
        return unknowns

    def solid(self, unknowns: Array, corners: int = CORNERS) -> Solid:
        """Any unknowns beyond `WIDTH` are finer modes."""
        table = outlines.waves(corners, len(unknowns) // 2 - 2)
        centre = complex(self.centres(unknowns))
        return Solid(*_solid(unknowns, table, centre, self._span, self.size))


def drawn_unknowns(rng: np.random.Generator) -> Array:
    """One object's, from their prior."""
    unknowns = rng.standard_normal(WIDTH)
    unknowns[_FIRST] *= np.repeat(_CORE * np.sqrt(_TAILS / rng.chisquare(_TAILS, _HEAVY)), 2)
    return unknowns


@compiled
def surprise(objects: Array) -> tuple[float, Array]:
    """−log of their prior density, less log √(2π) for each unknown, and its gradient over them."""
    value, weights = np.sum(objects**2) / 2, np.ones(objects.shape)
    for k, own in enumerate(objects):
        for i in range(4, 4 + 2 * _HEAVY, 2):
            square, width = own[i] ** 2 + own[i + 1] ** 2, _TAILS * _CORE**2
            value += (_TAILS + 2) / 2 * np.log1p(square / width) + 2 * np.log(_CORE) - square / 2
            weights[k, i : i + 2] = (_TAILS + 2) / (width + square)
    return value, weights


def footprint(solid: Solid, kind: int, cells: Cells) -> Footprint:
    """Each cell's share f of the object is a logistic function of its depth in it.

    Flux runs along a low object and into a high one. So the cell has 1 − f + f/c of the background
    for the `kind` −1 and the inverse of that for +1, which puts the edge in its place.
    """
    reach = _REACH * _RAMP * cells.widths.max()
    near, deep, places, normals = outlines.depths(cells.points, solid.outline, reach)
    return Footprint(*_mixed(near, deep, places, normals, cells.widths, kind, *solid[1:]))


@compiled(fastmath={"contract"})
def _solid(unknowns: Array, table: Any, centre: complex, span: Array, size: float) -> Any:
    modes = table.shape[1] - 1
    scales = ROUGHNESS / np.sqrt(2) / np.arange(2, modes + 2)
    unit = outlines.traced(scales * (unknowns[4::2] + 1j * unknowns[5::2]), table)
    share = 1 / (1 + np.exp(-_LEAN - _STEEP * unknowns[CONTRAST]))
    log, steepness = _LEAST_LOG + _LOG_RANGE * share, _STEEP * _LOG_RANGE * share * (1 - share)
    radius = size * np.exp(_SIZE_SPREAD * unknowns[STRENGTH]) / np.sqrt(np.tanh(log / 2))
    shifts = span * np.exp(-(unknowns[:2] ** 2) / 2) / np.sqrt(2 * np.pi)
    by_contrast = -steepness / np.sinh(log) / 2
    moves = np.zeros((len(unit), 2, len(unknowns)))
    for j in range(len(unit)):
        offset = radius * unit[j, 0]
        for axis, part in enumerate((offset.real, offset.imag)):
            moves[j, axis, axis] = shifts[axis]
            moves[j, axis, STRENGTH] = _SIZE_SPREAD * part
            moves[j, axis, CONTRAST] = by_contrast * part
        for k in range(modes):
            move = radius * scales[k] * unit[j, k + 1]
            moves[j, 0, 4 + 2 * k], moves[j, 0, 5 + 2 * k] = move.real, -move.imag
            moves[j, 1, 4 + 2 * k], moves[j, 1, 5 + 2 * k] = move.imag, move.real
    return centre + radius * unit[:, 0], moves, log, steepness


@compiled(fastmath={"contract"})
def _mixed(
    near: Indices,
    deep: Array,
    places: Array,
    normals: Points,
    widths: Array,
    kind: int,
    moves: Array,
    log: float,
    steepness: float,
) -> Any:
    kept = np.flatnonzero(deep > -_REACH * _RAMP * widths[near])
    slopes = outlines.outward(places[kept], normals[kept], moves)
    values, inverse, floor = np.empty(len(kept)), np.exp(-log), 1 / (1 + np.exp(_REACH))
    for k, i in enumerate(kept):
        ramp = _RAMP * widths[near[i]]
        rest = 1 / (1 + np.exp(min(deep[i] / ramp, 50.0)))
        share = 1 - rest / (1 - floor)
        mean = 1 - share * (1 - inverse)
        values[k] = -kind * np.log(mean)
        by_depth = kind * (1 - inverse) / mean * rest * (1 - rest) / (1 - floor) / ramp
        for q in range(slopes.shape[1]):
            slopes[k, q] *= by_depth
        slopes[k, CONTRAST] += kind * share * inverse / mean * steepness
    return near[kept], values, slopes

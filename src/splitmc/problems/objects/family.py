"""The objects that a domain may hold, each as a function of independent unknowns near 0.

An object's unknowns are its place (two), its strength, its contrast, and the real and imaginary
parts of its outline's modes. Strength is radius × √((c − 1)/(c + 1)) for the contrast c, which is
all that data see of a small object.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from splitmc._types import Array
from splitmc.linalg.compiling import compiled
from splitmc.problems.objects import outlines
from splitmc.problems.objects.grunsky import Grunsky, grunsky_of
from splitmc.problems.objects.outlines import Points

MODES, CORNERS = 10, 64
PLACE, STRENGTH, CONTRAST, SHAPE = slice(0, 2), 2, 3, slice(4, None)
WIDTH = 4 + 2 * MODES
"""The number of one object's unknowns."""

LOG_NORMALISER = WIDTH * float(np.log(2 * np.pi)) / 2
KINDS = (-1, 1)

ROUGHNESS = 1.2
"""The typical k |bₖ|. A square has about 1."""

# The first modes have Student's distribution in the plane, since a star has all its form in one.
_HEAVY, _TAILS, _CORE = 6, 4.0, 0.75
_FIRST = slice(4, 4 + 2 * _HEAVY)
_SIZE_SPREAD = 0.4
_LEAST_LOG, _LOG_RANGE = np.log(2.0), np.log(500.0)
_LEAN, _STEEP = 0.8, 1.2  # Most solid objects have a contrast beyond 100.
_BOX = 2.0  # Places are even in a box this much wider than the domain, and so nearly linear in it.
_LEAST_ROOM = 0.2  # of its length, beside a thin domain: the squares of births must lie in the box
_ROOT_TAU = np.sqrt(2 * np.pi)


@dataclass(frozen=True, eq=False)
class Solids:
    """Some objects' `series` and log contrasts. `moves` (object, term, unknown) and `steepness` are
    the derivatives of these."""

    series: Points
    moves: Points
    log_contrasts: Array
    steepness: Array

    @cached_property
    def grunsky(self) -> Grunsky:
        return grunsky_of(self.series, self.moves[..., SHAPE][..., ::2])

    def outlines(self, corners: int = CORNERS) -> Points:
        return self.series @ outlines.waves(self.series.shape[1], corners)


class Family:
    """Objects within a `wall`, whose typical radius is `size`.

    Attributes:
        radius: That of the disc with the domain's area.
        share: The domain's, of the box in which places are even.
    """

    def __init__(self, wall: Points, size: float) -> None:
        area = float(outlines.area_and_centroid(wall)[0])
        self.wall, self.size = wall if area > 0 else wall[::-1].copy(), size
        self.radius = outlines.radius_of(wall)
        corners = outlines.as_xy(wall)
        extent = np.ptp(corners, axis=0)
        self._span = np.maximum(_BOX * extent, extent + _LEAST_ROOM * extent.max())
        self._corner = (corners.min(axis=0) + corners.max(axis=0) - self._span) / 2
        self.share = abs(area) / float(self._span.prod())

    def centres(self, unknowns: Array) -> Points:
        return (self._corner + self._span * ndtr(unknowns[..., PLACE])).view(complex)[..., 0]

    def places(self, centres: Any) -> Array:
        """The inverse of `centres`."""
        return ndtri((outlines.as_xy(centres) - self._corner) / self._span)

    def strengths(self, scores: Any) -> Any:
        return self.size * np.exp(_SIZE_SPREAD * scores)

    def discs(self, objects: Array) -> tuple[Points, Array, Array]:
        """Centres and strengths over the domain's radius, and the `rates` that `crowding` takes."""
        return _discs(
            objects, self._corner / self.radius, self._span / self.radius, self.size / self.radius
        )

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

    def solids(self, objects: Array) -> Solids:
        """Any unknowns beyond `WIDTH` are finer modes."""
        return Solids(*_solids(objects, self._corner, self._span, self.size))


def drawn_unknowns(rng: np.random.Generator) -> Array:
    """One object's, from their prior."""
    unknowns = rng.standard_normal(WIDTH)
    unknowns[_FIRST] *= np.repeat(_CORE * np.sqrt(_TAILS / rng.chisquare(_TAILS, _HEAVY)), 2)
    return unknowns


def weakness(scores: Any) -> tuple[Any, Any]:
    """2 / (c + 1) for the contrasts c with these unknowns, and its slopes."""
    logs, steepness = _log_contrast(scores)
    value = 2 / (np.exp(logs) + 1)
    return value, value * (value / 2 - 1) * steepness


def _log_contrast(scores: Any) -> tuple[Any, Any]:
    share = 1 / (1 + np.exp(-_LEAN - _STEEP * scores))
    return _LEAST_LOG + _LOG_RANGE * share, _STEEP * _LOG_RANGE * share * (1 - share)


_compiled_log_contrast = compiled(_log_contrast)


@compiled
def surprise(objects: Array) -> tuple[float, Array]:
    """−log of their prior density, less `LOG_NORMALISER` for each, and its gradient over them."""
    value, weights = np.sum(objects**2) / 2, np.ones(objects.shape)
    for k, own in enumerate(objects):
        for i in range(4, 4 + 2 * _HEAVY, 2):
            square, width = own[i] ** 2 + own[i + 1] ** 2, _TAILS * _CORE**2
            value += (_TAILS + 2) / 2 * np.log1p(square / width) + 2 * np.log(_CORE) - square / 2
            weights[k, i : i + 2] = (_TAILS + 2) / (width + square)
    return value, weights


@compiled
def _centre(unknowns: Array, corner: Array, span: Array) -> complex:
    x, y = math.erfc(-unknowns[0] / 2**0.5) / 2, math.erfc(-unknowns[1] / 2**0.5) / 2
    return complex(corner[0] + span[0] * x, corner[1] + span[1] * y)


@compiled(fastmath={"contract"}, error_model="numpy")
def _solids(objects: Array, corner: Array, span: Array, size: float) -> Any:
    count, width = objects.shape
    modes = width // 2 - 2
    scales = ROUGHNESS / np.sqrt(2) / np.arange(2, modes + 2)
    series = np.empty((count, 2 * modes + 1), np.complex128)
    moves = np.zeros((count, 2 * modes + 1, width), np.complex128)
    logs, steepness = np.empty(count), np.empty(count)
    for i, own in enumerate(objects):
        unit = outlines.unit_series(scales * (own[4::2] + 1j * own[5::2]))
        logs[i], steepness[i] = _compiled_log_contrast(own[CONTRAST])
        radius = size * np.exp(_SIZE_SPREAD * own[STRENGTH]) / np.sqrt(np.tanh(logs[i] / 2))
        by_contrast = -steepness[i] / np.sinh(logs[i]) / 2
        for j in range(len(unit)):
            series[i, j] = term = radius * unit[j, 0]
            moves[i, j, STRENGTH], moves[i, j, CONTRAST] = _SIZE_SPREAD * term, by_contrast * term
            for k in range(modes):
                move = radius * scales[k] * unit[j, k + 1]
                moves[i, j, 4 + 2 * k], moves[i, j, 5 + 2 * k] = move, 1j * move
        series[i, 0] = _centre(own, corner, span)
        for axis, unit_step in enumerate((1 + 0j, 1j)):
            moves[i, 0, axis] = unit_step * span[axis] * np.exp(-(own[axis] ** 2) / 2) / _ROOT_TAU
    return series, moves, logs, steepness


@compiled
def _discs(objects: Array, corner: Array, span: Array, size: float) -> Any:
    centres, radii = np.empty(len(objects), np.complex128), np.empty(len(objects))
    rates = np.full((len(objects), 3), _SIZE_SPREAD)
    for i, own in enumerate(objects):
        centres[i], radii[i] = (
            _centre(own, corner, span),
            size * np.exp(_SIZE_SPREAD * own[STRENGTH]),
        )
        for axis in range(2):
            rates[i, axis] = span[axis] * np.exp(-(own[axis] ** 2) / 2) / _ROOT_TAU
    return centres, radii, rates

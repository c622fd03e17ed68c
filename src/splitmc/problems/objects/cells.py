"""Objects as a model of a field sees them: with edges that are ramps about a cell wide."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from splitmc._types import Array, Blocks, Indices
from splitmc.linalg.compiling import compiled
from splitmc.problems.nonlinear import NonlinearProblem
from splitmc.problems.objects import outlines
from splitmc.problems.objects.family import CONTRAST, CORNERS, Solids
from splitmc.problems.objects.outlines import Points
from splitmc.problems.objects.scenes import Cast

_RAMP, _REACH = 0.3, 7.0  # an edge's width over a cell's, and where it ends, in such widths
_BLUR = 0.07  # of the domain's radius: the spread of a speck
_STEP = 1e-5


class Cells(NamedTuple):
    """The centres of a model's cells, and the roots of their areas."""

    points: Points
    widths: Array

    def painted(
        self, kinds: tuple[int, ...], level: float, solids: Solids, corners: int = CORNERS
    ) -> tuple[Array, Blocks]:
        """The field, and its derivatives by the level and by each object's unknowns.

        Each cell's share f of an object is a logistic function of its depth in it. Flux runs along
        a low object and into a high one. So the cell has 1 − f + f/c of the background for the kind
        −1 and the inverse of that for +1, which puts the edge in its place.
        """
        size, reach = len(self.points), _REACH * _RAMP * self.widths.max()
        field, blocks = np.full(size, level), [(np.arange(size), np.ones((size, 1)))]
        waves = outlines.waves(solids.series.shape[1], corners)
        each = kinds, solids.series, solids.moves, solids.log_contrasts, solids.steepness
        for kind, series, moves, *contrast in zip(*each, strict=True):
            near = outlines.depths(self.points, series @ waves, reach)
            cells, values, slopes = _mixed(*near, self.widths, kind, waves.T @ moves, *contrast)
            field[cells] += values
            blocks.append((cells, slopes))
        return field, blocks


class CellResponse:
    """The `SceneResponse` of a model of the field in some cells.

    Args:
        along: The model's Jacobian at a field, times the columns of some blocks.
        vjp: Its transpose times a vector, where there is a quick way to that.
    """

    def __init__(
        self,
        cells: Cells,
        forward: Callable[[Array], Array],
        along: Callable[[Array, Blocks], Array],
        vjp: Callable[[Array, Array], Array] | None,
    ) -> None:
        self._cells, self._forward, self._along, self._vjp = cells, forward, along, vjp
        self._last: tuple[Cast, tuple[Array, Blocks]] | None = None

    def values(self, cast: Cast) -> Array:
        return self._forward(self._painted(cast)[0])

    def slopes(self, cast: Cast) -> Array:
        return self._along(*self._painted(cast))

    def pull_back(self, cast: Cast, v: Array) -> Array:
        if self._vjp is None:
            return v @ self.slopes(cast)
        field, blocks = self._painted(cast)
        pull = self._vjp(field, v)
        return np.concatenate([pull[cells] @ columns for cells, columns in blocks])

    def specks(self, cast: Cast, centres: Points) -> Array:
        points, widths = self._cells
        apart = np.abs(points[:, None] - centres) ** 2
        bumps = np.exp((apart.min(axis=0) - apart) / (2 * _BLUR**2 * (widths @ widths) / np.pi))
        bumps /= widths**2 @ bumps
        return self._along(self._painted(cast)[0], [(np.arange(len(points)), bumps)])

    def _painted(self, cast: Cast) -> tuple[Array, Blocks]:
        last = self._last
        if last is None or last[0] is not cast:
            self._last = last = cast, self._cells.painted(cast.kinds, cast.level, cast.solids)
        return last[1]


def of_user_model(cells: Cells, model: NonlinearProblem) -> CellResponse:
    """`model` has the field itself as its unknown."""
    vjp = model.pull_back if model.vjp or model.jacobian else None
    return CellResponse(cells, model.model.values, partial(_along, model), vjp)


def _along(model: NonlinearProblem, field: Array, blocks: Blocks) -> Array:
    if model.jacobian:
        whole = model.jacobian_at(field)
        return np.hstack([whole[:, cells] @ columns for cells, columns in blocks])
    parts = []
    for cells, columns in blocks:
        steps = _STEP / (np.abs(columns).max(axis=0, initial=0) + 1e-300)
        fields = np.tile(field, (1 + len(steps), 1))
        fields[1:, cells] += (columns * steps).T
        values = model.model.many(fields)
        parts.append((values[1:] - values[0]).T / steps)
    return np.hstack(parts)


@compiled(fastmath={"contract"})
def _mixed(
    near: Indices,
    deep: Array,
    places: Array,
    normals: Points,
    widths: Array,
    kind: int,
    moves: Points,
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

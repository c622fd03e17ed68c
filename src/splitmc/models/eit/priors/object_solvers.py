"""The two ways from a scene to its voltages, each with the errors that a sharper one shows."""

from collections.abc import Sequence
from itertools import permutations

import numpy as np

from splitmc._types import Array
from splitmc.models.eit.electrode_model import ElectrodeModel
from splitmc.models.eit.geometry.mesh import Mesh
from splitmc.models.eit.likelihood.calibration import Liquid
from splitmc.models.eit.likelihood.forward import Forward
from splitmc.models.eit.likelihood.frame import Likelihood
from splitmc.models.eit.likelihood.tank_models import TankModels
from splitmc.models.eit.rods.response import RodResponse, Rods
from splitmc.problems.objects import outlines
from splitmc.problems.objects.cells import CellResponse, Cells
from splitmc.problems.objects.drawing import FINE_CORNERS
from splitmc.problems.objects.family import Solids
from splitmc.problems.objects.scenes import Cast

Detailed = Sequence[tuple[Cast, Solids]]
"""Some scenes, each with its objects once more in finer detail."""

_STALE = 0.005  # a change of the level


class OnOutlines:
    """For a round tank, whose objects keep off the wall."""

    def __init__(self, models: TankModels) -> None:
        self._models, self._level = models, 0.0
        self._built: tuple[Liquid, float, Rods] | None = None

    def suits(self, cast: Cast) -> bool:
        """Whether no outline has to pass the wall or enter another."""
        boundary, curves = self._models.tank.boundary, cast.outlines
        if np.abs(curves - complex(*boundary.centroid)).max(initial=0) > boundary.radius:
            return False
        return not any(len(outlines.inside(*pair)) for pair in permutations(curves, 2))

    def near(self, cast: Cast) -> None:
        """Make ready for scenes like this one."""
        if abs(cast.level - self._level) > _STALE:
            self._level = cast.level

    def response(
        self, likelihood: Likelihood, readout: Array, offset: Array | float
    ) -> RodResponse:
        return RodResponse(self._rods(likelihood), readout, offset)

    def errors(self, likelihood: Likelihood, scenes: Detailed) -> Array:
        solve = self._rods(likelihood).solve
        changes = [
            solve(cast.kinds, cast.level, fine)[0] - solve(cast.kinds, cast.level, cast.solids)[0]
            for cast, fine in scenes
        ]
        return changes @ likelihood.space.from_entries.T

    def _rods(self, likelihood: Likelihood) -> Rods:
        state = likelihood.liquid, self._level
        if self._built is None or self._built[:2] != state:
            self._built = *state, Rods(self._models, likelihood.space, *state)
        return self._built[2]


class OnMesh:
    """For any tank."""

    def __init__(self, models: TankModels) -> None:
        self._models, self._sharp = models, models.model

    def suits(self, cast: Cast) -> bool:
        return True

    def near(self, cast: Cast) -> None:
        """Split the fine model's triangles again along these outlines."""
        grid, tank = self._models.fine.grid, self._models.tank
        assert isinstance(grid, Mesh)
        marked, reach = np.zeros(len(grid.triangles), bool), 0.05 * tank.boundary.radius
        points = cells_of(grid).points
        for outline in cast.outlines:
            near, deep = outlines.depths(points, outline, reach)[:2]
            marked[near[deep < reach]] = True
        self._sharp = ElectrodeModel(tank, grid.refined(marked) if marked.any() else grid)

    def response(
        self, likelihood: Likelihood, readout: Array, offset: Array | float
    ) -> CellResponse:
        model = Forward(self._models.model, likelihood.space, likelihood.liquid, readout, offset)
        return CellResponse(cells_of(self._models.mesh), model, model.along, model.vjp)

    def errors(self, likelihood: Likelihood, scenes: Detailed) -> Array:
        assert isinstance(self._sharp.grid, Mesh)
        space, cells = likelihood.space, cells_of(self._sharp.grid)
        sharp = Forward(self._sharp, space, likelihood.liquid, space.from_entries)
        usual = self.response(likelihood, space.from_entries, 0.0)
        empty = sharp(np.zeros(len(cells.points))) - likelihood.empty()
        return np.array(
            [
                sharp(cells.painted(cast.kinds, cast.level, fine, FINE_CORNERS)[0])
                - usual.values(cast)
                - empty
                for cast, fine in scenes
            ]
        )


def cells_of(mesh: Mesh) -> Cells:
    return Cells(outlines.as_points(mesh.centroids), np.sqrt(mesh.areas))

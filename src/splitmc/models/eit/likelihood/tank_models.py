"""A tank's unknowns, and its models on a coarse and a fine mesh."""

import copy
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from splitmc._types import Array
from splitmc.errors import InputError
from splitmc.models.eit.electrode_model import ElectrodeModel
from splitmc.models.eit.geometry.mesh import Mesh
from splitmc.models.eit.geometry.meshing import tank_mesh
from splitmc.models.eit.geometry.solid.meshing import (
    CELLS_PER_ELECTRODE,
    require_room,
    rough_mesh,
    solid_mesh,
)
from splitmc.models.eit.geometry.solid.tank import SolidTank
from splitmc.models.eit.geometry.solid.voxels import Voxels
from splitmc.models.eit.geometry.tank import AnyTank, Tank
from splitmc.models.eit.likelihood.movement import Movement
from splitmc.stages import stage

_TRIANGLES, _TRIANGLES_PER_ELECTRODE = 2200, 60
_LARGE_MESH = 30_000
_TETRAHEDRA, _MOST_FINE = 12_000, 200_000
_VOXELS = (100, 10_000)  # Between these, there is one for every four tetrahedra.


class TankModels:
    """The `model` on the unknown `mesh`, and a `fine` one that shows its discretisation error."""

    @stage("meshing the tank")
    def __init__(self, tank: Tank, elements: int) -> None:
        self.tank = tank
        if tank.mesh is None:
            self.mesh = grid = tank_mesh(tank, elements)
            self.model = ElectrodeModel(tank, self.mesh)
        else:
            self.mesh = Mesh.whole(*tank.mesh)
            grid = _refined_at_electrodes(tank, self.mesh, 2)
            self.model = ElectrodeModel(tank, self.mesh, grid)
        if len(grid.triangles) < _LARGE_MESH:
            grid = grid.refined(np.ones(len(grid.triangles), dtype=bool))
        self.fine = ElectrodeModel(tank, self.mesh, _refined_at_electrodes(tank, grid, 1))

    @cached_property
    def movement(self) -> Movement:
        return Movement(self.tank, self.model)


class SolidModels:
    """The same in three dimensions, where the unknown `mesh` is a lattice."""

    @stage("meshing the tank")
    def __init__(self, tank: SolidTank, elements: int) -> None:
        self.tank, finer = tank, max(elements, min(8 * elements, _MOST_FINE))
        require_room(finer, tank.count, "Ask for fewer with --elements.")
        fine = solid_mesh(tank, finer)
        self.mesh = Voxels.over(tank.shape, fine, int(np.clip(elements // 4, *_VOXELS)))
        self.fine = ElectrodeModel(tank, self.mesh, fine)
        self.model = ElectrodeModel(tank, self.mesh, rough_mesh(tank, elements, fine))

    @cached_property
    def movement(self) -> Movement:
        return Movement(self.tank, self.model)

    def bridged(self, bridges: Array, conductances: Array) -> "SolidModels":
        """With these across the fine model's seams, and the same currents across the other's."""
        other, (i, j) = copy.copy(self), self.tank.seams.pairs.T
        vars(other).pop("movement", None)
        other.fine = self.fine.bridged(bridges)
        fine, coarse = (
            np.linalg.inv(model.solve(conductances).transfer + 1 / conductances[0])[i, j]
            for model in (other.fine, self.model)
        )
        other.model = self.model.bridged((coarse - fine) / conductances[0])
        return other


Models = TankModels | SolidModels


def tank_models(tank: AnyTank, elements: int | None) -> Models:
    if isinstance(tank, SolidTank):
        return SolidModels(tank, elements or _usual_tetrahedra(tank))
    if elements is not None and tank.mesh is not None:
        raise InputError("The set-up brings its own mesh, so elements cannot be chosen.")
    return TankModels(tank, elements or max(_TRIANGLES, _TRIANGLES_PER_ELECTRODE * tank.count))


def homogeneous_transfer(tank: AnyTank) -> Array:
    """R for a conductivity of 1 and good contacts, on a rough mesh."""
    if isinstance(tank, SolidTank):
        grid = solid_mesh(tank, 2 * _usual_tetrahedra(tank))
        model = ElectrodeModel(tank, Voxels(tank.shape.bounds, np.ones((1, 1, 1))), grid)
    else:
        mesh = Mesh.whole(*tank.mesh) if tank.mesh else tank_mesh(tank, 1500)
        model = ElectrodeModel(tank, mesh)
    return model.solve(np.append(np.ones(model.size - tank.count), 20 / tank.widths)).transfer


def _usual_tetrahedra(tank: SolidTank) -> int:
    return max(_TETRAHEDRA, CELLS_PER_ELECTRODE * tank.count)


def _refined_at_electrodes(tank: Tank, mesh: Mesh, times: int) -> Mesh:
    ends = KDTree(tank.boundary.point(tank.ends.ravel()))
    for _ in range(times):
        mesh = mesh.refined(ends.query(mesh.centroids)[0] < 1.8 * np.sqrt(mesh.areas))
    return mesh

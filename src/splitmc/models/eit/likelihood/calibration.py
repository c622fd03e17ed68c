"""A tank's meshes and models, and the homogeneous liquid that best explains a frame."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial import KDTree

from splitmc._types import Array, Mask
from splitmc.models.eit.electrode_model import ElectrodeModel
from splitmc.models.eit.geometry.mesh import Mesh
from splitmc.models.eit.geometry.meshing import tank_mesh
from splitmc.models.eit.geometry.tank import Recording, Tank
from splitmc.models.eit.likelihood.independent import IndependentSpace
from splitmc.models.eit.likelihood.movement import Movement
from splitmc.models.eit.settings import ImagingSettings
from splitmc.problems.validation import vector
from splitmc.stages import stage

# A contact is measured by z σ / width: its resistance over that of the liquid in front of it.
CONTACT_RANGE = (1e-3, 1e3)
_CONTACT_SPREAD = 1.0  # of its logarithm between electrodes
_BEST_FIT = 1e-4
_LARGE_MESH = 30_000


class TankModels:
    """The `model` on the unknown `mesh`, and a `fine` one that shows its discretisation error."""

    @stage("meshing the tank")
    def __init__(self, tank: Tank, elements: int) -> None:
        self.tank = tank
        if tank.mesh is None:
            self.mesh = grid = tank_mesh(tank, elements)
            self.model = ElectrodeModel(tank, self.mesh)
        else:
            self.mesh = Mesh(*tank.mesh, len(tank.mesh[1]))
            grid = _refined_at_electrodes(tank, self.mesh, 2)
            self.model = ElectrodeModel(tank, self.mesh, grid)
        if len(grid.triangles) < _LARGE_MESH:
            grid = grid.refined(np.ones(len(grid.triangles), dtype=bool))
        self.fine = ElectrodeModel(tank, self.mesh, _refined_at_electrodes(tank, grid, 1))

    @cached_property
    def movement(self) -> Movement:
        return Movement(self.tank, self.model)


@dataclass(frozen=True, eq=False)
class Liquid:
    """A sheet `conductivity` in S, and each electrode's `contact` impedance in ohm m."""

    conductivity: float
    contact: Array

    def conductances(self, model: ElectrodeModel, field: Array | float = 0.0) -> Array:
        """The model's argument, where the unknown triangles have exp(field) times the liquid's."""
        values = np.full(model.size, self.conductivity)
        values[: -model.electrodes - 1] *= np.exp(field)
        values[-model.electrodes :] = 1 / self.contact
        return values


class Calibration:
    """The liquid that a frame shows if it is taken as homogeneous, and what that fit leaves over.

    Args:
        is_reference: Whether the frame is the empty tank's, and not the one to be imaged.

    Attributes:
        reference: The frame's voltages, if it is a reference.
        residue: Those less the model's.
    """

    def __init__(
        self,
        models: TankModels,
        recording: Recording,
        settings: ImagingSettings,
        is_reference: bool,
    ) -> None:
        tank, depth = recording.tank, recording.tank.depth or 1.0
        contact = settings.contact_impedance or tank.contact_impedance
        if contact is not None:
            each = contact[0] if len(contact) == 1 else contact
            contact = vector(each, "contact_impedance", tank.count) / depth
        self.contact_given = contact is not None
        self._space = space = IndependentSpace(recording, ~np.isnan(recording.voltages))
        data = space.of_voltages(recording.voltages)
        sheet = settings.background and settings.background * depth
        self.liquid = _fit_liquid(models.fine, space, data, tank.widths, sheet, contact)
        self.reference = self.residue = None
        if is_reference:
            transfer = models.fine.solve(self.liquid.conductances(models.fine)).transfer
            self.reference = recording.voltages
            self.residue = self.reference - recording.measurements.T @ transfer @ recording.currents

    def space_for(self, recording: Recording, made: Mask) -> IndependentSpace:
        """The space of the voltages that were `made`. Frames mostly share one."""
        if not np.array_equal(made, self._space.made):
            self._space = IndependentSpace(recording, made)
        return self._space


@stage("fitting the liquid")
def _fit_liquid(
    model: ElectrodeModel,
    space: IndependentSpace,
    data: Array,
    widths: Array,
    conductivity: float | None,
    contact: Array | None,
) -> Liquid:
    """Fit what is not given to the independent `data`, whose errors are taken as white.

    The misfit sets the data's weight in the next round. So contacts that the data do not determine
    follow the others, and do not bend to explain what the model lacks.
    """
    unit = space.of_transfer(model.solve(Liquid(1.0, 0.05 * widths).conductances(model)).transfer)
    rough = float(np.linalg.norm(unit) / np.linalg.norm(data))
    spread = (np.eye(len(widths)) - 1 / len(widths)) / _CONTACT_SPREAD
    typical = np.mean(data**2)

    def liquid(p: Array) -> Liquid:
        fitted = np.exp(p[1:]) * widths / rough
        return Liquid(conductivity or rough * np.exp(p[0]), fitted if contact is None else contact)

    def misfit(p: Array) -> Array:
        fields = model.solve(liquid(p).conductances(model))
        return space.of_transfer(fields.transfer) - data

    def residual(p: Array, error: float) -> Array:
        return np.append(misfit(p) / error, spread @ p[1:])

    def jacobian(p: Array, error: float) -> Array:
        conductances = liquid(p).conductances(model)
        slopes = model.jacobian(model.solve(conductances), space.basis) * conductances
        bulk, contacts = np.split(slopes, [-len(widths)], axis=1)
        columns = [bulk.sum(axis=1) * (conductivity is None), -contacts * (contact is None)]
        seen = (1 / error) * (space.from_entries @ np.column_stack(columns))
        return np.vstack([seen, np.pad(spread, ((0, 0), (1, 0)))])

    bounds = np.column_stack([[-6, 6], *[np.log(CONTACT_RANGE)] * len(widths)])
    p, white = np.append(0.0, np.full(len(widths), np.log(0.05))), 0.1**2 * typical
    for _ in range(3):
        error = np.sqrt(white)
        p = least_squares(residual, p, jacobian, bounds, ftol=1e-3, max_nfev=12, args=(error,)).x
        squares = misfit(p) ** 2
        for _ in range(30):
            total = np.full(len(data), white)
            white *= np.sum(squares / total**2) / np.sum(1 / total)
            white = max(white, _BEST_FIT**2 * typical)
    return liquid(p)


def _refined_at_electrodes(tank: Tank, mesh: Mesh, times: int) -> Mesh:
    ends = KDTree(tank.boundary.point(tank.ends.ravel()))
    for _ in range(times):
        mesh = mesh.refined(ends.query(mesh.centroids)[0] < 1.8 * np.sqrt(mesh.areas))
    return mesh

"""The homogeneous liquid that best explains a frame."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import least_squares

from splitmc._types import Array, Mask
from splitmc.models.eit.electrode_model import ElectrodeModel, Fields
from splitmc.models.eit.geometry.solid.tank import SolidTank
from splitmc.models.eit.geometry.tank import Recording
from splitmc.models.eit.inputs.protocols import protocol_of
from splitmc.models.eit.likelihood.independent import IndependentSpace
from splitmc.models.eit.likelihood.tank_models import Models, SolidModels
from splitmc.models.eit.settings import ImagingSettings
from splitmc.problems.validation import vector
from splitmc.stages import stage

# A contact is measured by z σ / width: its resistance over that of the liquid in front of it.
CONTACT_RANGE = (1e-3, 1e3)
_CONTACT_SPREAD = 1.0  # of its logarithm between electrodes
_BRIDGE_SPREAD = 0.5  # over a seam's length. A gap five times narrower adds about that.
_BEST_FIT = 1e-4


@dataclass(frozen=True, eq=False)
class Liquid:
    """A sheet `conductivity` in S, and each electrode's `contact` impedance in ohm m."""

    conductivity: float
    contact: Array

    @classmethod
    def plain(cls, widths: Array) -> "Liquid":
        """A conductivity of 1, and good contacts on electrodes of these widths."""
        return cls(1.0, 0.05 * widths)

    def conductances(self, model: ElectrodeModel, field: Array | float = 0.0) -> Array:
        """The model's argument, where the unknown triangles have exp(field) times the liquid's."""
        values = np.full(model.size, self.conductivity)
        values[: -model.electrodes - 1] *= np.exp(field)
        values[-model.electrodes :] = 1 / self.contact
        return values

    def transfer(self, model: ElectrodeModel, field: Array | float = 0.0) -> Array:
        """The model's R, at those conductances."""
        return model.solve(self.conductances(model, field)).transfer

    def contact_unit(self, widths: Array) -> Array:
        """The impedance of each contact and of the liquid in front of it."""
        return self.contact + widths / self.conductivity


class Calibration:
    """The liquid that a frame shows if it is taken as homogeneous, and what that fit leaves over.

    Args:
        is_reference: Whether the frame is the empty tank's, and not the one to be imaged.

    Attributes:
        models: With the fitted bridges across any seams.
        reference: The frame's voltages, if it is a reference.
        residue: Those less the model's.
    """

    def __init__(
        self,
        models: Models,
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
        self._space = space = IndependentSpace(recording, recording.made)
        data = space.of_voltages(recording.voltages)
        sheet = settings.background and settings.background * depth
        self.liquid, bridges = _fit_liquid(models, space, data, sheet, contact)
        if isinstance(models, SolidModels) and len(bridges):
            models = models.bridged(bridges, self.liquid.conductances(models.fine))
        self.models = models
        self.reference = self.residue = None
        if is_reference:
            transfer = self.liquid.transfer(models.fine)
            self.reference = recording.voltages
            self.residue = self.reference - protocol_of(recording).voltages(transfer)

    def space_for(self, recording: Recording, made: Mask) -> IndependentSpace:
        """The space of the voltages that were `made`. Frames mostly share one."""
        if not np.array_equal(made, self._space.made):
            self._space = IndependentSpace(recording, made)
        return self._space


def seam_slopes(tank: SolidTank, space: IndependentSpace, transfer: Array, sigma: float) -> Array:
    """(datum, seam): the derivatives by each seam's bridge, over its length."""
    pairs, _, lengths = tank.seams
    drops = transfer[pairs[:, 0]] - transfer[pairs[:, 1]]
    return -sigma * lengths * np.transpose([space.of_transfer(np.outer(d, d)) for d in drops])


@stage("fitting the liquid")
def _fit_liquid(
    models: Models,
    space: IndependentSpace,
    data: Array,
    conductivity: float | None,
    contact: Array | None,
) -> tuple[Liquid, Array]:
    """Fit what is not given, and any seams' bridges, to the independent `data`.

    Their errors are taken as white. The misfit sets the data's weight in the next round. So
    contacts that the data do not determine follow the others, and do not bend to explain what the
    model lacks.
    """
    model, tank, widths = models.fine, models.tank, models.tank.widths
    lengths = tank.seams.lengths if isinstance(tank, SolidTank) else np.empty(0)
    contacts, seams = slice(1, 1 + len(widths)), slice(1 + len(widths), None)
    unit = space.of_transfer(Liquid.plain(widths).transfer(model))
    rough = float(np.linalg.norm(unit) / np.linalg.norm(data))
    spread = (np.eye(len(widths)) - 1 / len(widths)) / _CONTACT_SPREAD
    prior = block_diag(np.empty((0, 1)), spread, np.eye(len(lengths)) / _BRIDGE_SPREAD)
    typical = np.mean(data**2)

    def liquid(p: Array) -> Liquid:
        fitted = np.exp(p[contacts]) * widths / rough
        return Liquid(conductivity or rough * np.exp(p[0]), fitted if contact is None else contact)

    @lru_cache(maxsize=1)
    def solved(*values: float) -> Fields:
        p = np.array(values)
        own = model.bridged(p[seams] * lengths) if len(lengths) else model
        return own.solve(liquid(p).conductances(model))

    def misfit(p: Array) -> Array:
        return space.of_transfer(solved(*p).transfer) - data

    def residual(p: Array, error: float) -> Array:
        return np.append(misfit(p) / error, prior @ p)

    def jacobian(p: Array, error: float) -> Array:
        fields, own = solved(*p), liquid(p)
        by_contact = space.from_entries @ model.contact_jacobian(fields, space.basis) / own.contact
        # R falls in proportion when all conductances rise.
        bulk = -space.of_transfer(fields.transfer) - by_contact.sum(axis=1)
        columns = [bulk * (conductivity is None), -by_contact * (contact is None)]
        if isinstance(tank, SolidTank) and len(lengths):
            columns.append(seam_slopes(tank, space, fields.transfer, own.conductivity))
        return np.vstack([np.column_stack(columns) / error, prior])

    p, white = np.zeros(prior.shape[1]), 0.1**2 * typical
    bounds = np.outer([-6.0, 6.0], np.ones(len(p)))
    p[contacts], bounds[:, contacts] = np.log(0.05), np.log(CONTACT_RANGE)[:, None]
    for _ in range(3):
        error = np.sqrt(white)
        p = least_squares(residual, p, jacobian, bounds, ftol=1e-3, max_nfev=12, args=(error,)).x
        white = max(np.mean(misfit(p) ** 2), _BEST_FIT**2 * typical)
    return liquid(p), p[seams] * lengths

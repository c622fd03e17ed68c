"""The likelihood of one frame, with the size of every error learned from the data.

With a reference, the model F only predicts the change: data − reference = F(field) − F(0) + errors.
Without one, F is corrected by a finer mesh in the empty tank. The errors are Gaussian:

- the instrument's, from `instrument`, and more of that shape: redundancy shows only a part of it;
- electrodes that are a little out of place;
- under the smooth prior, those of `error_shapes` for which the data speak, and where only ratios
  count, what other shapes of the body would make of the same change;
- the mesh's: what the finer mesh changes, over draws of the prior, or at or about an estimate;
- under a prior with an even background, a faint texture in the liquid;
- a change of each contact impedance, in which the voltages are all but linear;
- a share of the reference's own misfit, which cancels only while the instrument stays as it was;
- white, for all the rest. The model is never trusted beyond a set share of the signal, which
  is what the data hold on top of the empty tank.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from splitmc._types import Array
from splitmc.linalg.roots import symmetric_factor
from splitmc.models.eit.geometry.tank import Recording
from splitmc.models.eit.inputs.protocols import protocol_of
from splitmc.models.eit.likelihood.calibration import CONTACT_RANGE, Calibration, Liquid
from splitmc.models.eit.likelihood.error_shapes import (
    OPTIONAL,
    WITHOUT_CAUSE,
    covariance_of,
    error_shapes,
    shape_errors,
)
from splitmc.models.eit.likelihood.forward import Forward, Model
from splitmc.models.eit.likelihood.gains import Gains
from splitmc.models.eit.likelihood.instrument import reduce_voltages
from splitmc.models.eit.likelihood.model_error import (
    Term,
    fit_sizes,
    pruned,
    total_covariance,
    whitener_of,
)
from splitmc.models.eit.likelihood.tank_models import Models
from splitmc.models.eit.settings import ImagingSettings
from splitmc.problems.composition import FieldPrior
from splitmc.problems.layout import Measurements
from splitmc.problems.priors.field import SizedPrior
from splitmc.stages import stage

# Shares of the signal. A smooth field cannot form an edge, and a mesh error corrected at the
# objects is smaller than one allowed for in general.
_LEAST_ERRORS = {"smooth": 0.01, "inclusions": 0.002, "objects": 0.002}
_OUTLYING = 5.0  # times the median: such an error comes from outlines that all but touch


class Likelihood:
    """Gaussian errors on the independent part of a frame.

    Attributes:
        liquid: What a field of zero stands for.
        noise: The instrument's typical error in V, where it is known.
        unexplained: The share of a change, well above the noise, that errors without a cause hold.
    """

    @stage("weighing the voltages")
    def __init__(
        self,
        models: Models,
        recording: Recording,
        calibration: Calibration,
        settings: ImagingSettings,
        gains: Gains | None = None,
        moves: bool = True,
    ) -> None:
        self.gains, self.unexplained = gains, 0.0
        self.moves = moves and settings.model_error is None and settings.prior == "smooth"
        self._models, self._calibration, self._settings = models, calibration, settings
        self._recording = recording
        reference = calibration.reference
        made = ~np.isnan(recording.voltages + (0 if reference is None else reference))
        self.space = space = calibration.space_for(recording, made)
        self._reduced = reduce_voltages(
            space, recording, reference, calibration.residue, settings.noise_std
        )
        self.noise = self._reduced.noise
        self.sees_contacts = bool(np.any(made & protocol_of(recording).driven))
        self._zero = np.zeros(models.mesh.unknown)
        self._correction = np.zeros(space.size)
        liquid = calibration.liquid
        self._use(replace(liquid, conductivity=liquid.conductivity * (1 + (settings.drift or 0))))

        signal = np.sqrt(np.mean(self._change() ** 2))
        self._signal = signal = max(signal, 1e-3 * np.sqrt(np.mean(self._data**2)))
        white = Term(0.05 * signal, _LEAST_ERRORS[settings.prior] * signal)
        self.terms = {
            "white": white if settings.model_error is None else Term(settings.model_error)
        }
        if settings.noise_std is None and self.noise is not None:
            self.terms["instrument"] = Term(0.5, 0.1, symmetric_factor(self._reduced.covariance))
        if calibration.residue is not None:
            shape = space.of_voltages(calibration.residue)[:, None]
            self.terms["residue"] = Term(0.1, 0.01, shape)
        if not calibration.contact_given:
            start, least = (1.0, 0.05) if reference is None else (0.02, 1e-3)
            self.terms["contacts"] = Term(start, least, self._contact_shape(self._zero))

    @stage("measuring the mesh's error")
    def allow_for_mesh(self, fields: Iterable[Array]) -> None:
        """Add the mesh's error over these draws of the field, unless the user set a model error."""
        if self._settings.model_error is None:
            errors = np.array([self._mesh_error(field) for field in fields])
            errors = errors[np.isfinite(errors).all(axis=1)]
            self.terms["mesh"] = Term(1.0, None, errors.T / np.sqrt(len(errors)))

    def allow_for_movement(self) -> None:
        """Add each kind of error that a body or an instrument may have, for `refit` to weigh."""
        if self.moves:
            shapes = error_shapes(
                self._models, self.space, self._recording, self.liquid, self.gains
            )
            for name, shape in shapes.items():
                typical = np.linalg.norm(shape) / np.sqrt(len(shape))
                self.terms[name] = Term(0.05 * self._signal / typical, 0.0, shape)

    def allow_for_shape(self, field: Array) -> None:
        """Add the error that a shape which is only roughly known makes in this field's signal."""
        if self.moves and self.gains:
            parts = self._models, self.space, self._recording, self.liquid, self.gains
            covariance = covariance_of(shape_errors(*parts, field))
            self.terms["shape"] = Term(1.0, None, symmetric_factor(covariance))

    def correct_mesh(self, field: Array) -> None:
        """Make the model agree with the finer mesh at this field."""
        self._correction = np.nan_to_num(self._mesh_error(field))

    def allow_for_edges(self, errors: Array) -> None:
        """Add the mean and the spread of some draws of what a sharper model changes."""
        errors = errors[np.isfinite(errors).all(axis=1)]
        sizes = np.linalg.norm(errors, axis=1)
        errors = errors[sizes <= _OUTLYING * np.median(sizes)]
        self._correction = errors.mean(axis=0)
        if self._settings.model_error is None:
            shape = (errors - errors.mean(axis=0)).T / np.sqrt(len(errors))
            self.terms["mesh"] = Term(1.0, None, shape)

    def allow_for_texture(self, field: Array, texture: SizedPrior) -> None:
        """Add the error of leaving out a faint Gaussian variation on top of this field."""
        if self._settings.model_error is None:
            shape = texture.color_transpose(self._coarse.jacobian(field).T).T
            self.terms["texture"] = Term(1.0, None, shape)

    def allow_for_placement(self, field: Array) -> None:
        """Add the error that electrodes a little out of place make in this field's signal."""
        if self._settings.model_error is not None:
            return
        model, tank = self._models.model, self._models.tank
        full, empty = (self.liquid.transfer(model, f) for f in (field, 0.0))
        order = tank.order
        signal = (full - empty)[order]
        slopes = np.empty_like(signal)
        slopes[order] = (np.roll(signal, -1, axis=0) - np.roll(signal, 1, axis=0)) / 2
        moves = np.eye(tank.count)[:, :, None] * slopes[:, None]
        shape = np.transpose([self.space.of_transfer(move + move.T) for move in moves])
        # The size is a share of the distance between neighbours.
        self.terms["placement"] = replace(
            self.terms.get("placement", Term(0.02, 0.005)), shape=shape
        )

    def refit(self, fields: FieldPrior, z: Array, prune: bool = False) -> None:
        """Fit the errors' sizes to the problem as linearised at the whitened unknowns z."""
        prior = fields.prior.sized(len(z))
        x = prior.mean + prior.color(z)
        field = fields.field(x)
        A = prior.color_transpose(fields.pull_back(x, self._coarse.jacobian(field)).T).T
        self.refit_about(field, self._coarse(field), A, z, prune)

    @stage("fitting the errors")
    def refit_about(
        self, field: Array, values: Array, A: Array, z: Array, prune: bool = False
    ) -> None:
        """The same, for a model with these `values` at the field, and the derivative A by z."""
        data = self._data - values + A @ z
        known = A @ A.T + self._reduced.covariance
        self.terms, pull = self._fitted(known, data)
        if self.noise and data @ data > 10 * np.trace(self._reduced.covariance):
            blind = (term for name, term in self.terms.items() if name in WITHOUT_CAUSE)
            held = sum(data @ term.covariance(len(data)) @ pull for term in blind)
            self.unexplained = float(held / (data @ data))
        if prune:
            self.terms = pruned(self.terms, OPTIONAL, known, data)
        if self._calibration.reference is None and (term := self.terms.get("contacts")):
            change = self._contact_unit() * term.size**2 * (pull @ np.asarray(term.shape))
            natural = self._models.tank.widths / self.liquid.conductivity
            contact = np.clip(self.liquid.contact + change, *np.outer(CONTACT_RANGE, natural))
            self._use(replace(self.liquid, contact=contact))
            self.terms["contacts"] = replace(term, shape=self._contact_shape(field))

    def forward(self) -> tuple[Model, Array]:
        """The model and the data, both whitened."""
        readout, empty, data = self.whitened()
        return Forward(self._models.model, self.space, self.liquid, readout, empty), data

    def whitened(self) -> tuple[Array, Array, Array]:
        """The readout from R's entries, the offset to take from that, and the data to match."""
        whitener, data = self._whitener(), self._data
        readout = whitener @ self.space.from_entries
        empty = whitener @ self.empty()
        return readout, empty, whitener @ data - empty

    def measurements(self, model: Callable[[Array], Array]) -> Measurements:
        """The voltages, or their change, and those of a model that gives their independent part."""
        space, reference = self.space, self._calibration.reference
        observed = space.ungrounded(
            self._recording.voltages - (0 if reference is None else reference)
        )
        correction = self._data - self._reduced.values
        return Measurements(
            observed.T[space.made.T],
            lambda x: space.voltages(model(x) - correction).T[space.made.T],
            "Voltage (V)" if reference is None else "Change of voltage from the reference (V)",
        )

    def empty(self) -> Array:
        """The mesh's model, for the liquid alone."""
        return self._coarse(self._zero)

    def model_of(self, field_of: Callable[[Array], Array]) -> Callable[[Array], Array]:
        """The mesh's model, for unknowns that make a field."""
        coarse = self._coarse
        return lambda x: coarse(field_of(x))

    def error_size(self, name: str) -> float:
        """The root mean square of one kind of error on an independent voltage, in V."""
        term = self.terms.get(name, Term(0.0))
        return float(np.sqrt(np.diag(term.covariance(self.space.size)).mean()))

    def _fitted(self, known: Array, data: Array) -> tuple[dict[str, Term], Array]:
        return fit_sizes(self.terms, known, data)

    def _change(self) -> Array:
        """What the data hold on top of the empty tank."""
        return self._data - self._coarse(self._zero)

    def _whitener(self) -> Array:
        return whitener_of(total_covariance(self.terms, self._reduced.covariance))

    def _use(self, liquid: Liquid) -> None:
        models, space, calibration = self._models, self.space, self._calibration
        self.liquid = liquid
        self._coarse: Model = Forward(models.model, space, liquid, space.from_entries)
        self._fine = Forward(models.fine, space, liquid, space.from_entries)
        self._empty_error = self._fine(self._zero) - self._coarse(self._zero)
        self._offset = -self._empty_error
        if calibration.reference is not None:
            self._offset = space.of_transfer(calibration.liquid.transfer(models.model))

    @property
    def _data(self) -> Array:
        """What the model on the coarse mesh should give."""
        return self._reduced.values + self._offset - self._correction

    def _contact_unit(self) -> Array:
        return self.liquid.contact_unit(self._models.tank.widths)

    def _contact_shape(self, field: Array) -> Array:
        return self._coarse.contact_jacobian(field) * self._contact_unit()

    def _mesh_error(self, field: Array) -> Array:
        return self._fine(field) - self._coarse(field) - self._empty_error

"""The likelihood of one frame, with the size of every error learned from the data.

With a reference, the model F only predicts the change: data − reference = F(field) − F(0) + errors.
Without one, F is corrected by a finer mesh in the empty tank. The errors are Gaussian:

- the instrument's, from `instrument`;
- the mesh's: what the finer mesh changes, over draws of the prior;
- a change of each contact impedance, in which the voltages are all but linear;
- a share of the reference's own misfit, which cancels only while the instrument stays as it was;
- white, for all the rest. A plane model is never trusted to better than 1 % of the signal, which
  is what the data hold beyond the empty tank.
"""

from dataclasses import replace

import numpy as np

from splitmc._types import Array
from splitmc.linalg.least_squares import minimise
from splitmc.models.eit.calibration import CONTACT_RANGE, Calibration, Liquid, TankModels
from splitmc.models.eit.forward import Forward
from splitmc.models.eit.instrument import reduce_voltages
from splitmc.models.eit.model_error import Term, fit_sizes, whitener_of
from splitmc.models.eit.protocols import Protocol
from splitmc.models.eit.settings import Settings
from splitmc.models.eit.tank import Recording
from splitmc.problems.composition import FieldPrior, composed
from splitmc.problems.layout import Layout, Measurements
from splitmc.problems.nonlinear import NonlinearProblem

_MESH_DRAWS = 100
_ROUNDS = 3
_LEAST_ERROR = 0.01  # of the signal


class Likelihood:
    """Gaussian errors on the independent part of a frame.

    Attributes:
        liquid: What a field of zero stands for.
        noise: The instrument's typical error in V, where it is known.
    """

    def __init__(
        self, models: TankModels, recording: Recording, calibration: Calibration, settings: Settings
    ) -> None:
        self._models, self._calibration, self._settings = models, calibration, settings
        self._recording = recording
        reference = calibration.reference
        made = ~np.isnan(recording.voltages + (0 if reference is None else reference))
        self.space = space = calibration.space_for(recording, made)
        self._reduced = reduce_voltages(
            space, recording, reference, calibration.residue, settings.noise_std
        )
        self.noise = self._reduced.noise
        driven = Protocol(recording.currents, recording.measurements).driven
        self.sees_contacts = bool(np.any(made & driven))
        self._zero = np.zeros(models.mesh.unknown)
        liquid = calibration.liquid
        self._use(replace(liquid, conductivity=liquid.conductivity * (1 + (settings.drift or 0))))

        signal = np.sqrt(np.mean((self._data - self._coarse(self._zero)) ** 2))
        signal = max(signal, 1e-3 * np.sqrt(np.mean(self._data**2)))
        white = Term(0.05 * signal, _LEAST_ERROR * signal)
        self.terms = {
            "white": white if settings.model_error is None else Term(settings.model_error)
        }
        if calibration.residue is not None:
            shape = space.of_voltages(calibration.residue)[:, None]
            self.terms["residue"] = Term(0.1, 0.01, shape)
        if not calibration.contact_given:
            start, least = (1.0, 0.05) if reference is None else (0.02, 1e-3)
            self.terms["contacts"] = Term(start, least, self._contact_shape(self._zero))

    def learn(self, fields: FieldPrior, deadline: float | None = None) -> Array:
        """Fit the errors' sizes, in turn with the MAP estimate x under a prior, and return x."""
        if self._settings.model_error is None:
            self.terms["mesh"] = Term(1.0, None, self._mesh_errors(fields))
        z = np.zeros(fields.prior.size)
        for turn in range(_ROUNDS):
            problem = self.problem(fields)
            z = minimise(problem, z, gradual=turn == 0, tolerance=0.3, deadline=deadline).z
            x = problem.unwhiten(z)
            field = fields.field(x)
            slopes = fields.pull_back(x, self._coarse.jacobian(field))
            A = problem.prior.color_transpose(slopes.T).T
            self._refit(field, A @ A.T, self._data - self._coarse(field) + A @ z)
        return x

    def forward(self) -> tuple[Forward, Array]:
        """The model and the data, both whitened."""
        covariance = sum(
            (term.covariance(self.space.size) for term in self.terms.values()),
            self._reduced.covariance,
        )
        whitener, data = whitener_of(covariance), self._data
        readout = whitener @ self.space.from_entries
        empty = whitener @ self._coarse(self._zero)
        model = Forward(self._models.model, self.space, self.liquid, readout, empty)
        return model, whitener @ data - empty

    def problem(self, fields: FieldPrior, layout: Layout | None = None) -> NonlinearProblem:
        model, b = self.forward()
        return composed(fields, model, b, model.jacobian, model.vjp, noise_std=1.0, layout=layout)

    def measurements(self, fields: FieldPrior) -> Measurements:
        """The voltages, or their change, and the model's for them."""
        space, model, reference = self.space, self._coarse, self._calibration.reference
        observed = space.ungrounded(
            self._recording.voltages - (0 if reference is None else reference)
        )
        correction = self._data - self._reduced.values
        return Measurements(
            observed.T[space.made.T],
            lambda x: space.voltages(model(fields.field(x)) - correction).T[space.made.T],
            "Voltage (V)" if reference is None else "Change of voltage from the reference (V)",
        )

    def error_size(self, name: str) -> float:
        """The root mean square of one kind of error on an independent voltage, in V."""
        term = self.terms.get(name, Term(0.0))
        return float(np.sqrt(np.diag(term.covariance(self.space.size)).mean()))

    def _use(self, liquid: Liquid) -> None:
        models, space, calibration = self._models, self.space, self._calibration
        self.liquid = liquid
        self._coarse = Forward(models.model, space, liquid, space.from_entries)
        self._fine = Forward(models.fine, space, liquid, space.from_entries)
        if calibration.reference is None:
            correction = self._coarse(self._zero) - self._fine(self._zero)
        else:
            empty = models.model.solve(calibration.liquid.conductances(models.model))
            correction = space.of_transfer(empty.transfer)
        self._data = self._reduced.values + correction

    def _refit(self, field: Array, explained: Array, data: Array) -> None:
        """Fit the sizes to linearised data, to which the prior gives the covariance `explained`."""
        self.terms, pull = fit_sizes(self.terms, explained + self._reduced.covariance, data)
        if self._calibration.reference is None and (term := self.terms.get("contacts")):
            change = self._contact_unit() * term.size**2 * (pull @ term.shape)
            natural = self._models.tank.widths / self.liquid.conductivity
            contact = np.clip(self.liquid.contact + change, *np.outer(CONTACT_RANGE, natural))
            self._use(replace(self.liquid, contact=contact))
            self.terms["contacts"] = replace(term, shape=self._contact_shape(field))

    def _contact_unit(self) -> Array:
        """The impedance of the contact and of the liquid in front of it."""
        return self.liquid.contact + self._models.tank.widths / self.liquid.conductivity

    def _contact_shape(self, field: Array) -> Array:
        return self._coarse.contact_jacobian(field) * self._contact_unit()

    def _mesh_errors(self, fields: FieldPrior) -> Array:
        prior = fields.prior.sized(fields.prior.size)
        white = np.random.default_rng(0).standard_normal((len(prior.mean), _MESH_DRAWS))
        draws = [fields.field(x) for x in prior.mean + prior.color(white).T]
        errors = np.array([self._fine(f) - self._coarse(f) for f in [self._zero, *draws]])
        errors = errors[np.isfinite(errors).all(axis=1)]
        return (errors[1:] - errors[0]).T / np.sqrt(_MESH_DRAWS)

"""A recording's voltages and the electrode model, both reduced to white independent data."""

import numpy as np

from splitmc._types import Array
from splitmc.models.eit.geometry.tank import Recording
from splitmc.models.eit.inputs.protocols import protocol_of
from splitmc.models.eit.likelihood.error_shapes import SHAPES, error_shapes, shape_errors
from splitmc.models.eit.likelihood.forward import Forward
from splitmc.models.eit.likelihood.independent import IndependentSpace
from splitmc.models.eit.likelihood.instrument import RESOLUTION
from splitmc.models.eit.likelihood.tank_models import Models
from splitmc.models.eit.screening import Screened
from splitmc.problems.series.modes import channel_noise

_USUAL_NOISE = 1e-4  # where neither time nor reciprocity shows it
_SMALL = 0.01


class LinearModel:
    """Where ratios count, the data are their logarithms, in which the model is far more linear.

    Attributes:
        data: (frame, k), the changes from the reference. Their noise is standard normal.
        slopes: (k, triangle), their derivatives by log conductivity.
        errors: For each kind, the columns whose product with standard normals it is.
        noise: That of a typical voltage, in V.
        changes: (frame, channel), the same changes in V, with any gains taken out.
    """

    def __init__(
        self,
        models: Models,
        screened: Screened,
        voltages: Array,
        noise_std: float | None,
    ) -> None:
        self._models, self._gains = models, screened.gains
        self._recording: Recording = screened.recording
        calibration, gains = screened.calibration, screened.gains
        self.shape_spread = gains.shape_spread if gains else 0.0
        self._liquid, reference = calibration.liquid, calibration.reference
        assert reference is not None
        voltages = gains.of_voltages(voltages) if gains else voltages
        made = ~np.isnan(voltages[0] + reference + self._recording.voltages)
        self.space: IndependentSpace = calibration.space_for(self._recording, made)
        space, self._reference = self.space, reference[made]
        self._logarithmic = bool(gains) and np.min(voltages[:, made] / reference[made]) > 0.1
        self.changes = self._change(space.ungrounded(voltages - reference)[:, made])
        factors = np.abs(gains.factors[made]) if gains else np.ones(made.sum())
        self._directions = space.directions.transpose(1, 0, 2)[made]
        noise = noise_std * factors if noise_std else self._noise()
        self.noise = float(np.median(noise / factors))
        basis, self._whitener = np.linalg.qr(self._directions / noise[:, None])
        self.data = self.changes @ (basis / noise[:, None])
        self._fine, self._coarse = (
            Forward(model, space, self._liquid, space.from_entries)
            for model in (models.fine, models.model)
        )
        self.slopes = self._whitener @ self._fine.jacobian(np.zeros(models.mesh.unknown))
        self.errors = self._error_shapes()

    def voltages(self, data: Array) -> Array:
        return self._directions @ np.linalg.solve(self._whitener, data)

    def _error_shapes(self) -> dict[str, Array]:
        recording, liquid = self._recording, self._liquid
        shapes = error_shapes(self._models, self.space, recording, liquid, self._gains)
        shapes["white"] = np.eye(self.space.size)
        if np.any(self.space.made & protocol_of(recording).driven):
            unit = liquid.contact_unit(recording.tank.widths)
            shapes["contacts"] = self._fine.contact_jacobian(np.zeros(self.slopes.shape[1])) * unit
        return {name: self._whitener @ shape for name, shape in shapes.items()}

    def shape_errors(self, field: Array, lungs: bool = False) -> Array:
        """(shape, tissue, k) for this field, to first order. Only ratios have any."""
        size = np.abs(field).max() / _SMALL
        if not (self._gains and size):
            return np.zeros((SHAPES, 1, self.space.size))
        parts = self._models, self.space, self._recording, self._liquid, self._gains
        return size * shape_errors(*parts, field / size, lungs) @ self._whitener.T

    def nonlinearity(self, field: Array) -> float:
        """How far the full model departs from the linear one for this field, over its signal."""
        even, zero = self._directions @ self._coarse(0 * field), 0 * field
        linear = self._directions @ (self._coarse.jacobian(zero) @ field)
        with np.errstate(all="ignore"):
            full = self._directions @ self._coarse(field) - even
            full = even * np.log1p(full / even) if self._logarithmic else full
            weights = 1 / (np.abs(even) + np.median(np.abs(even)))
            share = np.linalg.norm(weights * (full - linear)) / np.linalg.norm(weights * linear)
        return float(np.nan_to_num(share, nan=1.0)) if np.abs(field).max() > 1e-6 else 0.0

    def _change(self, differences: Array) -> Array:
        if not self._logarithmic:
            return differences
        return self._reference * np.log1p(differences / self._reference)

    def _noise(self) -> Array:
        """For each channel from the recording, and never more than the voltages disagree."""
        changes, space = self.changes, self.space
        typical = np.sqrt(np.mean(self._reference**2))
        noise = channel_noise(changes)
        known = noise is not None
        noise = np.maximum(
            np.ones(changes.shape[1]) if noise is None else noise, RESOLUTION * typical
        )
        if space.shows_errors:
            basis, white = np.linalg.qr(self._directions / noise[:, None])[0], changes / noise
            rest = np.sum((white - white @ basis @ basis.T) ** 2) / len(white) / space.redundant
            noise *= min(np.sqrt(rest), 1) if known else np.sqrt(rest)
        elif not known:
            noise[:] = _USUAL_NOISE * typical
        return np.maximum(noise, RESOLUTION * typical)

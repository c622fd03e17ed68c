"""The electrode model as a function of log conductivity, with its derivatives."""

from dataclasses import dataclass

import numpy as np

from splitmc._types import Array, Blocks
from splitmc.models.eit.electrode_model import ElectrodeModel, Fields
from splitmc.models.eit.likelihood.calibration import Liquid
from splitmc.models.eit.likelihood.independent import IndependentSpace

# Beyond this the solve is lost in rounding. The model then returns NaN, and samplers reject.
_LARGEST_LOG = 25.0


class Forward:
    """γ -> readout @ (the entries of R) − offset, for the conductivity liquid × exp(γ).

    The last three solves are kept, since derivatives are asked for where the model has just been.
    """

    def __init__(
        self,
        model: ElectrodeModel,
        space: IndependentSpace,
        liquid: Liquid,
        readout: Array,
        offset: Array | float = 0.0,
    ) -> None:
        self._model, self._liquid, self._space = model, liquid, space
        self._readout, self._offset = readout, offset
        self._last: list[tuple[Array, Array, Fields]] = []

    def __call__(self, field: Array) -> Array:
        if not np.abs(field).max() < _LARGEST_LOG:
            return np.full(len(self._readout), np.nan)
        return self._readout @ self._space.entries(self._solved(field)[1].transfer) - self._offset

    def vjp(self, field: Array, v: Array) -> Array:
        conductances, fields = self._solved(field)
        slopes = self._model.gradient(fields, self._space.weights(v @ self._readout))
        return (slopes * conductances)[: len(field)]

    def jacobian(self, field: Array) -> Array:
        conductances, fields = self._solved(field)
        slopes = self._model.jacobian(fields, self._space.basis)[:, : len(field)]
        return self._readout @ slopes * conductances[: len(field)]

    def along(self, field: Array, blocks: Blocks) -> Array:
        """The Jacobian times the blocks' columns."""
        conductances, fields = self._solved(field)
        scaled = ((cells, columns * conductances[cells, None]) for cells, columns in blocks)
        return self._readout @ self._model.along(fields, self._space.basis, scaled)

    def contact_jacobian(self, field: Array) -> Array:
        """The derivatives by each electrode's contact impedance."""
        fields = self._solved(field)[1]
        slopes = self._model.contact_jacobian(fields, self._space.basis)
        return -self._readout @ slopes / self._liquid.contact**2

    def _solved(self, field: Array) -> tuple[Array, Fields]:
        for known, conductances, fields in self._last:
            if np.array_equal(known, field):
                return conductances, fields
        conductances = self._liquid.conductances(self._model, field)
        fields = self._model.solve(conductances)
        self._last = [(field.copy(), conductances, fields), *self._last[:2]]
        return conductances, fields


@dataclass(frozen=True, eq=False)
class Tilted:
    """`base` plus `slopes` @ (γ − `about`). With `values`, those stand for `base` everywhere."""

    base: Forward
    about: Array
    slopes: Array
    values: Array | None = None

    def __call__(self, field: Array) -> Array:
        own = self.base(field) if self.values is None else self.values
        return own + self.slopes @ (field - self.about)

    def vjp(self, field: Array, v: Array) -> Array:
        return v @ self.slopes + (self.base.vjp(field, v) if self.values is None else 0)

    def jacobian(self, field: Array) -> Array:
        return self.slopes + (self.base.jacobian(field) if self.values is None else 0)

    def contact_jacobian(self, field: Array) -> Array:
        return self.base.contact_jacobian(field)


Model = Forward | Tilted

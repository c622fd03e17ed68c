"""The model of rods, as the prior of objects asks for it."""

import numpy as np

from splitmc._types import Array
from splitmc.models.eit.electrode_model import ElectrodeModel
from splitmc.models.eit.likelihood.calibration import Liquid
from splitmc.models.eit.likelihood.independent import IndependentSpace
from splitmc.models.eit.likelihood.tank_models import TankModels
from splitmc.models.eit.rods.disc import Disc
from splitmc.models.eit.rods.sheets import ORDERS_PER_MODE, Sheets, wall_fields
from splitmc.problems.objects.drawing import FINE_MODES
from splitmc.problems.objects.family import MODES, Solids
from splitmc.problems.objects.outlines import Points
from splitmc.problems.objects.scenes import Cast

_LEVEL_STEP = 0.02


class Rods:
    """The entries of the transfer matrix: the mesh's for the liquid, plus the objects' change.

    The liquid's part is a resistance in series with the contacts', matched about a `level`.
    """

    def __init__(
        self, models: TankModels, space: IndependentSpace, liquid: Liquid, level: float
    ) -> None:
        def entries(model: ElectrodeModel, field: float) -> Array:
            return space.entries(liquid.transfer(model, field))

        levels = level + _LEVEL_STEP * np.array([-1, 1])
        ends = np.array([entries(models.fine, each) for each in levels])
        ends += entries(models.model, 0.0) - entries(models.fine, 0.0)
        self.bulk, self.contacts = np.polyfit(np.exp(-levels), ends, 1)
        self.resistance, self.space = 1 / liquid.conductivity, space
        now = Liquid(liquid.conductivity * np.exp(level), liquid.contact)
        self.disc = Disc(models.tank, now, space.basis, ORDERS_PER_MODE * (MODES + FINE_MODES))

    def solve(
        self, kinds: tuple[int, ...], level: float, solids: Solids
    ) -> tuple[Array, Sheets | None]:
        """The entries less the contacts' part, and the sheets if there are any."""
        if not kinds:
            return np.exp(-level) * self.bulk, None
        with np.errstate(all="ignore"):
            sheets = Sheets(self.disc, kinds, solids)
        change = self.resistance * sheets.change[self.space.upper]
        return np.exp(-level) * (self.bulk + change), sheets


class RodResponse:
    """A `SceneResponse`: readout @ (the entries of R) − offset."""

    def __init__(self, rods: Rods, readout: Array, offset: Array | float = 0.0) -> None:
        self._rods, self._readout = rods, readout
        self._offset = offset - readout @ rods.contacts
        self._last: tuple[Cast, tuple[Array, Sheets | None]] | None = None

    def values(self, cast: Cast) -> Array:
        return self._readout @ self._solved(cast)[0] - self._offset

    def slopes(self, cast: Cast) -> Array:
        entries, sheets = self._solved(cast)
        rows = [-entries[None]]
        if sheets:
            a, b = self._rods.space.upper
            rows.append(self._scale(cast) * sheets.slopes()[..., a, b].reshape(-1, len(a)))
        return self._readout @ np.vstack(rows).T

    def pull_back(self, cast: Cast, v: Array) -> Array:
        (entries, sheets), by_entry = self._solved(cast), v @ self._readout
        if not sheets:
            return np.array([-by_entry @ entries])
        weights = self._rods.space.weights_in_basis(self._scale(cast) * by_entry)
        return np.append(-by_entry @ entries, sheets.pull_back(weights))

    def specks(self, cast: Cast, centres: Points) -> Array:
        disc, sheets, (a, b) = self._rods.disc, self._solved(cast)[1], self._rods.space.upper
        points = (centres - disc.centre) / disc.radius
        points /= np.maximum(np.abs(points) / 0.9, 1)
        fields = sheets.fields(points) if sheets else wall_fields(points, disc.drive.T)
        products = (fields[:, a] * fields[:, b].conj()).real
        return -self._scale(cast) / disc.radius**2 * self._readout @ products.T

    def _scale(self, cast: Cast) -> float:
        return float(self._rods.resistance * np.exp(-cast.level))

    def _solved(self, cast: Cast) -> tuple[Array, Sheets | None]:
        last = self._last
        if last is None or last[0] is not cast:
            self._last = last = cast, self._rods.solve(cast.kinds, cast.level, cast.solids)
        return last[1]

"""Current patterns, measurement patterns, and the order in which files list the voltages."""

from dataclasses import dataclass

import numpy as np

from splitmc._types import Array, Indices, Mask
from splitmc.errors import InputError
from splitmc.models.eit.geometry.tank import Recording

# The sign of a tool's first current, and of its first electrode in a measurement. pyEIT drives
# current into k and out of k + 1, and measures U[j + 1] − U[j]. EIDORS reverses both.
TOOL_SIGNS = {"eidors": (-1, 1), "pyeit": (1, -1)}
MAX_PATTERNS = 10_000

_FAINT = 0.2  # of the median voltage


@dataclass(frozen=True, eq=False)
class Protocol:
    """What was driven and measured.

    Attributes:
        currents: (L, P), in A.
        measurements: (L, M), the weights of the electrodes in each measurement.
        rotate: Whether each pattern's list starts at its driving electrode, not at number 1.
        listed: The measurement and the pattern of each value in a file, if it has only some.
    """

    currents: Array
    measurements: Array
    rotate: bool = False
    listed: tuple[Indices, Indices] | None = None

    @property
    def shape(self) -> tuple[int, int]:
        return self.measurements.shape[1], self.currents.shape[1]

    @property
    def driven(self) -> Mask:
        """(M, P), which measurements use an electrode that carries current."""
        return in_use(self.measurements).T.astype(float) @ in_use(self.currents) > 0

    @property
    def few_driven(self) -> Mask:
        """(P,), which patterns drive fewer than half of the electrodes."""
        return 2 * in_use(self.currents).sum(axis=0) < len(self.currents)

    @property
    def can_rotate(self) -> bool:
        """Whether each pattern drives a pair, and each electrode has one measurement."""
        count, measurements = self.measurements.shape
        in_pairs = np.all(in_use(self.currents).sum(axis=0) == 2)
        return count == measurements and bool(in_pairs) and not self.listed

    def voltages(self, transfer: Array) -> Array:
        """(M, P), for the transfer matrix R in U = R I."""
        return self.measurements.T @ transfer @ self.currents

    def order(self, *, with_driven: bool) -> tuple[Indices, Indices]:
        """The measurement and the pattern of each value in a file, pattern after pattern."""
        pattern, measurement = np.indices(self.shape[::-1])
        if self.rotate:
            measurement = (measurement + self._starts()[:, None]) % self.shape[0]
        if self.listed:
            measurement, pattern = self.listed
        kept = with_driven | ~self.driven[measurement, pattern]
        return measurement[kept], pattern[kept]

    def table_shape(self, *, with_driven: bool) -> tuple[int, int] | None:
        """The shape of a file's table, or None where its columns would differ in length."""
        rows = np.bincount(self.order(with_driven=with_driven)[1], minlength=self.shape[1])
        return (int(rows[0]), len(rows)) if np.all(rows == rows[0]) else None

    def arrange(self, values: Array, *, with_driven: bool) -> Array:
        """(..., M, P), from each frame's values, pattern after pattern. The rest is NaN."""
        voltages = np.full(values.shape[:-1] + self.shape, np.nan)
        measurement, pattern = self.order(with_driven=with_driven)
        places = measurement * self.shape[1] + pattern
        voltages[..., measurement, pattern] = values
        for place in np.flatnonzero(np.bincount(places) > 1):  # A list may repeat a measurement.
            voltages[..., *divmod(place, self.shape[1])] = values[..., places == place].mean(-1)
        return voltages

    def _starts(self) -> Indices:
        """Each pattern's driving electrode: the source, or the sink where sinks count 0, 1, 2."""
        sinks = self.currents.argmin(axis=0)
        return sinks if np.array_equal(sinks, np.arange(len(sinks))) else self.currents.argmax(0)


def protocol_of(recording: Recording) -> Protocol:
    return Protocol(recording.currents, recording.measurements)


def in_use(weights: Array) -> Mask:
    """Which electrodes take part in each column."""
    return np.abs(weights) > 1e-6 * np.abs(weights).max(axis=0)


def ground_of(protocol: Protocol, made: Mask) -> Array:
    """(M, P): the unit vector along which the ground moves each pattern's voltages, or zeros."""
    sums = protocol.measurements.sum(axis=0)
    sums[np.abs(sums) <= 1e-6 * np.abs(protocol.measurements).sum(axis=0)] = 0
    ground = sums[:, None] * made
    return ground / np.maximum(np.linalg.norm(ground, axis=0), 1e-300)


def is_clear(predicted: Array, made: Mask) -> Mask:
    """Which voltages lie so far from zero that their signs and their ratios can be trusted."""
    return made & (np.abs(predicted) > _FAINT * np.median(np.abs(predicted[made])))


def pairs(count: int, skip: int = 0) -> Array:
    """(L, L): column k is 1 at electrode k, and −1 at the electrode `skip` + 1 further on."""
    return np.eye(count) - np.roll(np.eye(count), skip + 1, axis=0)


def trigonometric(count: int) -> Array:
    """(L, L − 1): cos kθ for k = 1 ... L/2, then sin kθ, where θ = 2π(l − 1)/L at electrode l."""
    phases = 2 * np.pi / count * np.outer(np.arange(count), np.arange(1, count // 2 + 1))
    return np.hstack([np.cos(phases), np.sin(phases)])[:, : count - 1]


def imbalanced(currents: Array) -> Mask:
    """Which patterns miss a sum of zero by more than the rounding of a typed table explains.

    Each entry may be off by half a unit of the table's last digit, up to 1 % of the pattern's
    Σ|I| in all. Measured currents, which have all their digits, are allowed 0.1 %.
    """
    total = np.abs(currents).sum(axis=0)
    steps = 10.0 ** (np.floor(np.log10(total.max() or 1.0)) - np.arange(7))
    step = next((s for s in steps if np.allclose(currents / s, np.rint(currents / s), 0, 1e-6)), 0)
    rounding = 0.49 * step * np.count_nonzero(currents, axis=0)
    return np.abs(currents.sum(axis=0)) > np.clip(rounding, 1e-3 * total, 1e-2 * total)


def balanced(currents: Array, where: str) -> Array:
    """Return currents whose patterns sum to zero exactly. Idle electrodes stay idle."""
    sums, total = currents.sum(axis=0), np.abs(currents).sum(axis=0)
    if not total.all():
        raise InputError(
            f"{where}: pattern {total.argmin() + 1} drives no current. Remove it, and its voltages."
        )
    if (bad := np.flatnonzero(imbalanced(currents))).size:
        raise InputError(
            f"{where}: the currents of pattern {bad[0] + 1} sum to {sums[bad[0]]:.4g}, not to "
            "zero. All current that enters the tank must leave it: give one column for each "
            "pattern, with the returning current as a negative number."
        )
    return currents - np.abs(currents) * sums / total

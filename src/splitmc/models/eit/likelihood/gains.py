"""A gain for each channel: what an even tank gives, over what the reference reads.

With these factors the data are in effect the ratios to the reference. An instrument's gains cancel
in them, and so does most of a wrong shape, of the third dimension and of uneven tissue. But an
offset cancels only in a difference, so the data decide between the two.
"""

from dataclasses import dataclass, replace

import numpy as np

from splitmc._types import Array
from splitmc.models.eit.geometry.solid.tank import SolidTank
from splitmc.models.eit.geometry.tank import Recording
from splitmc.models.eit.inputs.protocols import Protocol, ground_of, is_clear, pairs, protocol_of
from splitmc.models.eit.likelihood.independent import IndependentSpace

_SLIGHT, _GROSS = 0.03, 0.1  # spreads of the log gains
_OF_CHANNELS = 0.2  # Below this, a misfit is the body's.
_ALL_CHANNELS = 0.8  # Above this, none of it is.
_SPOILED = 0.5  # the disagreement at which ratios have spoiled a change
_WIDEST = 30.0
_LEAST_KEPT = 0.85


@dataclass(frozen=True, eq=False)
class Gains:
    """The map from (..., M, P) voltages to those of an instrument without gains.

    Attributes:
        mixing: Takes electrodes' voltages to the differences of neighbours, or is None.
        factors: (M, P), on the mixed voltages. NaN leaves one out.
        spread: That of the log gains.
        of_channels: How far the reference's misfit breaks reciprocity: near 0 where the body is its
            cause, and near 1 where the instrument is.
        shape_spread: The part of it that a wrong shape may have caused. It leaves out how voltages
            fall off in three dimensions, and what breaks reciprocity.
    """

    mixing: Array | None
    factors: Array
    spread: float
    of_channels: float
    shape_spread: float

    def of_voltages(self, voltages: Array) -> Array:
        return _mixed(voltages, self.mixing) * self.factors

    def of_recording(self, recording: Recording) -> Recording:
        weights = _mixed_weights(recording, self.mixing)
        return replace(
            recording, measurements=weights, voltages=self.of_voltages(recording.voltages)
        )

    def suit(self, recording: Recording, reference: Recording) -> bool:
        """Whether ratios describe the change better than differences do."""
        plain = replace(self, factors=self.factors * 0 + 1)
        with_gains, without = (each.disagreement(recording, reference) for each in (self, plain))
        if self.spread > _GROSS and self.of_channels < _OF_CHANNELS:
            return with_gains <= max(2 * without, _SPOILED)
        return 1.2 * with_gains < without

    def disagreement(self, recording: Recording, reference: Recording) -> float:
        """How far the change is from reciprocal. It is 0 where the protocol cannot show that."""
        frame = self.of_recording(recording)
        change = frame.voltages - self.of_voltages(reference.voltages)
        return IndependentSpace(frame, ~np.isnan(change)).disagreement(change)


def channel_gains(reference: Recording, even: Array) -> Gains | None:
    """None where the reference is much like the voltages of an `even` tank, or has other signs."""
    mixing = _to_neighbours(reference)
    measured, model = _mixed(reference.voltages, mixing), _mixed(even, mixing)
    weights = _mixed_weights(reference, mixing)
    protocol, made = Protocol(reference.currents, weights), ~np.isnan(measured + model)
    if made.sum() < 20 or ground_of(protocol, made).any():
        return None
    clear = is_clear(model, made)
    gains = np.divide(measured, model, out=np.full(made.shape, np.nan), where=clear)
    if np.sum(gains > 0) < _LEAST_KEPT * clear.sum():
        return None
    gains /= np.median(gains[gains > 0])
    kept = (gains > 1 / _WIDEST) & (gains < _WIDEST)
    logs, sizes = np.log(gains[kept]), np.log(np.abs(model[kept]))
    if (spread := float(logs.std())) < _SLIGHT:
        return None
    trend = np.column_stack([np.ones(len(logs)), sizes])
    scatter = (logs - trend @ np.linalg.lstsq(trend, logs)[0]).var()
    frame = replace(reference, measurements=weights)
    own = IndependentSpace(frame, kept).disagreement(model * (gains - 1))
    shape_spread = float(np.sqrt(scatter * max(1 - (own / _ALL_CHANNELS) ** 2, 0)))
    return Gains(mixing, np.where(kept, 1 / gains, np.nan), spread, own, shape_spread)


def _to_neighbours(recording: Recording) -> Array | None:
    """For electrodes that are read against one ground or their mean: neighbours' differences."""
    weights, tank = recording.measurements, recording.tank
    alone = weights - np.median(weights, axis=1, keepdims=True)
    if alone.shape != (tank.count,) * 2 or not np.allclose(alone, np.eye(tank.count)):
        return None
    if isinstance(tank, SolidTank) and protocol_of(recording).driven.mean() > 0.5:
        return None  # Waves over a surface pass through zero in too many such differences.
    return np.eye(tank.count)[:, tank.order] @ pairs(tank.count)


def _mixed_weights(recording: Recording, mixing: Array | None) -> Array:
    return recording.measurements if mixing is None else recording.measurements @ mixing


def _mixed(voltages: Array, mixing: Array | None) -> Array:
    if mixing is None:
        return voltages
    return voltages[..., mixing.argmax(axis=0), :] - voltages[..., mixing.argmin(axis=0), :]

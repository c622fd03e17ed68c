"""Voltages that an instrument has spoiled in a known way: without signs, overloaded or astray."""

from dataclasses import replace

import numpy as np

from splitmc._types import Array, Mask
from splitmc.errors import InputError
from splitmc.models.eit.checks.misfit import HomogeneousTank
from splitmc.models.eit.geometry.tank import Recording
from splitmc.models.eit.inputs.protocols import ground_of, in_use, is_clear, protocol_of
from splitmc.models.eit.likelihood.independent import IndependentSpace

_SAME_CURRENT = 0.05  # Instruments that measure their current find it a little different each time.
_ASTRAY, _MENDED = 0.03, 10.0  # a share of the change, and the factor by which it must fall
_TOO_LOW = 0.35  # of what a driven electrode with a perfect contact would read


def looks_unsigned(tank: HomogeneousTank, recording: Recording) -> bool:
    """Whether no voltage is negative, though the protocol gives both signs."""
    protocol, made = protocol_of(recording), recording.made
    predicted = tank.predict(protocol)
    if ground_of(protocol, made).any() or not (clear := is_clear(predicted, made)).any():
        return False
    return bool(recording.voltages[made].min() >= 0 and 0.03 < np.mean(predicted[clear] < 0) < 0.97)


def with_signs(tank: HomogeneousTank, recording: Recording) -> Recording:
    """Magnitudes with the signs of a homogeneous tank. Those of doubtful sign are left out."""
    protocol, made = protocol_of(recording), recording.made
    if ground_of(protocol, made).any():
        raise InputError(
            f"{recording.source} holds magnitudes against an unknown ground, whose signs cannot be "
            "restored. Export signed voltages (the real part), or differences between electrodes."
        )
    predicted = tank.predict(protocol)
    clear = is_clear(predicted, made)
    voltages = np.where(clear, np.abs(recording.voltages) * np.sign(predicted), np.nan)
    note = "The voltages are magnitudes, so their signs were taken from the model."
    if faint := np.sum(made & ~clear):
        note += f" {faint:,} lie too near zero for that, and were left out."
    notes = (*recording.notes, *[note] * bool(faint or not recording.magnitudes))
    return replace(recording, voltages=voltages, notes=notes, magnitudes=False)


def is_overloaded(tank: HomogeneousTank, recording: Recording) -> bool:
    """Whether the driven electrodes read what no contact impedance explains, unlike the others.

    A contact can only add to such a voltage. An overloaded amplifier gives less, the wrong sign,
    one value throughout, or nonsense.
    """
    protocol, made = protocol_of(recording), recording.made
    telling = made & protocol.few_driven
    quiet, driven = telling & ~protocol.driven, telling & protocol.driven
    if quiet.sum() < made.sum() / 4 or not driven.any():
        return False
    ground = ground_of(protocol, quiet)
    reach = protocol.measurements.sum(axis=0)
    lift = reach[:, None] / np.maximum(reach @ ground, 1e-300) * ground.any(axis=0)
    data, model = (
        values - lift * (ground * np.where(quiet, values, 0)).sum(axis=0)
        for values in (recording.voltages, tank.predict(protocol))
    )
    sign = np.sign(np.vdot(np.sign(data[quiet]), model[quiet]))
    whole = tank.misfit(protocol, sign * recording.voltages)
    large = driven & (np.abs(model) > 2 * np.median(np.abs(model[quiet])))
    if whole.compressed > 0.85 or not (sign and large.any()):
        return False
    sizes = np.abs(data[large])
    too_low = np.mean(sign * data[large] / (whole.resistance * model[large]) < _TOO_LOW) > 0.3
    railed = np.mean(np.abs(recording.voltages[large]) > 0.98 * sizes.max()) > 0.8
    return bool(
        too_low
        or (railed and whole.squares > 0.15)
        or whole.squares > max(0.6, 2 * whole.compressed)
    )


def without_driven(recording: Recording) -> Recording:
    driven = protocol_of(recording).driven
    note = (
        f"The {np.sum(recording.made & driven):,} voltages on driven electrodes were left out: no "
        "contact impedance explains them, as when the amplifiers overload."
    )
    return _without(recording, driven, note)


def at_currents_of(other: Recording, recording: Recording) -> Recording:
    """The frame scaled to another's currents, if each pattern differs only slightly in strength."""
    if recording.currents is other.currents or recording.currents.shape != other.currents.shape:
        return recording
    factors = np.abs(other.currents).sum(axis=0) / np.abs(recording.currents).sum(axis=0)
    alike = np.allclose(
        recording.currents * factors, other.currents, 0, 1e-6 * other.currents.max()
    )
    if not (alike and 1e-6 < np.abs(factors - 1).max() < _SAME_CURRENT):
        return recording
    return replace(recording, currents=other.currents, voltages=recording.voltages * factors)


def without_stray(recording: Recording, reference: Recording) -> Recording:
    """The frame without an electrode that alone keeps the change from being reciprocal."""
    change = recording.voltages - reference.voltages
    space = IndependentSpace(recording, ~np.isnan(change))
    if (worst := stray_electrode(recording, space, change, _ASTRAY)) is None:
        return recording
    others = np.where(uses_of(recording)[worst], np.nan, change)
    before = space.disagreement(change)
    after = IndependentSpace(recording, ~np.isnan(others)).disagreement(others)
    if not 0 < after < before / _MENDED:
        return recording
    note = (
        f"The voltages that use electrode {worst + 1} were left out: they disagree with each other "
        f"{before / after:.0f} times as much as the rest do, as when its contact is bad."
    )
    return _without(recording, np.isnan(others), note)


def stray_electrode(
    recording: Recording, space: IndependentSpace, voltages: Array, least: float
) -> int | None:
    """That whose voltages hold nearly all of a disagreement above the share `least`."""
    voltages = space.ungrounded(voltages)
    squares = space.unexplained(voltages) ** 2
    if squares.sum() <= least**2 * np.sum(voltages**2):
        return None
    uses = uses_of(recording)
    held = (uses * squares).sum(axis=(1, 2)) / squares.sum()
    worst = int(held.argmax())
    return None if held[worst] < 0.85 or uses[worst][space.made].mean() > 0.4 else worst


def uses_of(frame: Recording) -> Mask:
    """(electrode, M, P): which voltages each takes part in."""
    return in_use(frame.measurements)[:, :, None] | in_use(frame.currents)[:, None]


def _without(recording: Recording, gone: Mask, note: str) -> Recording:
    voltages = np.where(gone, np.nan, recording.voltages)
    return replace(recording, voltages=voltages, notes=(*recording.notes, note))

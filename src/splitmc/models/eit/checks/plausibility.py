"""Checks that voltages fit their set-up, before any time is spent on them.

A wrong order or sign still gives a picture, and a confident one. So the voltages are compared with
those of a homogeneous tank, as they stand and after each of the usual mistakes is undone. Objects
in the tank spoil all these fits alike, whereas a mistake spoils all but one.
"""

from dataclasses import replace
from functools import cache

import numpy as np

from splitmc._types import Array
from splitmc.errors import InputError
from splitmc.models.eit.checks.misfit import HomogeneousTank, Misfit, ungrounded
from splitmc.models.eit.checks.mistakes import MAGNITUDES, Repair, repairs
from splitmc.models.eit.geometry.tank import Recording
from splitmc.models.eit.inputs.protocols import Protocol, protocol_of
from splitmc.models.eit.likelihood.independent import IndependentSpace

_CLOSE = 0.05  # A misfit below this needs no explanation.
_HOPELESS = 0.85  # One above this, in both measures, is no tank's.
_BETTER = 0.6  # A repair must cut a misfit to this share.
_PLAIN = 0.25  # A repair that leaves more must also restore reciprocity.
_FEWEST_ELECTRODES = 6  # With fewer, an object can pass for a mistake in the order.
_GROSS_FACTOR = 20.0
# From deionised water that has stood in air to hot brine, in S/m; and the depths that tanks have.
_CONDUCTIVITIES = (5e-5, 70.0)
_DEPTHS = (2e-3, 1.0)

_SIGN = (
    "their sign is reversed. Check which way the current flows and the differences are taken: "
    '"adjacent" is each electrode minus the next, and protocol = "pyeit" or "eidors" has the '
    "other sign"
)
_NOTHING_ALIKE = (
    "They look nothing like those of such a tank, and none of the usual mistakes explains it. "
    "Check the order of the values (pattern after pattern), the current patterns, and the "
    "numbering of the electrodes. If each channel has a gain of its own, give a reference, and "
    "--trust-setup if the change is too small to confirm that"
)
_UNITS = "Check current_unit, voltage_unit and amplitude in the set-up file"


class UnlikeError(InputError):
    """Voltages that are nothing like a tank's, for no reason that can be named."""


def check_signal(recording: Recording) -> None:
    voltages, made = recording.voltages, recording.made
    peak = np.abs(ungrounded(protocol_of(recording), voltages, made)).max()
    if peak <= 1e-12 * np.abs(voltages[made]).max(initial=0):
        raise InputError(
            f"{recording.source} holds no signal: its voltages are all zero or missing, or equal "
            "within each pattern. Check the instrument and the export."
        )


def check_fit(
    recording: Recording, transfer: Array, background: float | None = None, units: bool = True
) -> None:
    """Raise an InputError that names the likely cause where the voltages do not fit the set-up.

    Args:
        recording: One that has passed `check_signal`.
        transfer: (L, L), R in U = R I for the homogeneous tank at a sheet conductivity of 1 S.
        background: The conductivity that the user states, in S/m (S where the depth is unknown).
            It takes the place of the range of liquids in the check of the `units`.
    """
    tank = HomogeneousTank(transfer)
    stated = tank.misfit(protocol_of(recording), recording.voltages)
    if stated.squares > _CLOSE and (cause := _cause(tank, recording, stated)):
        kind = UnlikeError if cause == _NOTHING_ALIKE else InputError
        raise kind(f"The voltages in {recording.source} do not fit the set-up. {cause}.")
    if units:
        drive = stated.resistance * np.ptp(transfer @ recording.currents, axis=0).max()
        _check_units(recording, 1 / stated.resistance, drive, background)


def has_plain_mistake(tank: HomogeneousTank, recording: Recording) -> bool:
    """Whether another order or protocol explains all the voltages, with the signs they have."""
    stated = tank.misfit(protocol_of(recording), recording.voltages)
    return any(
        after.squares < _PLAIN and repair.cause != MAGNITUDES
        for repair, after in _repaired(tank, recording, stated)
    )


def check_pair(recording: Recording, reference: Recording) -> None:
    """Raise an InputError unless both are of one tank and protocol, and in one unit and sign."""
    both = f"{recording.source} and the reference {reference.source}"
    a, b = recording.tank, reference.tank
    for what, first, second in (
        ("tanks", a.places, b.places),
        ("current patterns", recording.currents, reference.currents),
        ("measurement patterns", recording.measurements, reference.measurements),
    ):
        if first.shape != second.shape or np.abs(first - second).max() > 1e-6 * np.abs(first).max():
            raise InputError(
                f"{both} have different {what}. Give a reference from the same tank, measured in "
                "the same way."
            )
    made = ~np.isnan(recording.voltages + reference.voltages)
    protocol = protocol_of(recording)
    data, base = (ungrounded(protocol, r.voltages, made)[made] for r in (recording, reference))
    if not (data.any() and base.any()):
        raise InputError(
            f"{both} have no signal in common. Check both for zeros and missing values."
        )
    large = np.abs(base) >= np.median(np.abs(base[base != 0]))
    factor = np.median(data[large] / base[large])
    if factor < 0 and data @ base < 0:
        raise InputError(f"{both} differ in sign or in order. Save both in the same way.")
    if _is_gross(np.abs(data).sum() / np.abs(base).sum()) and _is_gross(factor):
        raise InputError(
            f"{both} differ by a factor of about {factor:.3g}. Save both in the same unit, and "
            "measure both with the same current and liquid."
        )


def _is_gross(ratio: float) -> bool:
    return not 1 / _GROSS_FACTOR < ratio < _GROSS_FACTOR


def _cause(tank: HomogeneousTank, recording: Recording, stated: Misfit) -> str | None:
    """The repair that explains the misfit, or else a verdict on a hopeless one."""
    protocol, voltages = protocol_of(recording), recording.voltages
    physical = cache(lambda: _is_physical(tank, recording))
    for repair, after in _repaired(tank, recording, stated)[:4]:
        # A body is far from an even disc, so a loose fit counts if physics is on its side alone.
        if min(after[:2]) < _PLAIN or (
            _is_physical(tank, _as_repaired(recording, repair), after) and not physical()
        ):
            return f"Most likely {repair.cause}"
    if _agreement(tank, protocol, voltages) < -0.9:
        return f"Most likely {_sign(voltages)}"
    if min(stated[:2]) > _HOPELESS and stated.freedom >= 20 and not physical():
        return _NOTHING_ALIKE
    return _stray_pattern(tank, protocol, voltages)


def _repaired(
    tank: HomogeneousTank, recording: Recording, stated: Misfit
) -> list[tuple[Repair, Misfit]]:
    """The repairs that cut the misfit, each with what is left of it, the likeliest first."""
    protocol, voltages = protocol_of(recording), recording.voltages
    best = 1.0
    found: list[tuple[Repair, Misfit]] = []
    candidates = [Repair("", protocol, voltages)]
    if len(protocol.currents) >= _FEWEST_ELECTRODES:
        candidates += repairs(protocol, voltages, tank.predict(protocol))
    for text, other, values in candidates:
        reverse = _agreement(tank, other, values) < 0
        if not (text or reverse):
            continue
        signed = -values if reverse else values
        misfit = tank.misfit(other, signed)
        # A repair with a reversed sign is two mistakes, and a later one is a rarer mistake.
        share = _share(misfit, stated)
        if text and reverse:
            share, text = 1.2 * share, f"{text}. With that, their sign is reversed too"
        if share < 0.9 * best:
            repair = Repair(text or _sign(voltages), other, signed)
            best, found = share, [(repair, misfit), *found]
    return found


def _as_repaired(recording: Recording, repair: Repair) -> Recording:
    currents, measurements = repair.protocol.currents, repair.protocol.measurements
    return replace(
        recording, currents=currents, measurements=measurements, voltages=repair.voltages
    )


def _sign(voltages: Array) -> str:
    unsigned = np.nanmin(voltages) >= 0
    return _SIGN + ". If the instrument stores no signs, set magnitudes = true" * bool(unsigned)


def _agreement(tank: HomogeneousTank, protocol: Protocol, voltages: Array) -> float:
    """From 1 where all signs are those of a homogeneous tank, to −1 where none is."""
    made = ~np.isnan(voltages)
    data, model = (ungrounded(protocol, v, made) for v in (voltages, tank.predict(protocol)))
    return float(np.vdot(np.sign(data), model) / (np.abs(model).sum() or 1.0))


def _share(repaired: Misfit, stated: Misfit) -> float:
    """What is left of the misfit after a repair, or infinity if the repair does not convince."""
    before = np.array(stated[:2])
    after = np.maximum(repaired[:2], _CLOSE / 2)
    shares = after / np.maximum(before, _CLOSE / 2)
    # Among few values, some repair fits by chance.
    needed = min(_BETTER, np.exp(-6 / max(repaired.freedom, 1)))
    convinces = np.any((shares < needed) & (after < _HOPELESS)) and shares.max() < 1.1
    return float(np.sqrt(shares.prod())) if convinces else np.inf


def _is_physical(tank: HomogeneousTank, recording: Recording, misfit: Misfit | None = None) -> bool:
    """Whether the voltages show what no object can change: reciprocity, and most of their signs.

    Where the protocol cannot show reciprocity, a fair `misfit` stands in for it.
    """
    space = IndependentSpace(recording, recording.made)
    data = space.ungrounded(recording.voltages)
    values = data[space.made]
    reciprocal = space.disagreement(data) ** 2 * np.mean(values**2) < 0.1 * values.var()
    if not space.shows_errors:
        reciprocal = misfit is not None and min(misfit[:2]) < _BETTER
    predicted = tank.predict(protocol_of(recording))
    agreement = np.vdot(data, np.sign(space.ungrounded(predicted))) / np.abs(data).sum()
    return bool(reciprocal and agreement > 0.7)


def _stray_pattern(tank: HomogeneousTank, protocol: Protocol, voltages: Array) -> str | None:
    """Find a pattern whose voltages are unlike its own prediction, and very like another."""
    made, predicted = ~np.isnan(voltages), tank.predict(protocol)
    data = ungrounded(protocol, voltages, made)
    for pattern in np.flatnonzero(made.sum(axis=0) >= 10):
        mask = np.broadcast_to(made[:, [pattern]], made.shape)
        models = ungrounded(protocol, predicted, mask)
        sizes = np.linalg.norm(models, axis=0) * np.linalg.norm(data[:, pattern])
        cosines = data[:, pattern] @ models / np.maximum(sizes, 1e-300)
        if cosines[pattern] < -0.9:
            return f"The sign of pattern {pattern + 1} is reversed. Check its currents"
        if cosines[pattern] < 0.3 and cosines.max() > 0.95:
            return (
                f"Those of pattern {pattern + 1} look like those of pattern "
                f"{cosines.argmax() + 1}. Check the order of the patterns"
            )
    return None


def _check_units(
    recording: Recording, sheet: float, drive: float, background: float | None
) -> None:
    """`drive` is the largest voltage between two electrodes that the data imply."""
    depth = recording.tank.depth
    conductivity, unit = (sheet / depth, "S/m") if depth else (sheet, "S")
    low, high = np.multiply(_CONDUCTIVITIES, 1 if depth else _DEPTHS)
    found = f"The voltages in {recording.source} imply a conductivity of {conductivity:.2g} {unit}"
    remedy = (
        f"Most likely a unit is wrong. {_UNITS}. If they are right, state the conductivity "
        "with --background."
    )
    if background is not None:
        if _is_gross(conductivity / background):
            raise InputError(
                f"{found}, far from the stated {background:g} {unit}. {_UNITS}, and the unit of "
                "--background."
            )
    elif not low <= conductivity <= high:
        raise InputError(f"{found}, outside the range from deionised water to brine. {remedy}")
    # Pure water and brine are possible, but no instrument drives the one so hard or the other so
    # gently: these are mV read as V, or the reverse.
    elif (drive > 50 and conductivity < (2e-3 if depth else 5e-5)) or (
        drive < 0.01 and depth and conductivity > 10
    ):
        raise InputError(f"{found}, and {drive:.3g} V between the driven electrodes. {remedy}")

"""The usual ways in which a voltage file and its set-up disagree, each as a repair to try."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from splitmc._types import Array
from splitmc.models.eit.inputs.protocols import Protocol, pairs, trigonometric

MAGNITUDES = "they are magnitudes, without their signs. Export signed voltages (the real part)"


class Repair(NamedTuple):
    """What may be wrong, with its remedy, and the protocol and voltages if it were so."""

    cause: str
    protocol: Protocol
    voltages: Array


def repairs(protocol: Protocol, voltages: Array, predicted: Array) -> Iterator[Repair]:
    """Yield the repairs that apply, the plainest first. `predicted` is for a homogeneous tank."""
    if np.nanmin(voltages) >= 0:
        yield Repair(MAGNITUDES, protocol, voltages * np.sign(predicted))
    with_driven = not np.isnan(voltages[protocol.driven]).all()
    values = voltages[protocol.order(with_driven=with_driven)]
    yield from _rotations(protocol, voltages, with_driven)
    for cause, reordered in _orders(values, protocol.table_shape(with_driven=with_driven)):
        yield Repair(cause, protocol, protocol.arrange(reordered, with_driven=with_driven))
    for cause, other in _protocols(protocol):
        for driven in dict.fromkeys([with_driven, not with_driven]):
            if len(other.order(with_driven=driven)[0]) == len(values):
                yield Repair(cause, other, other.arrange(values, with_driven=driven))


def _rotations(protocol: Protocol, voltages: Array, with_driven: bool) -> Iterator[Repair]:
    if not protocol.can_rotate:
        return
    fixed, rotating = protocol, replace(protocol, rotate=True)
    for stated, true, cause in (
        (fixed, rotating, "starts at its driving electrode. Set rotate = true"),
        (rotating, fixed, "starts at electrode 1, not at the driving one. Remove rotate = true"),
    ):
        values = voltages[stated.order(with_driven=with_driven)]
        repaired = true.arrange(values, with_driven=with_driven)
        yield Repair(f"the order of each pattern's measurements {cause}", protocol, repaired)


def _orders(values: Array, shape: tuple[int, int] | None) -> Iterator[tuple[str, Array]]:
    if shape is not None:
        remedy = "Save a table of measurements x patterns, or one column, pattern after pattern"
        table = values.reshape(shape[::-1])
        yield (
            f"their order is transposed: measurement after measurement. {remedy}",
            values.reshape(shape).T.ravel(),
        )
        yield (
            f"a column was folded into a table in the wrong order, by rows. {remedy}",
            table.T.ravel(),
        )
        yield (
            "each pattern's measurements are in reverse order. Turn them round",
            table[:, ::-1].ravel(),
        )
        yield "the patterns are in reverse order. Turn them round", table[::-1].ravel()
    yield "the values are in reverse order. Turn them round", values[::-1]


def _protocols(protocol: Protocol) -> Iterator[tuple[str, Protocol]]:
    currents, measurements = protocol.currents, protocol.measurements
    count, amplitude = len(currents), np.abs(currents).max()
    drive_sign, measure_sign = _sign_of_pairs(currents / amplitude), _sign_of_pairs(measurements)
    skips = range(count - 1)

    def meters(skip: int) -> Array:
        return measure_sign * pairs(count, skip)[:, : measurements.shape[1]]

    if measurements.shape[1] >= count - 1:
        kinds = {
            'are one for each electrode. Set voltages = "electrodes"': np.eye(count),
            'are differences of neighbours. Set voltages = "adjacent"': pairs(count),
        }
        for cause, other in kinds.items():
            yield f"they {cause}", Protocol(currents, other[:, : measurements.shape[1]])
    if drive_sign:
        for skip in skips:
            drives = amplitude * drive_sign * pairs(count, skip)[:, : currents.shape[1]]
            if measure_sign:
                both = Protocol(drives, meters(skip))
                cause = (
                    f"drive and measurement pairs both skip {skip} electrodes. "
                    f"Set skip = {skip} and measure_skip = {skip}"
                )
                yield cause, both
                yield f"{cause}, and rotate = true", replace(both, rotate=both.can_rotate)
            cause = f"the drive pairs skip {skip} electrodes. Set skip = {skip}"
            yield cause, Protocol(drives, measurements)
    if measure_sign:
        for skip in skips:
            cause = f"the measurement pairs skip {skip} electrodes. Set measure_skip = {skip}"
            yield cause, Protocol(currents, meters(skip))
    if currents.shape == (count, count - 1) and protocol.driven.all():
        waves, turns = amplitude * trigonometric(count), np.arange(count - 1)
        remedy = "Give the currents as a table"
        alternating = waves[:, turns // 2 + turns % 2 * (count // 2)]
        yield (
            f"the order of the patterns is cos, sin, cos, sin. {remedy}",
            Protocol(alternating, measurements),
        )
        yield (
            "the order of the patterns is all cosines, then all sines. "
            'Set currents = "trigonometric"',
            Protocol(waves, measurements),
        )
    if currents.shape == (count, count):
        yield (
            "the table of currents is transposed. Give it as electrodes x patterns",
            Protocol(currents.T, measurements),
        )

    remedy = "Number the electrodes alike for both, and check the order of the rows"
    for shift in sorted(range(-(count // 2), count - count // 2), key=abs):
        if shift:
            cause = (
                f"the currents are numbered {abs(shift)} further round the tank than the voltages"
            )
            yield f"{cause}. {remedy}", Protocol(np.roll(currents, shift, axis=0), measurements)
        cause = "currents and voltages number the electrodes in opposite directions"
        yield (
            f"{cause}. {remedy}",
            Protocol(np.roll(currents[::-1], shift + 1, axis=0), measurements),
        )


def _sign_of_pairs(patterns: Array) -> float:
    """The sign of patterns that move one pair round the tank, and 0 for any others."""
    count, columns = patterns.shape
    sign, skip = np.sign(patterns[0, 0]), int(np.abs(patterns[1:, 0]).argmax())
    is_pairs = columns <= count and np.allclose(patterns, sign * pairs(count, skip)[:, :columns])
    return sign if is_pairs else 0.0

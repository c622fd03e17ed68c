"""Voltage files: instruments' own, those of the KTC2023 and KIT4 tanks, and any tables."""

import os
from collections.abc import Iterable
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from splitmc._types import Array
from splitmc.errors import InputError
from splitmc.files.arrays import dense_numbers, load
from splitmc.files.limits import shape_text
from splitmc.files.paths import PathLike, existing_file, split_source
from splitmc.files.variables import READERS, choose_variable, read_variables
from splitmc.models.eit.geometry.boundary import circle
from splitmc.models.eit.geometry.tank import Recording, Tank
from splitmc.models.eit.inputs.instruments import reading
from splitmc.models.eit.inputs.protocols import Protocol, balanced, in_use
from splitmc.models.eit.inputs.setup import Setup
from splitmc.models.eit.inputs.setup_file import as_setup


class _KnownTank(NamedTuple):
    """A tank whose files hold currents in mA and voltages in V. Electrode 1 is at the top."""

    name: str
    currents: tuple[str, ...]
    measurements: str
    electrodes: int
    radius: float
    width: float
    depth: float | None
    direction: int


_VOLTAGES = ("Uel", "Uelref")
_KNOWN_TANKS = (
    _KnownTank("KTC2023", ("Inj", "Injref"), "Mpat", 32, 0.115, 0.115 * np.pi / 32, None, 1),
    _KnownTank("KIT4", ("CurrentPattern",), "MeasPattern", 16, 0.14, 0.025, 0.07, -1),
)


def read_recordings(path: PathLike, setup: Setup | PathLike | None = None) -> list[Recording]:
    """Read a voltage file, and return one recording for each frame in it.

    Args:
        path: A file, `FILE:variable`, or an instrument's folder.
        setup: A set-up or its file. KTC2023 and KIT4 files need none.
    """
    name, variable = split_source(path)
    setup = as_setup(setup)
    file = Path(os.path.expanduser(name))
    if not os.path.isdir(file):
        existing_file(file, "voltages")
    if variable is None and reading.is_instruments(file):
        return reading.read_instrument(file, str(path), setup)
    if setup is None:
        variables = read_variables(file) if file.suffix.lower() in READERS else {}
        setup = _known_setup(file, variables, variable)
        stored = choose_variable(variables, variable, _VOLTAGES, file, "voltages")
    else:
        stored = load(path, "voltages", _VOLTAGES, one_column=True, real_part=True)
    label = f"{file.stem}-{variable}" if variable else file.stem
    return setup.frames(stored, label, str(path), f"{path} (voltages)")


def drop_electrodes(recording: Recording, numbers: Iterable[int]) -> Recording:
    """Return a recording without the patterns and measurements that use the given electrodes.

    Electrodes are counted from 1. Voltages against the mean of all electrodes, or against one that
    is dropped, become voltages against an unknown ground, so they stay usable. Drop the same
    electrodes from the reference.
    """
    numbers, count = list(numbers), recording.tank.count
    for number in numbers:
        if not isinstance(number, Integral) or not 1 <= number <= count:
            raise InputError(
                f"Electrode {number} cannot be dropped: those of {recording.source} are numbered "
                f"from 1 to {count}."
            )
    dropped = np.isin(np.arange(1, count + 1), numbers)
    measurements = recording.measurements
    ground = np.median(measurements, axis=1, keepdims=True)
    alone = np.isclose(measurements - ground, 1)
    if (
        ground[dropped].any()
        and np.allclose(measurements - ground, alone)
        and np.all(alone.sum(axis=0) == 1)
    ):
        measurements = alone.astype(float)
    rows, columns = (in_use(w)[dropped].any(axis=0) for w in (measurements, recording.currents))
    voltages = np.where(np.logical_or.outer(rows, columns), np.nan, recording.voltages)
    if np.isnan(voltages).all():
        raise InputError(
            f"Without electrodes {', '.join(map(str, numbers))}, nothing is left of "
            f"{recording.source}: every pattern or measurement uses one of them. Drop fewer, or "
            "write NaN for just the voltages that are bad."
        )
    return replace(recording, measurements=measurements, voltages=voltages)


def _known_setup(file: Path, variables: dict[str, Any], voltages: str | None) -> Setup:
    for known in _KNOWN_TANKS:
        drives = [name for name in known.currents if name in variables]
        if drives and known.measurements in variables:
            drive = drives[-1 if voltages == "Uelref" else 0]
            currents = _patterns(file, variables, drive, known)
            measurements = _patterns(file, variables, known.measurements, known)
            if voltages is None and not variables.keys() & _VOLTAGES:
                raise InputError(f"{file} looks like a {known.name} file, but has no voltages Uel.")
            wall = circle(known.radius)
            turns = 0.25 + known.direction * np.arange(known.electrodes) / known.electrodes
            widths = np.full(known.electrodes, known.width)
            tank = Tank(wall, wall.length * (turns % 1), widths, known.depth)
            return Setup(
                tank, (Protocol(1e-3 * balanced(currents, f"{file}:{drive}"), measurements),)
            )
    held = f" (it holds {', '.join(list(variables)[:10])})" if variables else ""
    raise InputError(
        f"{file} is neither a KTC2023 file, with Inj, Mpat and Uel, nor a KIT4 file, with "
        f"CurrentPattern, MeasPattern and Uel{held}. Describe your tank in a set-up file, and give "
        "it with --setup."
    )


def _patterns(file: Path, variables: dict[str, Any], name: str, known: _KnownTank) -> Array:
    table = dense_numbers(variables[name], f"{file}:{name}")
    if table.ndim != 2 or known.electrodes not in table.shape:
        raise InputError(
            f"{file}:{name} is {shape_text(table.shape)}, but the {known.name} tank has "
            f"{known.electrodes} electrodes. For another tank, give a set-up file with --setup."
        )
    return table if len(table) == known.electrodes else table.T

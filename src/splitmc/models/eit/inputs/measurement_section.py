"""The protocol and the units in the section [measurement] of a set-up file."""

import re
from pathlib import Path

import numpy as np

from splitmc._types import Array
from splitmc.errors import InputError
from splitmc.files.arrays import load, readings
from splitmc.files.limits import shape_text
from splitmc.files.paths import split_source, suggestion
from splitmc.files.toml import Section
from splitmc.models.eit.inputs import protocols
from splitmc.models.eit.inputs.protocols import MAX_PATTERNS, Protocol

PROTOCOL_KEYS = (
    *("currents", "voltages", "protocol", "amplitude", "skip", "measure_skip", "rotate"),
    *("current_unit", "voltage_unit"),
)
_CURRENT_UNITS = {"A": 1.0, "mA": 1e-3, "uA": 1e-6, "nA": 1e-9}
_VOLTAGE_UNITS = {"V": 1.0, "mV": 1e-3, "uV": 1e-6, "nV": 1e-9}


def read_protocols(measurement: Section, count: int) -> tuple[Protocol, ...]:
    """The protocols that the section may mean. It states none for an instrument's files."""
    if not any(key in measurement for key in PROTOCOL_KEYS):
        return ()
    patterns = _tool_patterns if "protocol" in measurement else _own_patterns
    unit = current_unit(measurement)
    meanings = tuple(
        Protocol(currents * unit, measurements, measurement.flag("rotate"))
        for currents, measurements in patterns(measurement, count)
    )
    if meanings[0].rotate and not meanings[0].can_rotate:
        raise measurement.error(
            "rotate needs currents between pairs of electrodes, and one measurement for each "
            "electrode. Remove it."
        )
    return meanings


def current_unit(measurement: Section) -> float:
    return _CURRENT_UNITS[measurement.choice("current_unit", _CURRENT_UNITS)]


def voltage_unit(measurement: Section) -> float:
    return _VOLTAGE_UNITS[measurement.choice("voltage_unit", _VOLTAGE_UNITS)]


def _skip(measurement: Section, key: str, count: int) -> int:
    return measurement.integer(key, 0, count - 2) if key in measurement else 0


def _tool_patterns(measurement: Section, count: int) -> list[tuple[Array, Array]]:
    """A skip applies to the measurements too, unless the number of voltages says otherwise."""
    for key in ("currents", "voltages"):
        measurement.one_of("protocol", key)
    drive, measure = protocols.TOOL_SIGNS[measurement.choice("protocol", protocols.TOOL_SIGNS)]
    amplitude = measurement.number("amplitude", positive=True)
    skip = _skip(measurement, "skip", count)
    skips = (
        [_skip(measurement, "measure_skip", count)] if "measure_skip" in measurement else [skip, 0]
    )
    currents = amplitude * drive * protocols.pairs(count, skip)
    return [(currents, measure * protocols.pairs(count, other)) for other in skips]


def _own_patterns(measurement: Section, count: int) -> list[tuple[Array, Array]]:
    if "currents" not in measurement:
        raise measurement.error(
            "give currents and voltages, or else protocol. For an instrument's own files, remove "
            "the currents' and voltages' other keys instead."
        )
    drives = _named(measurement, "currents", "skip", count)
    if drives is None:
        currents = _currents_table(measurement, count)
    else:
        currents = measurement.number("amplitude", positive=True) * drives
    measurements = _named(measurement, "voltages", "measure_skip", count)
    if measurements is None:
        measurements = _table(measurement, "voltages", "measurements", count)[0]
        if not measurements.any():
            raise measurement.error(f"{measurement.source('voltages')} holds only zeros.")
    if measurement.word("currents") == "opposite":
        # The second half of the patterns repeats the first, reversed, and is often left out.
        return [(currents, measurements), (currents[:, : count // 2], measurements)]
    return [(currents, measurements)]


def _named(measurement: Section, key: str, skip_key: str, count: int) -> Array | None:
    """The patterns that a keyword stands for, or None where the value names a file."""
    word = measurement.word(key)
    if word == "adjacent":
        return protocols.pairs(count, _skip(measurement, skip_key, count))
    if skip_key in measurement:
        raise measurement.error(f'{skip_key} goes only with protocol, or with {key} = "adjacent".')
    if skip := re.fullmatch(r"skip[-_ ]?(\d{1,3})", word):
        if int(skip[1]) > count - 2:
            raise measurement.error(f"{count} electrodes allow a skip of at most {count - 2}.")
        return protocols.pairs(count, int(skip[1]))
    if word == "opposite":
        if count % 2:
            raise measurement.error(
                f'"opposite" needs an even count of electrodes. Use "skip-{count // 2 - 1}".'
            )
        return protocols.pairs(count, count // 2 - 1)
    own, patterns = (
        ("trigonometric", protocols.trigonometric) if key == "currents" else ("electrodes", np.eye)
    )
    if word == own:
        return patterns(count)
    file = Path(split_source(measurement.source(key))[0])
    if len(file.suffix) < 2 and not file.is_file():
        words = [own, "adjacent", "opposite", "skip-N"]
        raise measurement.error(
            f"{key} = {measurement.text(key)!r} is unknown.{suggestion(word, words)} "
            f"Give one of {', '.join(words)}, or a file's name."
        )
    return None


def _currents_table(measurement: Section, count: int) -> Array:
    tables = _table(measurement, "currents", "patterns", count)
    table = next((table for table in tables if not protocols.imbalanced(table).any()), tables[0])
    currents = protocols.balanced(table, f"{measurement.source('currents')} (currents)")
    if "amplitude" not in measurement:
        return currents
    amplitude, peak = measurement.number("amplitude", positive=True), np.abs(table).max()
    if not np.isclose(peak, [1, amplitude]).any():
        raise measurement.error(
            f"amplitude is {amplitude:g}, but the table of currents reaches {peak:g}. Remove "
            "amplitude, or scale the table so that it reaches 1."
        )
    return currents * (amplitude / peak)


def _table(measurement: Section, key: str, columns: str, count: int) -> list[Array]:
    """The ways to read a file as electrodes x columns, best first."""
    source = measurement.source(key)
    where = f"{source} ({key} in {measurement.path.name})"
    tables = [np.atleast_2d(table) for table in readings(load(source, key), where)]
    fits = [t for table in tables for t in (table, table.T) if t.ndim == 2 and len(t) == count]
    if not fits:
        raise InputError(
            f"{where} is {shape_text(tables[0].shape)}, but it must be electrodes x {columns}, "
            f"with a row for each of the {count} electrodes. Check the table, and the count."
        )
    if fits[0].shape[1] > MAX_PATTERNS:
        raise InputError(f"{where} has more than the limit of {MAX_PATTERNS:,} {columns}.")
    return fits

"""The TOML file that describes a tank, its electrodes and its protocol."""

import re
from pathlib import Path

import numpy as np

from splitmc._types import Array, Indices
from splitmc.errors import InputError
from splitmc.files.arrays import load, readings
from splitmc.files.limits import shape_text
from splitmc.files.paths import PathLike, existing_file, split_source, suggestion
from splitmc.files.toml import Section, read_sections
from splitmc.models.eit.geometry.boundary import Boundary, circle, outer_loop
from splitmc.models.eit.geometry.tank import Tank
from splitmc.models.eit.inputs import protocols
from splitmc.models.eit.inputs.domains import read_mesh, read_outline, read_points
from splitmc.models.eit.inputs.protocols import Protocol
from splitmc.models.eit.inputs.setup import Setup

MIN_ELECTRODES, MAX_ELECTRODES = 4, 256
MAX_PATTERNS = 10_000
_MAX_LENGTH = 10.0  # m. A larger tank is a slip of the unit.

_KEYS = {
    "domain": ("radius", "outline", "mesh", "depth", "length_unit"),
    "electrodes": (
        *("count", "width", "first_angle", "clockwise", "spacing", "angles", "positions"),
        "contact_impedance",
    ),
    "measurement": (
        *("currents", "voltages", "protocol", "amplitude", "skip", "measure_skip", "rotate"),
        *("current_unit", "voltage_unit"),
    ),
}
_LENGTH_UNITS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3}
_CURRENT_UNITS = {"A": 1.0, "mA": 1e-3, "uA": 1e-6, "nA": 1e-9}
_VOLTAGE_UNITS = {"V": 1.0, "mV": 1e-3, "uV": 1e-6, "nV": 1e-9}


def read_setup(path: PathLike) -> Setup:
    """Read a set-up file. Paths in it are relative to it."""
    sections = read_sections(existing_file(path, "set-up file"), _KEYS)
    tank = _tank(sections["domain"], sections["electrodes"])
    measurement = sections["measurement"]
    patterns = _tool_patterns if "protocol" in measurement else _own_patterns
    current_unit = _unit(measurement, "current_unit", _CURRENT_UNITS)
    meanings = tuple(
        Protocol(currents * current_unit, measurements, measurement.flag("rotate"))
        for currents, measurements in patterns(measurement, tank.count)
    )
    if meanings[0].rotate and not meanings[0].can_rotate:
        raise measurement.error(
            "rotate needs currents between pairs of electrodes, and one measurement for each "
            "electrode. Remove it."
        )
    files = tuple(sorted(file for section in sections.values() for file in section.files))
    return Setup(tank, meanings, _unit(measurement, "voltage_unit", _VOLTAGE_UNITS), files)


def _unit(section: Section, key: str, units: dict[str, float]) -> float:
    return units[section.choice(key, units)]


def _tank(domain: Section, electrodes: Section) -> Tank:
    unit = _unit(domain, "length_unit", _LENGTH_UNITS)
    boundary, mesh = _shape(domain, unit)
    depth = unit * domain.number("depth", positive=True) if "depth" in domain else None
    for name, length in (("radius", boundary.radius), ("depth", depth or 0)):
        if length > _MAX_LENGTH:
            raise domain.error(
                f"the tank's {name} comes to {length:.4g} m. Give lengths in m, or state their "
                'unit, as in length_unit = "mm".'
            )
    centres = _centres(electrodes, boundary, unit)
    widths = unit * electrodes.numbers("width", len(centres), positive=True)
    impedance = None
    if "contact_impedance" in electrodes:
        impedance = electrodes.numbers("contact_impedance", len(centres), positive=True)
    try:
        return Tank(boundary, centres, widths, depth, impedance, mesh)
    except InputError as error:
        raise electrodes.error(str(error)) from None


def _shape(domain: Section, unit: float) -> tuple[Boundary, tuple[Array, Indices] | None]:
    match domain.one_of("radius", "outline", "mesh"):
        case "radius":
            return circle(unit * domain.number("radius", positive=True)), None
        case "outline":
            return Boundary(unit * read_outline(domain.source("outline"))), None
        case "mesh":
            nodes, triangles = read_mesh(domain.source("mesh"))
            nodes = unit * nodes
            return Boundary(nodes[outer_loop(nodes, triangles)]), (nodes, triangles)
    raise domain.error("the tank has no shape. Give one of radius, outline and mesh.")


def _centres(electrodes: Section, boundary: Boundary, unit: float) -> Array:
    """The electrodes' centres, as arc lengths."""
    for key in ("first_angle", "clockwise", "spacing"):
        electrodes.one_of("angles", "positions", key)
    if "positions" in electrodes:
        points = unit * _positions(electrodes)
        _count(electrodes, len(points))
        centres = boundary.locate(points)
        distances = np.hypot(*(boundary.point(centres) - points).T)
        if distances.max() > 0.1 * boundary.radius:
            raise electrodes.error(
                f"electrode {distances.argmax() + 1} lies {distances.max():.3g} m from the wall. "
                "Give the positions with the same origin and unit as the domain."
            )
        return centres
    if "angles" in electrodes:
        listed = electrodes.values["angles"]
        count = _count(electrodes, len(listed) if isinstance(listed, list) else 1)
        angles = electrodes.numbers("angles", count)
        if np.abs(angles).max() <= 2.5 * np.pi:
            raise electrodes.error("the angles look like radians. Give them in degrees.")
        return _toward(electrodes, boundary, angles)
    count = electrodes.integer("count", MIN_ELECTRODES, MAX_ELECTRODES)
    first = electrodes.number("first_angle") if "first_angle" in electrodes else 0.0
    turns = np.arange(count) / count * (-1 if electrodes.flag("clockwise") else 1)
    if electrodes.choice("spacing", ("length", "angle")) == "angle":
        return _toward(electrodes, boundary, first + 360 * turns)
    start = _toward(electrodes, boundary, np.array([first]))
    return (start + boundary.length * turns) % boundary.length


def _toward(electrodes: Section, boundary: Boundary, degrees: Array) -> Array:
    try:
        return boundary.locate(boundary.toward(np.radians(degrees)))
    except InputError as error:
        raise electrodes.error(str(error)) from None


def _count(electrodes: Section, listed: int) -> int:
    if not MIN_ELECTRODES <= listed <= MAX_ELECTRODES:
        raise electrodes.error(
            f"list from {MIN_ELECTRODES} to {MAX_ELECTRODES} electrodes, not {listed}."
        )
    if "count" in electrodes and (count := electrodes.number("count")) != listed:
        key = electrodes.one_of("angles", "positions")
        raise electrodes.error(f"count is {count:g}, but {key} has {listed} entries. Correct one.")
    return listed


def _positions(electrodes: Section) -> Array:
    listed = electrodes.values["positions"]
    if not isinstance(listed, list):
        return read_points(electrodes.source("positions"), "electrode positions")
    if not all(isinstance(point, list) for point in listed):
        raise electrodes.error("positions must be a file's name, or a list like [[x, y], ...].")
    rows = [Section(electrodes.path, electrodes.name, {"a position": point}) for point in listed]
    return np.array([row.numbers("a position", 2) for row in rows])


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
        raise measurement.error("give currents and voltages, or else protocol.")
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

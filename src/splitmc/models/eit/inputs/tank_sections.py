"""The sections [domain] and [electrodes] of a set-up file."""

import numpy as np

from splitmc._types import Array, Indices
from splitmc.errors import InputError
from splitmc.files.toml import Section
from splitmc.models.eit.geometry.boundary import Boundary, circle, outer_loop
from splitmc.models.eit.geometry.chest import PERIMETER, chest
from splitmc.models.eit.geometry.tank import Tank
from splitmc.models.eit.inputs.domains import read_mesh, read_outline, read_points

DOMAIN_KEYS = ("radius", "outline", "mesh", "perimeter", "depth", "length_unit", "subject")
ELECTRODE_KEYS = (
    *("count", "width", "first_angle", "clockwise", "spacing", "angles", "positions"),
    "contact_impedance",
)
MIN_ELECTRODES, MAX_ELECTRODES = 4, 256
_MAX_LENGTH = 10.0  # m. A larger tank is a slip of the unit.
_LENGTH_UNITS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3}


def read_tank(domain: Section, electrodes: Section) -> Tank:
    unit = _LENGTH_UNITS[domain.choice("length_unit", _LENGTH_UNITS)]
    is_chest = _is_chest(domain)
    subject = (
        domain.choice("subject", ("body", "tank")) if is_chest or "subject" in domain else None
    )
    boundary, mesh = _shape(domain, unit)
    depth = unit * domain.number("depth", positive=True) if "depth" in domain else None
    for name, length in (("radius", boundary.radius), ("depth", depth or 0)):
        if length > _MAX_LENGTH:
            raise domain.error(
                f"the tank's {name} comes to {length:.4g} m. Give lengths in m, or state their "
                'unit, as in length_unit = "mm".'
            )
    centres = _centres(electrodes, boundary, unit, is_chest)
    widths = unit * electrodes.numbers("width", len(centres), positive=True)
    impedance = None
    if "contact_impedance" in electrodes:
        impedance = electrodes.numbers("contact_impedance", len(centres), positive=True)
    try:
        return Tank(boundary, centres, widths, depth, impedance, mesh, subject)
    except InputError as error:
        raise electrodes.error(str(error)) from None


def _is_chest(domain: Section) -> bool:
    """Whether the outline is the built-in one. A file of that name comes first."""
    named = "outline" in domain and domain.word("outline") == "chest"
    built_in = named and not (domain.path.parent / domain.text("outline")).is_file()
    if "perimeter" in domain and not built_in:
        raise domain.error('perimeter sizes only the built-in outline = "chest". Remove it.')
    return built_in


def _shape(domain: Section, unit: float) -> tuple[Boundary, tuple[Array, Indices] | None]:
    match domain.one_of("radius", "outline", "mesh"):
        case "radius":
            return circle(unit * domain.number("radius", positive=True)), None
        case "outline" if _is_chest(domain):
            if "perimeter" not in domain:
                return chest(PERIMETER), None
            if (perimeter := unit * domain.number("perimeter", positive=True)) > _MAX_LENGTH:
                raise domain.error(
                    f"the perimeter comes to {perimeter:.4g} m. Give lengths in m, or state their "
                    'unit, as in length_unit = "cm".'
                )
            return chest(perimeter), None
        case "outline":
            return Boundary(unit * read_outline(domain.source("outline"))), None
        case "mesh":
            nodes, triangles = read_mesh(domain.source("mesh"))
            nodes = unit * nodes
            return Boundary(nodes[outer_loop(nodes, triangles)]), (nodes, triangles)
    raise domain.error("the tank has no shape. Give one of radius, outline and mesh.")


def _centres(electrodes: Section, boundary: Boundary, unit: float, is_chest: bool) -> Array:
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
    first = electrodes.number("first_angle") if "first_angle" in electrodes else 90.0 * is_chest
    turns = np.arange(count) / count * (-1 if electrodes.flag("clockwise", is_chest) else 1)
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

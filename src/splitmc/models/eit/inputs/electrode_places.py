"""Where the section [electrodes] puts the centres, along a wall or on a surface."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from splitmc._types import Array
from splitmc.errors import InputError
from splitmc.files.toml import Section
from splitmc.models.eit.geometry.boundary import Boundary
from splitmc.models.eit.geometry.solid.shapes import Shape
from splitmc.models.eit.inputs.domains import read_points

MIN_ELECTRODES, MAX_ELECTRODES = 4, 256


def surface_points(electrodes: Section, shape: Shape, unit: float, is_chest: bool) -> Array:
    """(L, 3), on or near the surface."""
    if "positions" in electrodes and "z" not in electrodes:
        for key in ("angles", "first_angle", "clockwise", "spacing"):
            electrodes.one_of("positions", key)
        points = unit * _positions(electrodes, 3)
        checked_count(electrodes, len(points))
        return points
    if "z" not in electrodes:
        raise electrodes.error(
            "a 3-D set-up needs the electrodes' heights, as in z = 0.1 or z = [0.2, 0.1], or "
            "positions with x, y and z."
        )
    low, high = shape.bounds[2]
    heights = unit * electrodes.numbers("z", _length(electrodes, "z"))
    if not len(heights):
        raise electrodes.error("z is an empty list. Give at least one height.")
    if (off := (heights <= low) | (heights >= high)).any():
        raise electrodes.error(
            f"electrode {off.argmax() + 1} lies off the surface: z is {heights[off.argmax()]:.4g} "
            f"m, and the wall reaches from {low:.4g} to {high:.4g} m."
        )
    walls = {z: shape.section(z) for z in heights}
    rings = {z: w.point(wall_centres(electrodes, w, unit, is_chest)) for z, w in walls.items()}
    if len(heights) > (count := len(rings[heights[0]])):
        raise electrodes.error(f"z has {len(heights)} entries, for {count} electrodes.")
    return np.array([[*rings[z][k], z] for k, z in enumerate(np.resize(heights, count))])


def wall_centres(electrodes: Section, boundary: Boundary, unit: float, is_chest: bool) -> Array:
    """The electrodes' centres, as arc lengths."""
    for key in ("first_angle", "clockwise", "spacing"):
        electrodes.one_of("angles", "positions", key)
    if "positions" in electrodes:
        points = unit * _positions(electrodes, 2)
        checked_count(electrodes, len(points))
        centres = boundary.locate(points)
        distances = np.hypot(*(boundary.point(centres) - points).T)
        if distances.max() > 0.1 * boundary.radius:
            raise electrodes.error(
                f"electrode {distances.argmax() + 1} lies {distances.max():.3g} m from the wall. "
                "Give the positions with the same origin and unit as the domain."
            )
        return centres
    if "angles" in electrodes:
        count = checked_count(electrodes, _length(electrodes, "angles"))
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
    with blamed_on(electrodes):
        return boundary.locate(boundary.toward(np.radians(degrees)))


@contextmanager
def blamed_on(section: Section) -> Iterator[None]:
    """Put the file and the section before the message of an InputError."""
    try:
        yield
    except InputError as error:
        raise section.error(str(error)) from None


def _length(electrodes: Section, key: str) -> int:
    """That of a list, or 1 for a single value."""
    listed = electrodes.values[key]
    return len(listed) if isinstance(listed, list) else 1


def checked_count(electrodes: Section, listed: int) -> int:
    if not MIN_ELECTRODES <= listed <= MAX_ELECTRODES:
        raise electrodes.error(
            f"list from {MIN_ELECTRODES} to {MAX_ELECTRODES} electrodes, not {listed}."
        )
    if "count" in electrodes and (count := electrodes.number("count")) != listed:
        key = electrodes.one_of("angles", "positions") or "the model"
        raise electrodes.error(f"count is {count:g}, but {key} has {listed} entries. Correct one.")
    return listed


def _positions(electrodes: Section, axes: int) -> Array:
    listed = electrodes.values["positions"]
    if not isinstance(listed, list):
        return read_points(electrodes.source("positions"), "electrode positions", axes)
    if not all(isinstance(point, list) for point in listed):
        point = ", ".join("xyz"[:axes])
        raise electrodes.error(f"positions must be a file's name, or a list like [[{point}], ...].")
    rows = [Section(electrodes.path, electrodes.name, {"a position": point}) for point in listed]
    return np.array([row.numbers("a position", axes) for row in rows])

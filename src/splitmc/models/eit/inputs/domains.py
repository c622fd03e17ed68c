"""A tank's shape from the user's table: an outline, or the electrodes' places."""

import re

import numpy as np

from splitmc._types import Array
from splitmc.errors import InputError
from splitmc.files import limits
from splitmc.files.arrays import load, readings
from splitmc.files.tables import Table
from splitmc.models.eit.geometry.boundary import cross

MAX_CORNERS = 20_000

_SUMMARY = re.compile(r"\W*(grand |sub)?(totals?|sum|summe|gesamt|mean|average|median)\W*", re.I)
_PLACE = "(?:pos|position|coord|coordinate|loc|location)?"
_AXIS = re.compile(rf"{_PLACE}([xyz]){_PLACE}")


def read_points(source: str, what: str, axes_wanted: int = 2) -> Array:
    """Return (k, 2) or (k, 3), from columns or rows, or from the columns headed x, y and z."""
    stored, where = load(source, what), f"{source} ({what})"
    tables = list(readings(stored, where))
    if isinstance(stored, Table):
        tables = _by_headings(stored, tables)
        _refuse_totals(stored, tables[0], where)
    for table in tables:
        for points in (table, table.T):
            if points.ndim != 2 or points.shape[1] not in (axes_wanted, 3):
                continue
            if axes_wanted == 3 or is_flat(points):
                return points[:, :axes_wanted]
    found = limits.shape_text(tables[0].shape)
    if axes_wanted == 3:
        raise InputError(f"{where} must have three columns, x, y and z, but it is {found}.")
    raise InputError(
        f"{where} must have two columns, x and y, and any z must be constant, but it is "
        f"{found}. Give one point of the plane in each row. A 3-D set-up needs a height, a box or "
        "tetrahedra under [domain]."
    )


def read_outline(source: str) -> Array:
    """Return the corners of a simple polygon, given in either direction, closed or not."""
    points = read_points(source, "outline")
    size = np.ptp(points, axis=0).max()
    numbers = np.flatnonzero(np.hypot(*(points - np.roll(points, -1, axis=0)).T) > 1e-7 * size)
    corners = points[numbers]
    if not 3 <= len(corners) <= MAX_CORNERS:
        raise InputError(
            f"{source} (outline) has {len(corners)} distinct points. Give 3 to {MAX_CORNERS:,}."
        )
    if crossing := _first_crossing(corners):
        first, second = numbers[list(crossing)] + 1
        raise InputError(
            f"{source} (outline) crosses or touches itself, after points {first} and {second}. "
            "List the points in their order along the wall, once around."
        )
    if abs(cross(corners - corners[0], np.roll(corners, 1, 0) - corners[0]).sum()) < 1e-6 * size**2:
        raise InputError(f"{source} (outline) encloses no area. Check its x and y columns.")
    return corners


def is_flat(points: Array) -> bool:
    extent = np.ptp(points, axis=0)
    return bool(np.all(extent[2:] <= 1e-6 * extent.max()))


def _by_headings(stored: Table, tables: list[Array]) -> list[Array]:
    """The columns headed x, y and z, in that order. Without such headings, the `tables`."""
    leading = [re.sub(r"[\W_].*", "", name.lower()) for name in stored.names]
    within = ([_axis(name) for name in names] for names in [stored.names, *stored.commented_names])
    for axes in [leading, *within]:
        if axes.count("x") == axes.count("y") == 1:
            headed = tables[0][:, [axes.index(axis) for axis in "xyz" if axis in axes]]
            # A height may have any name, and a plane may be that of x and z.
            in_order = axes is not leading and axes[:2] in (["x", "y"], ["x", "z"])
            return [headed, *tables] if in_order else [headed]
    return tables


def _axis(heading: str) -> str:
    """The one axis that a heading such as pos_x, centreX or xpos names, or ""."""
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).lower())
    axes = {found[1] for word in words if (found := _AXIS.fullmatch(word))}
    return axes.pop() if len(axes) == 1 else ""


def _refuse_totals(stored: Table, points: Array, where: str) -> None:
    """A spreadsheet's total shows by its name, or as the sum of the others, far beyond them."""
    totals = [k for k, name in enumerate(stored.row_names) if _SUMMARY.fullmatch(name)]
    if len(points) > 4:
        others, last = points[:-1], points[-1]
        size = np.abs(others).max()
        if np.abs(last).max() > 2 * size and np.abs(others.sum(axis=0) - last).max() < 0.01 * size:
            totals.append(len(points) - 1)
    if totals:
        raise InputError(
            f"{where}, line {stored.lines[totals[0]]} is a total or a mean, and no point. Remove "
            "it, or begin the line with #."
        )


def _first_crossing(corners: Array) -> tuple[int, int] | None:
    """Two sides that meet without being neighbours: each has its ends astride the other."""
    ends = np.roll(corners, -1, axis=0)
    low, high = np.minimum(corners, ends), np.maximum(corners, ends)
    for i, (a, b) in enumerate(zip(corners, ends, strict=True)):
        later = slice(i + 2, len(corners) - (i == 0))
        near = i + 2 + np.flatnonzero((low[later, 0] <= high[i, 0]) & (high[later, 0] >= low[i, 0]))
        near = near[(low[near, 1] <= high[i, 1]) & (high[near, 1] >= low[i, 1])]
        c, d = corners[near], ends[near]
        meets = cross(b - a, c - a) * cross(b - a, d - a) <= 0
        meets &= cross(d - c, a - c) * cross(d - c, b - c) <= 0
        if meets.any():
            return i, int(near[meets.argmax()])
    return None

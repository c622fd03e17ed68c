"""A tank's shape from the user's file: an outline, or a triangle mesh."""

import contextlib
import io
import re
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from splitmc._types import Array, Indices
from splitmc.errors import InputError
from splitmc.files import limits
from splitmc.files.arrays import load, readings
from splitmc.files.paths import existing_file, reading
from splitmc.files.tables import Table
from splitmc.models.eit.geometry.boundary import Boundary, cross, outer_loop
from splitmc.models.eit.geometry.mesh import Mesh

MAX_CORNERS = 20_000
MAX_TRIANGLES = 500_000


def read_points(source: str, what: str) -> Array:
    """Return (k, 2), from two columns or rows, or from the columns that are headed x and y."""
    stored, where = load(source, what), f"{source} ({what})"
    tables = list(readings(stored, where))
    if isinstance(stored, Table):
        axes = [re.sub(r"[\W_].*", "", name.lower()) for name in stored.names]
        if axes.count("x") == axes.count("y") == 1:
            tables = [tables[0][:, [axes.index(axis) for axis in "xyz" if axis in axes]]]
    for table in tables:
        for points in (table, table.T):
            if points.ndim == 2 and points.shape[1] in (2, 3) and _is_flat(points):
                return points[:, :2]
    raise InputError(
        f"{where} must have two columns, x and y, and any z must be constant, but it is "
        f"{limits.shape_text(tables[0].shape)}. Give one point of the plane in each row."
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


def read_mesh(source: str) -> tuple[Array, Indices]:
    """Return the nodes and triangles of a flat mesh in one piece, without any unused node."""
    path = existing_file(source, "mesh")
    points, triangles = _triangles(path)
    used, triangles = np.unique(triangles, return_inverse=True)
    points, triangles = points[used], triangles.reshape(-1, 3)
    if not np.isfinite(points).all():
        raise InputError(f"{path} (mesh) has NaN or infinite coordinates. Export it again.")
    if not _is_flat(points):
        raise InputError(
            f"{path} is a 3-D mesh: its triangles do not lie in a plane of constant z. Only 2-D "
            "tanks are modelled. Give the cross-section at the electrodes, in x and y."
        )
    nodes = np.array(points[:, :2], dtype=float)
    # Gmsh repeats a triangle for each physical group that holds it.
    first = np.unique(np.sort(triangles, axis=1), axis=0, return_index=True)[1]
    triangles = triangles[np.sort(first)]
    try:
        _check_mesh(nodes, triangles)
    except InputError as error:
        raise InputError(f"{path} (mesh): {error} Mend it in your mesher.") from None
    return nodes, triangles


def _triangles(path: Path) -> tuple[Array, Indices]:
    limits.check_bytes(path, limits.MAX_TEXT_BYTES, "Give a coarser mesh.")
    with reading(path, "a mesh"):
        mesh = _through_meshio(path)
        if solid := [block.type for block in mesh.cells if block.dim == 3]:
            raise InputError(
                f"{path} is a 3-D mesh, of {solid[0]} cells. Only 2-D tanks are modelled. Give a "
                "triangle mesh of the cross-section at the electrodes, and the liquid's depth."
            )
        faces = [block for block in mesh.cells if block.dim == 2]
        kinds = {block.type for block in faces if not block.type.startswith("triangle")}
        if kinds or not faces:
            found = f"{', '.join(sorted(kinds))} cells" if kinds else "no triangles"
            raise InputError(f"{path} (mesh) has {found}. Mesh the whole surface with triangles.")
        triangles = np.vstack([block.data[:, :3] for block in faces]).astype(np.intp)
        if triangles.min() < 0 or triangles.max() >= len(mesh.points):
            raise ValueError("a triangle names a node that is not there")
    if len(triangles) > MAX_TRIANGLES:
        raise InputError(
            f"{path} has {len(triangles):,} triangles, above the limit of {MAX_TRIANGLES:,}. "
            "Give a coarser mesh: a few thousand are enough."
        )
    return mesh.points, triangles


def _through_meshio(path: Path) -> Any:
    """Read a mesh. On a file that it cannot read, meshio prints and exits."""
    import meshio

    with path.open("rb") as stream:
        is_ansys = stream.read(200).lstrip().startswith(b"(")
    kind = "gmsh" if path.suffix.lower() == ".msh" and not is_ansys else None
    printed = io.StringIO()
    try:
        with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(printed):
            return meshio.read(path, kind)
    except SystemExit:
        raise ValueError(printed.getvalue()) from None
    except ImportError as error:
        raise InputError(
            f"{path} (mesh): this format needs the package {error.name}. Install it, or save the "
            "mesh as .msh or .vtu."
        ) from None


def _check_mesh(nodes: Array, triangles: Indices) -> None:
    areas = Mesh(nodes, triangles, len(triangles)).areas
    if areas.min() <= 1e-12 * areas.max():
        raise InputError(f"Triangle {areas.argmin() + 1} has no area.")
    edges = triangles.ravel(), np.roll(triangles, 1, axis=1).ravel()
    graph = scipy.sparse.coo_array((np.ones(triangles.size), edges), shape=(len(nodes),) * 2)
    if (pieces := connected_components(graph, directed=False)[0]) > 1:
        raise InputError(f"It falls into {pieces} pieces, which share no node.")
    if areas.sum() > (1 + 1e-6) * Boundary(nodes[outer_loop(nodes, triangles)]).area:
        raise InputError("Its triangles overlap.")


def _is_flat(points: Array) -> bool:
    extent = np.ptp(points, axis=0)
    return bool(np.all(extent[2:] <= 1e-6 * extent.max()))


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

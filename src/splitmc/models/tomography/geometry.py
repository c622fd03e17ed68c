"""Sets of rays, grids and meshes. Rays are an array (ray, end, xy)."""

from typing import Any

import numpy as np
from scipy.spatial import Delaunay

from splitmc._types import Array, Indices
from splitmc.errors import InputError
from splitmc.problems.validation import count, positive_number, real_array, vector


def cross_hole(sources: Any, receivers: Any) -> Array:
    """The rays from each source to each receiver, source by source. Both are lists of (x, y)."""
    ends = _points(sources, "sources")[:, None], _points(receivers, "receivers")
    return np.stack(np.broadcast_arrays(*ends), axis=2).reshape(-1, 2, 2)


def fan_beam(views: int, rays: int, *, radius: float = 1.0, source_distance: float = 3.0) -> Array:
    """Fans that just cover a disc about the origin, view by view.

    The sources are spread evenly on a circle, anticlockwise from +x. Each faces a straight row of
    `rays` evenly spaced receivers, as far behind the origin as the source is in front of it.
    """
    views, rays = count(views, "views"), count(rays, "rays")
    distance = positive_number(source_distance, "source_distance")
    if positive_number(radius, "radius") >= distance:
        raise InputError("source_distance must be larger than radius.")
    half_width = 2 * distance * np.tan(np.arcsin(radius / distance))
    receivers = -distance + 1j * half_width * ((2 * np.arange(rays) + 1) / rays - 1)
    fan = np.column_stack([np.full(rays, distance), receivers])
    turned = np.exp(2j * np.pi * np.arange(views) / views)[:, None, None] * fan
    return np.stack([turned.real, turned.imag], axis=-1).reshape(-1, 2, 2)


def disc_mesh(unknowns: int, *, radius: float = 1.0) -> tuple[Array, Indices]:
    """(nodes, triangles) of an even mesh on a disc, with exactly `unknowns` interior nodes."""
    unknowns = count(unknowns, "unknowns", 7)
    # Ring i of a hexagonal mesh has 6i nodes. Stretch those counts to the total.
    rings = round(0.5 + np.sqrt(0.25 + (unknowns - 1) / 3))
    i = np.arange(rings + 1)
    counts = np.diff(np.round((unknowns - 1) * i * (i + 1) / (rings * (rings - 1))))
    circles = [
        ring / rings * np.exp(2j * np.pi * (np.arange(size) + ring % 2 / 2) / size)
        for ring, size in enumerate(counts, start=1)
    ]
    points = positive_number(radius, "radius") * np.concatenate([[0], *circles])
    nodes = np.column_stack([points.real, points.imag])
    return nodes, Delaunay(nodes).simplices.astype(np.intp)


def interior_nodes(triangles: Any) -> Indices:
    """The nodes that are not on the mesh's boundary, in rising order."""
    edges, uses = mesh_edges(triangles)
    return np.setdiff1d(edges, edges[uses == 1])


def mesh_edges(triangles: Any) -> tuple[Indices, Indices]:
    """Each edge once, as a pair of nodes, and the number of triangles that share it."""
    pairs = checked_triangles(triangles)[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
    return np.unique(np.sort(pairs, axis=1), axis=0, return_counts=True)


def checked_rays(rays: Any) -> Array:
    """Rays of positive length."""
    array = real_array(rays, "rays")
    if array.ndim != 3 or array.shape[1:] != (2, 2):
        raise InputError(f"rays must have the shape (ray, end, xy), not {array.shape}.")
    if (short := np.flatnonzero((array[:, 0] == array[:, 1]).all(axis=1))).size:
        raise InputError(f"Ray {short[0]} ends where it starts.")
    return array


def checked_shape(shape: Any) -> tuple[int, int]:
    """The (rows, columns) of a grid."""
    if np.shape(shape) != (2,):
        raise InputError(f"shape must be (rows, columns), not {shape!r}.")
    return count(shape[0], "The number of rows"), count(shape[1], "The number of columns")


def checked_bounds(bounds: Any) -> Array:
    """The (xmin, xmax, ymin, ymax) of a grid."""
    array = vector(bounds, "bounds", 4)
    if (array[::2] >= array[1::2]).any():
        raise InputError(f"bounds must be (xmin, xmax, ymin, ymax), but they are {array}.")
    return array


def checked_triangles(triangles: Any) -> Indices:
    """Three node numbers per row."""
    array = real_array(triangles, "triangles")
    if array.ndim != 2 or array.shape[1] != 3 or array.min() < 0 or (array % 1).any():
        raise InputError("triangles must hold three node numbers per row, counted from 0.")
    return array.astype(np.intp)


def checked_mesh(nodes: Any, triangles: Any) -> tuple[Array, Indices]:
    """Nodes, and triangles that refer to them."""
    points, corners = _points(nodes, "nodes"), checked_triangles(triangles)
    if corners.max() >= len(points):
        raise InputError(
            f"triangles refer to node {corners.max()}, but there are {len(points)} nodes. "
            "Count them from 0."
        )
    return points, corners


def _points(points: Any, name: str) -> Array:
    array = real_array(points, name)
    if array.ndim != 2 or array.shape[1] != 2:
        raise InputError(f"{name} must have one (x, y) per row, but the shape is {array.shape}.")
    return array

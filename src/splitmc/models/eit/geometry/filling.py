"""Triangles within an outline.

The inner nodes start from a low-discrepancy sequence, and settle as the joints of a truss whose
bars push outward (Persson and Strang, 2004). Their number is set beforehand, so that by Euler's
formula a mesh has the number of triangles that was asked for.
"""

from collections.abc import Callable

import numpy as np
from scipy.spatial import Delaunay, KDTree

from splitmc._types import Array, Indices, Mask
from splitmc.errors import InputError
from splitmc.models.eit.geometry.boundary import Boundary, cross, outer_loop, sides_of

Spacing = Callable[[Array], Array]
"""From points to the length of the edges that are wanted there."""

_RELAXATIONS = 30


def graded_mesh(
    boundary: Boundary, stops: Array, edges: Array, step: float, finest: float, grading: float
) -> tuple[Array, Indices]:
    """Nodes and triangles, with nodes at the arc lengths `stops`, and finer near the `edges`."""
    tree, longest = KDTree(edges), boundary.length / 24

    def spacing(points: Array) -> Array:
        return np.minimum(step, finest + grading * tree.query(points)[0])

    wall = wall_nodes(boundary, stops, lambda points: np.minimum(spacing(points), longest))
    count = boundary.area * triangle_density(spacing(scatter(boundary, 4000)))
    return fill([wall], max(round(count - len(wall)) // 2, len(wall) // 3), spacing)


def triangle_density(lengths: Array) -> float:
    """The mean number in a unit of area, for regular ones with edges of these lengths."""
    return float(np.mean(4 / np.sqrt(3) / lengths**2))


def wall_nodes(
    boundary: Boundary, ends: Array, spacing: Spacing, parity: int | None = None
) -> Array:
    """Nodes along the boundary, with one at each electrode's end and at each sharp corner."""
    sides = np.diff(boundary.corners, axis=0, append=boundary.corners[:1])
    before = np.roll(sides, 1, axis=0)
    turn = np.abs(np.arctan2(cross(before, sides), (before * sides).sum(axis=1)))
    stops = list(ends % boundary.length)
    for k in np.argsort(-turn)[: np.count_nonzero(turn > 0.35)]:
        apart = np.abs(np.array(stops) - boundary.arcs[k])
        if np.minimum(apart, boundary.length - apart).min() > 0.3 * spacing(boundary.corners[[k]]):
            stops.append(boundary.arcs[k])
    stops.sort()
    arcs = np.linspace(stops, [*stops[1:], stops[0] + boundary.length], 65, axis=1)
    middles = boundary.point((arcs[:, 1:] + arcs[:, :-1]).ravel() / 2)
    steps = np.cumsum(np.diff(arcs) / spacing(middles).reshape(len(stops), -1), axis=1)
    counts = np.maximum(np.rint(steps[:, -1]).astype(int), 1)
    if parity is not None:
        counts[0] += (counts.sum() - parity) % 2
    return boundary.point(subdivided(arcs, steps, counts))


def subdivided(probes: Array, steps: Array, counts: Indices) -> Array:
    """Where the parts start, if each stretch is cut into `counts` parts of equally many steps.

    Args:
        probes: (stretch, k + 1), places from its start to its end.
        steps: (stretch, k), the number of steps up to each of them but the first.
    """
    pieces = [
        np.interp(np.linspace(0, own[-1], count, endpoint=False), np.append(0, own), places)
        for places, own, count in zip(probes, steps, counts, strict=True)
    ]
    return np.concatenate(pieces)


def even_points(count: int) -> Array:
    """Evenly spread points of the unit cube: multiples of the powers of the root of x⁴ = x + 1."""
    steps = 1.2207440846057596 ** -np.arange(1.0, 4)
    return np.asarray((0.5 + np.arange(count)[:, None] * steps) % 1, dtype=float)


def scatter(boundary: Boundary, count: int) -> Array:
    """About `count` evenly spread points inside the boundary."""
    low, extent = boundary.corners.min(axis=0), np.ptp(boundary.corners, axis=0)
    points = low + extent * even_points(int(count * extent.prod() / boundary.area))[:, :2]
    return points[boundary.resampled(256).contains(points)]


def fill(loops: list[Array], count: int, spacing: Spacing) -> tuple[Array, Indices]:
    """Mesh the region between the loops, of which the last is the outer, with `count` new nodes."""
    fixed = np.vstack(loops)
    walls = [Boundary(loop) for loop in loops]
    following = np.vstack([np.roll(loop, -1, axis=0) for loop in loops])
    middles, reach = KDTree((fixed + following) / 2), 0.55 * np.hypot(*(following - fixed).T)

    def inside(points: Array) -> Mask:
        return np.logical_xor.reduce([wall.contains(points) for wall in walls])

    def clear(points: Array) -> Mask:
        """Outside every wall edge's diametral circle, which keeps that edge in the mesh."""
        distance, edge = middles.query(points, k=3)
        return np.all(distance > reach[edge], axis=1)

    def triangulate(nodes: Array) -> Indices:
        triangles = Delaunay(nodes).simplices.astype(np.intp)
        doubtful = np.flatnonzero(triangles.max(axis=1) < len(fixed))
        a, b, c = nodes[triangles[doubtful]].transpose(1, 0, 2)
        flat = np.abs(cross(b - a, c - a)) < 1e-7 * ((b - a) ** 2).sum(axis=1)
        return np.delete(triangles, doubtful[flat | ~inside((a + b + c) / 3)], axis=0)

    low, extent = fixed.min(axis=0), np.ptp(fixed, axis=0)
    finest, free, tries = spacing(fixed).min(), np.empty((0, 2)), 8 * count
    while len(free) < count and tries < 5000 * count:
        cube = even_points(tries)
        free = low + extent * cube[:, :2]
        free = free[cube[:, 2] < (finest / spacing(free)) ** 2]
        free = free[inside(free) & clear(free)][:count]
        tries = int(1.2 * tries * count / max(len(free), count / 10))

    nodes = np.vstack([fixed, free])
    for step in range(_RELAXATIONS):
        if step % 2 == 0:
            triangles = triangulate(nodes)
            pairs = np.sort(sides_of(triangles), axis=0)
            i, j = np.divmod(np.unique(pairs[0] * len(nodes) + pairs[1]), len(nodes))
            wanted = spacing((nodes[i] + nodes[j]) / 2)
        bars = nodes[i] - nodes[j]
        lengths = np.hypot(*bars.T)
        rest = 1.2 * wanted * np.sqrt(np.mean((lengths / wanted) ** 2))
        forces = (np.maximum(rest / lengths - 1, 0) * bars.T).astype(float)
        pushes = [np.bincount(i, f, len(nodes)) - np.bincount(j, f, len(nodes)) for f in forces]
        moved = (nodes + 0.3 * np.transpose(pushes))[len(fixed) :]
        allowed = clear(moved) & inside(moved)
        nodes[len(fixed) :][allowed] = moved[allowed]
    triangles = triangulate(nodes)
    if len(outer_loop(nodes, triangles)) != len(loops[-1]):
        raise InputError(
            "The outline has a neck or a spike that is too narrow for the mesh. Smooth it, ask "
            "for more triangles with --elements, or give a mesh of your own."
        )
    return nodes, triangles

"""A closed plane curve, addressed by arc length."""

import numpy as np
from scipy.spatial import KDTree

from splitmc._types import Array, Indices, Mask
from splitmc.errors import InputError


def cross(a: Array, b: Array) -> Array:
    """The cross product of plane vectors, along the last axis."""
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def unit_vectors(angles: Array) -> Array:
    """(k, 2), for angles in radians."""
    return np.column_stack([np.cos(angles), np.sin(angles)])


def sides_of(triangles: Indices) -> tuple[Indices, Indices]:
    """The two nodes of each side, triangle after triangle."""
    return triangles.ravel(), np.roll(triangles, 1, axis=1).ravel()


class Boundary:
    """A simple polygon. Arc length runs anticlockwise from its first corner.

    Attributes:
        corners: (k, 2), anticlockwise, without a repeat of the first.
        arcs: (k + 1,), the arc length at each corner and back at the first.
    """

    def __init__(self, corners: Array) -> None:
        if cross(corners, np.roll(corners, -1, axis=0)).sum() < 0:
            corners = corners[::-1]
        self.corners = corners
        self._sides = np.roll(corners, -1, axis=0) - corners
        self.arcs = np.append(0.0, np.cumsum(np.hypot(*self._sides.T)))
        self.length = float(self.arcs[-1])
        fans = cross(corners - corners[0], self._sides)
        self.area = float(fans.sum() / 2)
        middles = (corners[0] + 2 * corners + self._sides) / 3
        self.centroid: Array = fans @ middles / fans.sum()

    @property
    def radius(self) -> float:
        """The radius of the disc of equal area."""
        return float(np.sqrt(self.area / np.pi))

    @property
    def box(self) -> tuple[Array, Array]:
        """The least x and y, and the greatest."""
        return self.corners.min(axis=0), self.corners.max(axis=0)

    def resampled(self, count: int) -> "Boundary":
        """With that many corners, evenly spaced."""
        return Boundary(self.point(np.linspace(0, self.length, count, endpoint=False)))

    def point(self, arc: Array) -> Array:
        """The points at the given arc lengths, which wrap around."""
        closed = np.vstack([self.corners, self.corners[:1]])
        return np.stack([np.interp(arc % self.length, self.arcs, c) for c in closed.T], axis=-1)

    def locate(self, points: Array) -> Array:
        """The arc lengths of the boundary points nearest to `points`, (k, 2)."""
        lengths = np.diff(self.arcs)
        probes = np.append(self.arcs[:-1] + lengths / 2, np.arange(4096) * self.length / 4096)
        near = KDTree(self.point(probes)).query(points, k=8)[1]
        sides = np.searchsorted(self.arcs, probes[near], "right") - 1
        offsets, spans = points[:, None] - self.corners[sides], self._sides[sides]
        along = np.clip((offsets * spans).sum(axis=-1) / lengths[sides] ** 2, 0, 1)
        best = ((offsets - along[..., None] * spans) ** 2).sum(axis=-1).argmin(axis=1)
        return (self.arcs[sides] + along * lengths[sides])[np.arange(len(points)), best]

    def distances(self, points: Array) -> Array:
        """From `points`, to within a two-thousandth of the length."""
        return KDTree(self.point(np.linspace(0, self.length, 1000))).query(points)[0]

    def toward(self, angles: Array) -> Array:
        """The outermost boundary points in the given directions (radians) from the centroid."""
        rays = unit_vectors(angles)
        offsets = self.corners - self.centroid
        with np.errstate(divide="ignore", invalid="ignore"):
            slant = cross(rays[:, None], self._sides)
            reach = cross(offsets, self._sides) / slant
            along = cross(offsets, rays[:, None]) / slant
        reach = np.where(np.abs(along - 0.5) <= 0.5 + 1e-9, reach, -np.inf).max(axis=1)
        if reach.min() <= 0:
            raise InputError(
                "The domain does not surround its centroid, so angles cannot place the "
                "electrodes. Give their positions instead."
            )
        return self.centroid + reach[:, None] * rays

    def contains(self, points: Array) -> Mask:
        """Which of `points` lie inside, by the parity of a ray's crossings."""
        starts, ends = self.corners, np.roll(self.corners, -1, axis=0)
        order = np.argsort(points[:, 1])
        # In this order, the points that are level with a side follow each other.
        low, high = np.searchsorted(points[order, 1], np.sort([starts[:, 1], ends[:, 1]], axis=0))
        side = np.repeat(np.arange(len(starts)), high - low)
        level = order[np.arange(len(side)) + (high - np.cumsum(high - low))[side]]
        (x, y), (x0, y0), (x1, y1) = points[level].T, starts[side].T, ends[side].T
        crossed = level[x < x0 + (y - y0) * (x1 - x0) / (y1 - y0)]
        return np.bincount(crossed, minlength=len(points)) % 2 == 1


def circle(radius: float) -> Boundary:
    """A circle about the origin, as a polygon that departs from it by 3e-7 of the radius."""
    angles = np.linspace(0, 2 * np.pi, 4096, endpoint=False)
    return Boundary(radius * unit_vectors(angles))


def outer_loop(nodes: Array, triangles: Indices) -> Indices:
    """The nodes along a mesh's outer boundary, anticlockwise."""
    a, b, c = nodes[triangles].transpose(1, 0, 2)
    oriented = np.where(cross(b - a, c - a)[:, None] > 0, triangles, triangles[:, ::-1])
    edges = np.column_stack([oriented.ravel(), np.roll(oriented, -1, axis=1).ravel()])
    free = edges[~np.isin(edges @ [len(nodes), 1], edges @ [1, len(nodes)])]
    following = dict(free.tolist())
    if len(following) < len(free):
        raise InputError("The mesh's boundary touches itself, or its triangles overlap.")
    loop = [int(free[nodes[free[:, 0], 0].argmin(), 0])]
    while following[loop[-1]] != loop[0]:
        loop.append(following[loop[-1]])
    return np.array(loop)

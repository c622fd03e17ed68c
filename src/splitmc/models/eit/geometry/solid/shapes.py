"""The two kinds of solid shape: an outline with a height, and a user's own mesh."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import ConvexHull, KDTree

from splitmc._types import Array, Mask
from splitmc.models.eit.geometry.boundary import Boundary, sides_of
from splitmc.models.eit.geometry.solid.tetrahedra import Tetrahedra

_CANDIDATES = 24  # faces, among which the nearest is sought


@dataclass(frozen=True, eq=False)
class Prism:
    """All that lies within `boundary`, from z = `low` to `high`."""

    boundary: Boundary
    low: float
    high: float
    is_box: bool = False

    @property
    def bounds(self) -> Array:
        """(3, 2), the ranges of x, y and z."""
        least, greatest = self.boundary.box
        return np.column_stack([[*least, self.low], [*greatest, self.high]])

    @property
    def volume(self) -> float:
        return self.boundary.area * (self.high - self.low)

    def section(self, z: float) -> Boundary:
        return self.boundary

    def nearest(self, points: Array) -> tuple[Array, Array]:
        """The nearest points of the surface, and its normals there."""
        wall, z = self.boundary, points[:, 2]
        arcs, step = wall.locate(points[:, :2]), 1e-3 * wall.length
        tangents = wall.point(arcs + step) - wall.point(arcs - step)
        normals = np.column_stack([tangents[:, 1], -tangents[:, 0], 0 * z])
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        found = np.column_stack([wall.point(arcs), np.clip(z, self.low, self.high)])
        upper = z > (self.low + self.high) / 2
        ends = np.where(upper, self.high, self.low)
        on_end = self._over(points) & (np.abs(z - ends) < np.linalg.norm(found - points, axis=1))
        found[on_end] = np.column_stack([points[:, :2], ends])[on_end]
        normals[on_end] = np.outer(2.0 * upper[on_end] - 1, [0, 0, 1])
        return found, normals

    def _over(self, points: Array) -> Mask:
        wall = self.boundary
        if len(wall.corners) > 400:
            wall = wall.resampled(400)
        return wall.contains(points[:, :2])


@dataclass(frozen=True, eq=False)
class Meshed:
    """What a mesh fills. If that has contacts, they are the electrodes."""

    mesh: Tetrahedra

    @cached_property
    def boundary(self) -> Boundary:
        """The convex outline, as seen from above."""
        return _hull(self.mesh.nodes[np.unique(self.mesh.surface), :2])

    @property
    def bounds(self) -> Array:
        return np.column_stack([self.mesh.nodes.min(axis=0), self.mesh.nodes.max(axis=0)])

    @property
    def volume(self) -> float:
        return float(self.mesh.volumes.sum())

    def section(self, z: float) -> Boundary:
        """The line that a belt would take at this height."""
        a, b = (self.mesh.nodes[ends] for ends in sides_of(self.mesh.surface))
        a, b = (ends[(a[:, 2] <= z) & (z < b[:, 2])] for ends in (a, b))
        return _hull((a + (b - a) * (z - a[:, 2:]) / (b - a)[:, 2:])[:, :2])

    def nearest(self, points: Array) -> tuple[Array, Array]:
        """The nearest points of the surface, and its normals there."""
        mesh, count = self.mesh, min(_CANDIDATES, len(self.mesh.surface))
        faces = KDTree(mesh.nodes[mesh.surface].mean(axis=1)).query(points, count)[1]
        normals = mesh.outward[faces] / np.linalg.norm(mesh.outward[faces], axis=2, keepdims=True)
        starts, points = mesh.nodes[mesh.surface[faces]], points[:, None]
        sides, offsets = np.roll(starts, -1, axis=2) - starts, points[:, None] - starts
        along = np.clip(np.vecdot(offsets, sides) / np.vecdot(sides, sides), 0, 1)
        found = starts + along[..., None] * sides
        within = (np.vecdot(np.cross(sides, offsets), normals[:, :, None]) >= 0).all(axis=2)
        foot = points - np.vecdot(offsets[:, :, 0], normals)[..., None] * normals
        found[within] = foot[within][:, None]
        distances = np.linalg.norm(found - points[:, None], axis=3)
        best = found.reshape(len(found), -1, 3)[
            np.arange(len(found)), distances.reshape(len(found), -1).argmin(axis=1)
        ]
        # On an edge or a node, the faces around it share the normal.
        tied = distances.min(axis=2) < distances.min(axis=(1, 2))[:, None] + 1e-9 * np.ptp(starts)
        normal = (normals * tied[..., None]).sum(axis=1)
        return best, normal / np.linalg.norm(normal, axis=1, keepdims=True)


Shape = Prism | Meshed


def _hull(points: Array) -> Boundary:
    return Boundary(points[ConvexHull(points).vertices])

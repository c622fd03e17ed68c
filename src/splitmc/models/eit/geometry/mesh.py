"""A triangle mesh, and its refinement."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree

from splitmc._types import Array, Indices, Mask
from splitmc.models.eit.geometry.boundary import cross, sides_of


@dataclass(frozen=True, eq=False)
class Mesh:
    """Triangles, of which the first `unknown` have an unknown conductivity.

    The rest are the collar, where it is the background's.
    """

    nodes: Array
    triangles: Indices
    unknown: int

    @classmethod
    def whole(cls, nodes: Array, triangles: Indices) -> "Mesh":
        """One without a collar."""
        return cls(nodes, triangles, len(triangles))

    @cached_property
    def centroids(self) -> Array:
        return self.nodes[self.triangles].mean(axis=1)

    @cached_property
    def areas(self) -> Array:
        a, b, c = self.nodes[self.triangles].transpose(1, 0, 2)
        return np.abs(cross(b - a, c - a)) / 2

    @property
    def cells(self) -> Indices:
        return self.triangles

    @property
    def sizes(self) -> Array:
        """The areas of the unknown triangles."""
        return self.areas[: self.unknown]

    def shares(self, grid: "Mesh") -> sp.csr_array:
        """(triangle of `grid`, unknown): 1 for the one that it lies in. The collar comes last."""
        cells = np.arange(len(grid.triangles))
        owners = np.minimum(cells if grid is self else self.locate(grid.centroids), self.unknown)
        return sp.csr_array((np.ones(len(cells)), (cells, owners)), (len(cells), self.unknown + 1))

    def faces(self) -> tuple[Indices, Array, Array, Mask]:
        """For each edge of an unknown triangle: the unknowns on its sides, or −1; its length; the
        way across; and whether it is wall."""
        ends, sides = self.edges()
        ends, sides = ends[sides[:, 0] < self.unknown], sides[sides[:, 0] < self.unknown]
        start, stop = self.nodes[ends].transpose(1, 0, 2)
        lengths = np.hypot(*(stop - start).T)
        heights = np.abs(cross(stop - start, self.centroids[sides.T] - start)) / lengths
        known = np.where(sides < self.unknown, sides, -1)
        return known, lengths, heights[0] + (known[:, 1] >= 0) * heights[1], sides[:, 1] < 0

    def edges(self) -> tuple[Indices, Indices]:
        """Each edge's two nodes, and its two triangles, the second −1 on the boundary."""
        ends = np.sort(sides_of(self.triangles), axis=0)
        keys = ends[0] * len(self.nodes) + ends[1]
        first = np.unique(keys, return_index=True)[1]
        last = len(keys) - 1 - np.unique(keys[::-1], return_index=True)[1]
        return ends[:, first].T, np.column_stack(
            [first // 3, np.where(last > first, last // 3, -1)]
        )

    def locate(self, points: Array) -> Indices:
        """The triangle that holds each point, or a nearby one for a point outside the mesh."""
        near = KDTree(self.centroids).query(points, k=min(12, len(self.triangles)))[1]
        corners = self.nodes[self.triangles[near]] - points[:, None, None]
        fans = np.abs(cross(corners, np.roll(corners, 1, axis=2))).sum(axis=2)
        return near[np.arange(len(points)), (fans / self.areas[near]).argmin(axis=1)]

    def refined(self, marked: Mask) -> "Mesh":
        """A conforming mesh in which the marked triangles, and few others, are split."""
        from skfem import MeshTri

        mesh = MeshTri(np.ascontiguousarray(self.nodes.T), np.ascontiguousarray(self.triangles.T))
        mesh = mesh.refined() if marked.all() else mesh.refined(np.flatnonzero(marked))
        return Mesh.whole(mesh.p.T.copy(), mesh.t.T.astype(np.intp, order="C"))

"""The cortex's triangles, and a version of them that is small enough to draw."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from splitmc._types import Array, Indices
from splitmc.linalg.graphs import divided

MOST_DRAWN = 45_000
"""The most vertices that a result holds."""

_FEWEST_DRAWN = 2000
_LONE_REACH = 0.01  # in m, around a source that has no neighbour


@dataclass(frozen=True)
class CortexMesh:
    """A surface, in the axes of the sources' positions.

    Attributes:
        points: (vertex, 3), in m.
        triangles: (triangle, 3), as indices into `points`.
        hemisphere: For each vertex, 0 for left and 1 for right.
        vertex_of: For each source of the forward model, its index into `points`, or −1.
        coarse: Fewer triangles on some of the same points, where the files have them.
    """

    points: Array
    triangles: Indices
    hemisphere: Indices
    vertex_of: Indices
    coarse: Indices | None = None

    @cached_property
    def graph(self) -> Any:
        """The length of each edge, as a symmetric sparse matrix."""
        graph = _edges(self.triangles, len(self.points))
        lengths = np.linalg.norm(self.points[graph.row] - self.points[graph.col], axis=1)
        graph.data = np.maximum(lengths, 1e-12)
        return graph.tocsr()

    @cached_property
    def nearest_source(self) -> Indices:
        """For each vertex, the forward model's source that is nearest along the surface.

        It is −1 beyond twice the usual distance between neighbouring sources.
        """
        owner, distance, ways = divided(self.graph, self.vertex_of)
        shortest = np.full(len(self.vertex_of), np.inf)
        np.minimum.at(shortest, ways.row, ways.data)
        reach = 2 * np.median(shortest[shortest < np.inf]) if ways.nnz else _LONE_REACH
        return np.where(distance <= reach, owner, -1)

    @cached_property
    def drawn(self) -> tuple[Indices, Indices]:
        """At most `MOST_DRAWN` of the vertices, and triangles that index these."""
        if len(self.points) <= MOST_DRAWN:
            return np.arange(len(self.points)), self.triangles
        triangles = self.coarse
        if triangles is None or not _FEWEST_DRAWN <= len(np.unique(triangles)) <= MOST_DRAWN:
            triangles = self._clustered()
        vertices, corners = np.unique(triangles, return_inverse=True)
        return vertices, corners.reshape(-1, 3)

    def _clustered(self) -> Indices:
        """Merge the vertices that are joined within a cube, so a fold's two banks stay apart."""
        edges, count = self.graph.tocoo(), len(self.points)
        side = np.median(edges.data) * np.sqrt(count / MOST_DRAWN)
        for _ in range(40):
            cubes = np.floor(self.points / side)
            inner = (cubes[edges.row] == cubes[edges.col]).all(axis=1)
            joined = (edges.data[inner], (edges.row[inner], edges.col[inner]))
            cluster = connected_components(scipy.sparse.coo_array(joined, shape=edges.shape))[1]
            corners = cluster[self.triangles]
            corners = corners[(corners != np.roll(corners, 1, axis=1)).all(axis=1)]
            if (found := np.count_nonzero(np.bincount(corners.ravel()))) <= MOST_DRAWN:
                break
            side *= 1.03 * np.sqrt(found / MOST_DRAWN)
        sizes = np.bincount(cluster)
        centres = np.column_stack([np.bincount(cluster, axis) / sizes for axis in self.points.T])
        order = np.lexsort((np.linalg.norm(self.points - centres[cluster], axis=1), cluster))
        central = order[np.cumsum(sizes) - sizes]
        once = np.unique(np.sort(corners, axis=1), axis=0, return_index=True)[1]
        return central[corners[once]]


def mesh_of_sources(points: Array, triangles: Indices) -> CortexMesh:
    """A mesh with a source at every vertex, whose hemispheres only the sign of x tells.

    A connected piece that lies mostly on one side belongs to it as a whole.
    """
    piece = connected_components(_edges(triangles, len(points)))[1]
    right = points[:, 0] > 0
    share = (np.bincount(piece, right) / np.bincount(piece))[piece]
    hemisphere = np.where(np.abs(share - 0.5) > 0.25, share > 0.5, right).astype(np.intp)
    return CortexMesh(points, triangles, hemisphere, np.arange(len(points)))


def _edges(triangles: Indices, count: int) -> Any:
    ends = np.stack([triangles.ravel(), np.roll(triangles, 1, axis=1).ravel()]).astype(np.int32)
    graph = scipy.sparse.csr_array((np.ones(ends.shape[1]), tuple(ends)), shape=(count, count))
    return (graph + graph.T).tocoo()

"""Discs and plates on a surface, and the nodes that they touch."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from splitmc._types import Array, Mask
from splitmc.models.eit.geometry.boundary import unit_vectors
from splitmc.models.eit.geometry.solid.tetrahedra import Tetrahedra

_OUTLINE = 16  # points
_SAMPLES = 6  # along the side of a face
_FACING = 0.1  # the least cosine between an electrode's normal and that of a face under it


def frames(normals: Array) -> Array:
    """(L, 3, 3): rows across, up and outward. On a level face the first is along x."""
    across = np.cross([0.0, 0.0, 1.0], normals)
    level = np.linalg.norm(across, axis=1) < 0.1
    across[level] = [1.0, 0.0, 0.0] - normals[level, :1] * normals[level]
    across /= np.linalg.norm(across, axis=1, keepdims=True)
    return np.stack([across, np.cross(normals, across), normals], axis=1)


@dataclass(frozen=True, eq=False)
class Pads:
    """Each electrode is what a rectangle, or the ellipse in it, covers as seen along its normal.

    Attributes:
        centres: (L, 3), on the surface.
        axes: Their `frames`.
        halves: (L, 2), the rectangles' half sides, across and up.
        areas: Along the surface.
        round: Which are ellipses.
    """

    centres: Array
    axes: Array
    halves: Array
    areas: Array
    round: Mask

    def beyond(self, k: int, points: Array) -> Array:
        """About how far points lie outside the rim of electrode k, as seen along its normal."""
        offsets, halves = np.abs((points - self.centres[k]) @ self.axes[k, :2].T), self.halves[k]
        if self.round[k]:
            return (np.linalg.norm(offsets / halves, axis=-1) - 1) * halves.min()
        outside = np.linalg.norm(np.maximum(offsets - halves, 0), axis=-1)
        return outside + np.minimum((offsets - halves).max(axis=-1), 0)

    def covers(self, k: int, points: Array, normals: Array) -> Mask:
        """For points of the surface. Those on the rim count."""
        reach, normal = self.halves[k].max(), self.axes[k, 2]
        near = np.abs((points - self.centres[k]) @ normal) < reach
        return near & (normals @ normal > _FACING) & (self.beyond(k, points) < 1e-6 * reach)

    def in_plane(self, share: float = 1.0) -> Array:
        """(L, point, 3): closed outlines in the tangent planes, shrunk to this share."""
        circle = unit_vectors(np.linspace(0, 2 * np.pi, _OUTLINE + 1))
        square = circle / np.abs(circle).max(axis=1, keepdims=True)
        unit = np.where(self.round[:, None, None], circle, square)
        return self.centres[:, None] + share * unit * self.halves[:, None] @ self.axes[:, :2]

    def contacts(self, mesh: Tetrahedra) -> sp.csr_array:
        """Each electrode's area, shared among the nodes under it.

        A node outside gets none. With a good contact it would take the electrode's potential,
        which would widen the electrode by a whole cell, and join it to a close neighbour.
        """
        corners, sizes = mesh.nodes[mesh.surface], np.linalg.norm(mesh.outward, axis=1)
        normals, shares = mesh.outward / sizes[:, None], _even_shares()
        rows = np.zeros((len(self.centres), len(mesh.nodes)))
        for k, row in enumerate(rows):
            under = self.covers(k, corners, normals[:, None])
            if not (faces := np.flatnonzero(under.any(axis=1))).size:
                row[
                    mesh.surface.flat[np.linalg.norm(corners - self.centres[k], axis=2).argmin()]
                ] = 1
                continue
            covered = self.covers(k, shares @ corners[faces], normals[faces, None]) + 1e-9
            weights = shares * under[faces, None]
            weights *= (covered / weights.sum(axis=2))[..., None]
            np.add.at(row, mesh.surface[faces], sizes[faces, None] * weights.sum(axis=1))
        return sp.csr_array(rows * (self.areas / rows.sum(axis=1))[:, None])


def _even_shares() -> Array:
    """(point, corner): the centroids of a triangle's equal parts."""
    i, j = np.nonzero(np.add.outer(*[np.arange(_SAMPLES)] * 2) < _SAMPLES)
    low = np.column_stack([i, j, _SAMPLES - 1 - i - j])
    return np.vstack([low + 1 / 3, low[low[:, 2] > 0] + np.array([2, 2, -1]) / 3]) / _SAMPLES

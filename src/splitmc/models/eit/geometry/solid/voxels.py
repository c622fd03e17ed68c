"""The unknowns of a solid tank: a lattice over its bounding box, whatever its mesh."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy import ndimage

from splitmc._types import Array, Indices, Mask
from splitmc.models.eit.geometry.filling import even_points
from splitmc.models.eit.geometry.solid.shapes import Prism, Shape
from splitmc.models.eit.geometry.solid.tetrahedra import Tetrahedra

_POINTS = 150  # in a voxel, by which the cells' volumes are shared out
_LEAST_FILL = 0.35


@dataclass(frozen=True, eq=False)
class Voxels:
    """Those that are filled well enough are unknown. The others go with the nearest of them.

    Attributes:
        bounds: (3, 2), the ranges of x, y and z.
        fill: (z, y, x), the share of each voxel that lies inside.
    """

    bounds: Array
    fill: Array

    @classmethod
    def over(cls, shape: Shape, mesh: Tetrahedra, count: int) -> "Voxels":
        """About `count` of them."""
        bounds, sides = shape.bounds, np.ptp(shape.bounds, axis=1)
        counts = np.maximum(np.rint(sides * (count / mesh.volumes.sum()) ** (1 / 3)), 2).astype(int)
        whole = cls(bounds, np.ones(counts[::-1]))
        fill = (mesh.volumes @ whole.shares(mesh) / whole.steps.prod()).reshape(whole.fill.shape)
        if isinstance(shape, Prism):
            fill[:] = fill.mean(axis=0)
        return cls(bounds, np.round(np.minimum(fill, 1), 3))

    @property
    def steps(self) -> Array:
        """The sides of a voxel, along x, y and z."""
        return np.ptp(self.bounds, axis=1) / self.fill.shape[::-1]

    @cached_property
    def index(self) -> Indices:
        """(z, y, x): each voxel's place among the unknowns, or −1."""
        inside = self.fill > _LEAST_FILL * self.fill.max()
        return np.where(inside, np.cumsum(inside).reshape(inside.shape) - 1, -1)

    @property
    def unknown(self) -> int:
        return int(self.index.max()) + 1

    @cached_property
    def centroids(self) -> Array:
        return self.bounds[:, 0] + (np.argwhere(self.index >= 0)[:, ::-1] + 0.5) * self.steps

    @property
    def sizes(self) -> Array:
        return np.full(self.unknown, self.steps.prod())

    def shares(self, mesh: Tetrahedra) -> sp.csr_array:
        """(cell, unknown): the part of each cell's volume that lies in each voxel."""
        corners = mesh.nodes[mesh.cells]
        across = (np.ptp(corners, axis=1) / self.steps).max(axis=1)
        wanted = np.maximum(_POINTS * mesh.volumes / self.steps.prod(), 2 + 6 * across)
        counts = np.ceil(wanted - 0.123).astype(int)
        cell = np.repeat(np.arange(len(counts)), counts)
        # The gaps between three sorted uniform numbers are even in a tetrahedron.
        weights = np.diff(np.sort(even_points(len(cell)), axis=1), prepend=0, append=1)
        points = sum(weights[:, [k]] * corners[cell, k] for k in range(4))
        return self.shares_of(np.asarray(points), counts)

    def shares_of(self, points: Array, counts: Indices) -> sp.csr_array:
        """The same for things that are each so many of these points in a row."""
        places = np.floor((points - self.bounds[:, 0]) / self.steps + 1e-6).astype(int)[:, ::-1]
        places = np.clip(places, 0, np.subtract(self.fill.shape, 1))
        nearest = ndimage.distance_transform_edt(self.index < 0, None, False, True)
        owners = self.index[tuple(nearest)][tuple(places.T)]
        thing = np.repeat(np.arange(len(counts)), counts)
        return sp.csr_array((1 / counts[thing], (thing, owners)), (len(counts), self.unknown))

    def faces(self) -> tuple[Indices, Array, Array, Mask]:
        """As `Mesh.faces`."""
        padded, sides, areas, ways = np.pad(self.index, 1, constant_values=-1), [], [], []
        for axis, step in enumerate(self.steps[::-1]):
            pairs = np.column_stack([padded.ravel(), np.roll(padded, 1, axis).ravel()])
            sides.append(pairs := np.sort(pairs[pairs.max(axis=1) >= 0], axis=1)[:, ::-1])
            areas.append(np.full(len(pairs), self.steps.prod() / step))
            ways.append(np.where(pairs[:, 1] < 0, step / 2, step))
        pairs = np.vstack(sides)
        return pairs, np.concatenate(areas), np.concatenate(ways), pairs[:, 1] < 0

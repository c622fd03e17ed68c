"""Sources on a regular grid: its voxels, and where they lie."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from splitmc._types import Array, Indices

_TOLERANCE = 0.03  # as a share of a step
_MOST_VOXELS = 256**3


@dataclass(frozen=True)
class Lattice:
    """A box of voxels.

    Attributes:
        affine: From a voxel's indices to right, front and up, in mm.
        voxels: The indices of each source of the forward model, or −1 where it is off the grid.
    """

    shape: tuple[int, ...]
    affine: Array
    voxels: Indices


def lattice_of(positions: Array, among: Indices | None = None) -> Lattice | None:
    """The rectangular grid, at any angle, on which the sources `among` these lie, if any."""
    among = np.arange(len(positions)) if among is None else among
    points = positions[among]
    if (steps := _steps(points)) is None:
        return None
    indices = np.rint((points - points[0]) @ np.linalg.inv(steps))
    indices -= indices.min(axis=0)
    if np.prod(indices.max(axis=0) + 1) > _MOST_VOXELS:
        return None
    design = np.column_stack([indices, np.ones(len(points))])
    fit = np.linalg.lstsq(design, points, rcond=None)[0]
    flat = np.ptp(indices, axis=0) == 0
    fit[:3][flat] = steps[flat]
    if np.abs(design @ fit - points).max() > _TOLERANCE * np.linalg.norm(steps, axis=1).min():
        return None
    voxels = np.full((len(positions), 3), -1)
    voxels[among] = indices
    affine = np.vstack([1000 * fit.T, [0, 0, 0, 1]])
    return Lattice(tuple((voxels.max(axis=0) + 1).tolist()), affine, voxels)


def _steps(points: Array) -> Array | None:
    """The three shortest steps between neighbours that are at right angles, nearest to x, y, z."""
    if len(points) < 4:
        return None
    sample = points[:: 1 + len(points) // 2000]
    neighbours = KDTree(points).query(sample, k=min(len(points), 60))[1]
    offsets = (points[neighbours] - sample[:, None]).reshape(-1, 3)
    offsets = offsets[np.linalg.norm(offsets, axis=1) > 1e-6]
    steps: list[Array] = []
    while len(steps) < 3 and len(offsets):
        lengths = np.linalg.norm(offsets, axis=1)
        step, length = offsets[lengths.argmin()], lengths.min()
        alike = np.linalg.norm(offsets - step, axis=1) < _TOLERANCE * length
        steps.append(offsets[alike].mean(axis=0))
        offsets = offsets[np.abs(offsets @ step) < _TOLERANCE * length * lengths]
    if len(steps) < 2:
        return None
    if len(steps) == 2:  # One plane.
        steps.append(np.cross(steps[0], steps[1]) / np.linalg.norm(steps[1]))
    ordered = []
    for axis in range(3):
        step = steps.pop(int(np.argmax([abs(one[axis]) / np.linalg.norm(one) for one in steps])))
        ordered.append(np.copysign(1, step[axis]) * step)
    return np.array(ordered)

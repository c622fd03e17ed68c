"""Where the unknowns of a 3-D run lie. Volumes are (z, y, x), and points (x, y, z)."""

import numpy as np
from scipy import ndimage

from splitmc._types import Array, Indices, Mask
from splitmc.results.reading import Result, remembered

FINER = 3
"""Pictures and exports divide a voxel's side by this."""


def is_solid(result: Result) -> bool:
    return result.has("constant_data", "voxel_index")


def bounds(result: Result) -> Array:
    """(3, 2), the ranges of x, y and z."""
    return result.constant("voxel_bounds")


def unknown(result: Result) -> Mask:
    return result.constant("voxel_index") >= 0


def axes(result: Result, finer: int = 1) -> list[Array]:
    """The centres along x, y and z."""
    counts = finer * np.array(unknown(result).shape[::-1])
    ranges = zip(bounds(result), counts, strict=True)
    return [np.linspace(low, high, 2 * count + 1)[1::2] for (low, high), count in ranges]


def centres(result: Result) -> Array:
    """Of the unknowns."""
    places = np.nonzero(unknown(result))[::-1]
    return np.column_stack([axis[at] for axis, at in zip(axes(result), places, strict=True)])


@remembered
def nearest(result: Result) -> Indices:
    """The unknown that each voxel is, or lies nearest to."""
    return nearest_of(unknown(result))


def nearest_of(mask: Mask) -> Indices:
    """For each cell of an image or a volume, the nearest that is marked, counted among those."""
    places = ndimage.distance_transform_edt(~mask, return_distances=False, return_indices=True)
    return (np.cumsum(mask).reshape(mask.shape) - 1)[tuple(places)]


@remembered
def inside(result: Result) -> Mask:
    """On the finer lattice."""
    fill = result.constant("voxel_fill")
    return _zoomed(fill, 1) > fill.max() / 2


def volume(result: Result, values: np.ndarray, order: int = 1) -> Array:
    """The unknowns' values on the finer lattice, by splines of this order. NaN outside."""
    return np.where(inside(result), _zoomed(values[nearest(result)], order), np.nan)


def _zoomed(values: np.ndarray, order: int) -> Array:
    return ndimage.zoom(values.astype(float), FINER, order=order, mode="nearest", grid_mode=True)

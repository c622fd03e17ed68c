"""The strongest changes in a volume."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from splitmc._types import Array, Mask
from splitmc.results.reading import Result
from splitmc.views.eit import lattice

_MOST, _FAINTEST = 6, 0.5  # The latter is a share of the strongest.
_TOP = 0.85  # A peak's place is the centroid of what passes this share of its height.


class Spot(NamedTuple):
    """`height` is the change of log conductivity there.

    `reach` is (3, 2): the ranges of x, y and z of all that hangs together with it at half of that.
    """

    place: Array
    height: float
    reach: Array


def strongest(result: Result, change: Array) -> list[Spot]:
    """Of a change in each unknown, the peaks that are at least half as high as the highest."""
    volume = np.nan_to_num(lattice.volume(result, change))
    points = np.stack(np.meshgrid(*lattice.axes(result, lattice.FINER)[::-1], indexing="ij"), -1)
    left = np.abs(volume)
    found: list[Spot] = []
    while len(found) < _MOST and left.max() >= _FAINTEST * np.abs(volume).max():
        at = np.unravel_index(left.argmax(), left.shape)
        shares = volume / volume[at] if volume[at] else np.ones(volume.shape)
        labels = ndimage.label(shares > _TOP)[0]
        top: Mask = labels == labels[at]
        # What hangs on a higher peak is its shoulder.
        if shares[top].max() <= 1 and left[top].min() >= 0:
            place = np.average(points[top], axis=0, weights=shares[top] - _TOP)[::-1]
            labels = ndimage.label(shares > 0.5)[0]
            around = points[labels == labels[at]][:, ::-1]
            reach = np.column_stack([around.min(axis=0), around.max(axis=0)])
            found.append(Spot(place, float(volume[at]), reach))
        left[top] = -1
    return found

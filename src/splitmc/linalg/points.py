"""Points in the plane or in space, one in each row."""

import numpy as np
from scipy.spatial import KDTree

from splitmc._types import Array


def median_spacing(points: Array) -> float:
    """The median distance from a point to its nearest neighbour."""
    return float(np.median(KDTree(points).query(points, 2)[0][:, 1]))


def transformed(affine: Array, points: Array) -> Array:
    """The points under a 4 × 4 transform."""
    return points @ affine[:3, :3].T + affine[:3, 3]

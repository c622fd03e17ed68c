"""The cortex with its folds smoothed out, so that a source in a sulcus can be seen."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from splitmc._types import Array, Indices
from splitmc.results.reading import Result, remembered

# Smoothing spreads by the square root of its steps, so these are counts for each vertex of a mesh.
_INFLATING, _SHADING = 0.012, 0.0012
_GAP = 0.002  # m, between the hemispheres


class Hemisphere(NamedTuple):
    """An inflated surface.

    Attributes:
        vertices: The index of each among the result's `cortex_points`.
        folds: Positive on a gyrus and negative in a sulcus, and of the order of 1.
    """

    vertices: Indices
    points: Array
    triangles: Indices
    normals: Array
    folds: Array


@remembered
def inflated(result: Result) -> dict[int, Hemisphere]:
    """The hemispheres that the result has, 0 for the left, moved apart so that none overlaps."""
    triangles = result.constant("cortex_triangles").astype(np.intp)
    sides = result.constant("cortex_hemisphere")[triangles[:, 0]]
    folded, hemispheres = _levelled(result.constant("cortex_points").astype(np.float64)), {}
    for side in {0, 1} & set(sides.tolist()):
        vertices, corners = np.unique(triangles[sides == side], return_inverse=True)
        hemispheres[side] = _inflate(vertices, folded[vertices], corners.reshape(-1, 3))
    if len(hemispheres) == 2:
        left, right = hemispheres[0].points[:, 0], hemispheres[1].points[:, 0]
        left -= left.max() - right.min() + _GAP
    return hemispheres


def _levelled(points: Array) -> Array:
    """With the long axis level. In head coordinates a brain dips at the front."""
    variances, axes = np.linalg.eigh(np.cov(points[:, 1:].T))
    cos, sin = axes[:, 1] * np.copysign(1, axes[0, 1])
    if variances[1] < 1.5 * variances[0] or cos < 0.8:
        return points
    return points @ np.array([[1, 0, 0], [0, cos, -sin], [0, sin, cos]])


def _inflate(vertices: Indices, folded: Array, triangles: Indices) -> Hemisphere:
    centre, count = folded.mean(axis=0), len(folded)
    folded = folded - centre
    if np.linalg.det(folded[triangles]).sum() < 0:  # Programs differ in the order of the corners.
        triangles = triangles[:, ::-1]
    faces = np.repeat(np.arange(len(triangles)), 3)
    touching = sparse.csr_array((np.ones(len(faces)), (triangles.ravel(), faces)))
    shared = touching @ touching.T
    average = sparse.csr_array(sparse.diags_array(1 / shared.sum(axis=1)) @ shared)

    def smoothed(values: Array, rate: float) -> Array:
        for _ in range(max(1, round(rate * count))):
            values = average @ values
        return values

    def normals(points: Array) -> Array:
        a, b, c = points[triangles.T]
        summed = touching @ np.cross(b - a, c - a)
        return summed / np.maximum(np.linalg.norm(summed, axis=1, keepdims=True), 1e-30)

    gentle = smoothed(folded, _SHADING)
    folds = average @ np.sum((folded - gentle) * normals(gentle), axis=1)
    folds -= np.median(folds)
    points = smoothed(gentle, _INFLATING)
    points -= points.mean(axis=0)
    points *= folded.std(axis=0) / np.maximum(points.std(axis=0), 1e-30)
    # A surface without folds must not get a pattern from its rounding errors.
    folds /= max(folds.std(), 0.005 * folded.std())
    return Hemisphere(vertices, points + centre, triangles, normals(points), folds)

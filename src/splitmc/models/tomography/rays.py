"""Ray matrices: row i holds the exact integral of each basis function along ray i."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from splitmc._types import Array, Indices
from splitmc.linalg.machine import spans
from splitmc.models.tomography.geometry import (
    checked_bounds,
    checked_mesh,
    checked_rays,
    checked_shape,
)

_NUMBERS_AT_ONCE = 2**20


def grid_matrix(rays: Any, shape: Any, bounds: Any) -> sp.csr_array:
    """The length of each ray in each pixel.

    Args:
        rays: (ray, end, xy).
        shape: (rows, columns). Pixels are in the order of `image.ravel()`, with row 0 on top.
        bounds: (xmin, xmax, ymin, ymax) of the grid.
    """
    rays, (rows, columns) = checked_rays(rays), checked_shape(shape)
    xmin, xmax, ymin, ymax = checked_bounds(bounds)
    lengths = np.linalg.norm(rays[:, 1] - rays[:, 0], axis=1)
    in_pixels = (rays - [xmin, ymax]) / [xmax - xmin, ymin - ymax] * [columns, rows]
    chunks = spans(len(rays), max(1, _NUMBERS_AT_ONCE // (rows + columns)))
    shares = sp.vstack([_pixel_shares(in_pixels[chunk], rows, columns) for chunk in chunks])
    return sp.csr_array(sp.diags_array(lengths) @ shares)


def mesh_matrix(rays: Any, nodes: Any, triangles: Any) -> sp.csr_array:
    """The integral along each ray of each node's piecewise linear hat function."""
    rays, (nodes, triangles) = checked_rays(rays), checked_mesh(nodes, triangles)
    chunks = spans(len(rays), max(1, _NUMBERS_AT_ONCE // len(triangles)))
    return sp.csr_array(sp.vstack([_hat_integrals(rays[c], nodes, triangles) for c in chunks]))


def _pixel_shares(rays: Array, rows: int, columns: int) -> sp.csr_array:
    """Cut each ray at the grid lines (Siddon's method). A piece belongs where its middle lies."""
    start, step = rays[:, 0], rays[:, 1] - rays[:, 0]
    with np.errstate(divide="ignore", invalid="ignore"):
        crossings = [
            (np.arange(size + 1) - start[:, [axis]]) / step[:, [axis]]
            for axis, size in enumerate((columns, rows))
        ]
    ends = np.tile([0.0, 1.0], (len(rays), 1))
    cuts = np.sort(np.nan_to_num(np.hstack([ends, *crossings])).clip(0, 1), axis=1)
    shares = np.diff(cuts, axis=1)
    middles = start[:, None] + (cuts[:, :-1] + shares / 2)[..., None] * step[:, None]
    inside = (shares > 1e-14) & ((middles >= 0) & (middles <= [columns, rows])).all(axis=2)
    column, row = np.minimum(middles[inside].astype(np.intp), [columns - 1, rows - 1]).T
    entries = shares[inside], (np.nonzero(inside)[0], row * columns + column)
    return sp.csr_array(entries, shape=(len(rays), rows * columns))


def _hat_integrals(rays: Array, nodes: Array, triangles: Indices) -> sp.csr_array:
    """A line crosses the triangles that have one corner on one side of it and two on the other.

    A node on the line counts as lying to its right, so a ray along an edge is counted once.
    """
    start, end = (rays[:, i] @ [1, 1j] for i in (0, 1))
    length = np.abs(end - start)
    # The nodes in each ray's frame: the real part runs along it.
    frame = (nodes @ [1, 1j] - start[:, None]) * (length / (end - start))[:, None]
    left = (frame.imag > 0).astype(np.int8)
    on_left = left[:, triangles[:, 0]] + left[:, triangles[:, 1]] + left[:, triangles[:, 2]]
    ray, triangle = np.nonzero(on_left % 3)

    corners = triangles[triangle]
    lone = np.argmax(left[ray[:, None], corners] == (on_left[ray, triangle] == 1)[:, None], axis=1)
    corners = np.take_along_axis(corners, (lone[:, None] + np.arange(3)) % 3, axis=1)
    z = frame[ray[:, None], corners]
    # The line cuts the two edges at the lone corner, at these shares of their lengths.
    shares = z[:, :1].imag / (z[:, :1].imag - z[:, 1:].imag)
    cuts = z[:, :1].real + shares * (z[:, 1:].real - z[:, :1].real)
    clipped = cuts.clip(0, length[ray, None])
    piece, chord = np.abs(np.diff(clipped)[:, 0]), np.diff(cuts)[:, 0]
    middle = (clipped.mean(axis=1) - cuts[:, 0]) / np.where(piece > 0, chord, 1.0)
    others = shares * np.column_stack([1 - middle, middle])
    values = piece[:, None] * np.column_stack([1 - others.sum(axis=1), others])
    entries = values.ravel(), (np.repeat(ray, 3), corners.ravel())
    matrix = sp.csr_array(entries, shape=(len(rays), len(nodes)))
    matrix.eliminate_zeros()
    return matrix

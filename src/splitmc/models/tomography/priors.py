"""Whiteners of smoothness priors, for `GaussianPrior(whitener=...)`."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from splitmc.errors import InputError
from splitmc.linalg.operators import Kronecker
from splitmc.models.tomography.geometry import checked_shape, interior_nodes, mesh_edges
from splitmc.problems.validation import positive_number, positive_vector


def grid_whitener(shape: Any, *, std: float, correlation_length: Any) -> Kronecker:
    """L_vertical ⊗ L_horizontal, of Whittle–Matérn type, for pixels in the order of `ravel`.

    Args:
        shape: (rows, columns).
        std: The standard deviation of every pixel, up to the edges.
        correlation_length: λ in pixels: one number, or (down, across). Along either axis the
            correlation at distance d is close to (1 + d/λ) exp(−d/λ).
    """
    rows, columns = checked_shape(shape)
    down, across = positive_vector(correlation_length, "correlation_length", 2)
    std = positive_number(std, "std")
    return Kronecker(_line_whitener(rows, down) / std, _line_whitener(columns, across))


def edge_whitener(triangles: Any, *, increment_std: float) -> sp.csr_array:
    """The differences along a mesh's edges, over `increment_std`, with the boundary held at 0.

    It is tall: a row for each edge that has an interior end, and a column for each of
    `interior_nodes(triangles)`.
    """
    edges, interior = mesh_edges(triangles)[0], interior_nodes(triangles)
    if not interior.size:
        raise InputError("The mesh has no interior node. Refine it.")
    nodes = sp.eye_array(edges.max() + 1, format="csr")[:, interior]
    edges = edges[np.isin(edges, interior).any(axis=1)]
    increment_std = positive_number(increment_std, "increment_std")
    return (nodes[edges[:, 0]] - nodes[edges[:, 1]]) / increment_std


def _line_whitener(size: int, length: float) -> sp.csr_array:
    """The whitener of the stationary process of variance 1 whose (−Δ + λ⁻²)x is white.

    With ρ + 1/ρ = 2 + λ⁻², that is the autoregression xᵢ = 2ρxᵢ₋₁ − ρ²xᵢ₋₂ + noise. The first two
    rows start it from its stationary law, so the ends are neither pinned nor inflated.
    """
    rho = np.exp(-2 * np.arcsinh(0.5 / length))
    stencil = np.array([1, -2 * rho, rho**2]) * np.sqrt((1 + rho**2) / (1 - rho**2) ** 3)
    L = sp.diags_array(stencil, offsets=[0, -1, -2], shape=(size + 2, size + 2), format="lil")
    L[0, 0] = 1.0
    L[1, :2] = np.array([-2 * rho, 1 + rho**2]) / (1 - rho**2)
    return sp.csr_array(L[:size, :size])

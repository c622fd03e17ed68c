"""The Whittle–Matérn prior on a mesh's unknown triangles.

The field solves (κ² − Δ) γ = τ × white noise. With finite volumes that is L γ = white noise for
L = M^(−1/2) (K + κ² M) / τ, where M holds the areas and K the fluxes across the edges. Its variance
is τ² / (4π κ²) and its correlation at distance d is κd K₁(κd), on any mesh that resolves 1/κ.
"""

import numpy as np
import scipy.sparse as sp

from splitmc._types import Array, Mask
from splitmc.models.eit.geometry.boundary import cross
from splitmc.models.eit.geometry.mesh import Mesh

# ∂γ/∂n = −κ γ / 1.42 keeps the variance level up to a wall (Roininen, Huttunen and Lasanen, 2014).
_ROBIN_LENGTH = 1.42


def matern_whitener(mesh: Mesh, std: float, correlation_length: float) -> sp.csr_array:
    """L for the given standard deviation and length √2/κ. The field is zero in a known collar."""
    kappa, areas = np.sqrt(2) / correlation_length, mesh.areas[: mesh.unknown]
    jumps, lengths, distances, wall = _edges(mesh)
    conductances = lengths / (distances + wall * _ROBIN_LENGTH / kappa)
    fluxes = jumps.T @ sp.diags_array(conductances) @ jumps
    tau = std * kappa * np.sqrt(4 * np.pi)
    return sp.csr_array(
        sp.diags_array(areas**-0.5 / tau) @ (fluxes + sp.diags_array(kappa**2 * areas))
    )


def matern_powers(mesh: Mesh) -> dict[int, sp.csr_array]:
    """L for a standard deviation of 1, by the powers of the length.

    That form neglects the distance from a centroid to the wall, beside the Robin length.
    """
    areas = mesh.areas[: mesh.unknown]
    jumps, lengths, distances, wall = _edges(mesh)
    terms = {
        -1: sp.diags_array(np.sqrt(2) * areas),
        0: jumps.T @ sp.diags_array(wall * lengths / _ROBIN_LENGTH) @ jumps,
        1: jumps.T @ sp.diags_array(~wall * lengths / distances / np.sqrt(2)) @ jumps,
    }
    weights = sp.diags_array((4 * np.pi * areas) ** -0.5)
    return {power: sp.csr_array(weights @ term) for power, term in terms.items()}


def _edges(mesh: Mesh) -> tuple[sp.csr_array, Array, Array, Mask]:
    """For each edge: the jump across it, its length, the way across, and whether it is wall."""
    n = mesh.unknown
    ends, sides = mesh.edges()
    ends, sides = ends[sides[:, 0] < n], sides[sides[:, 0] < n]
    start, stop = mesh.nodes[ends].transpose(1, 0, 2)
    lengths = np.hypot(*(stop - start).T)
    heights = np.abs(cross(stop - start, mesh.centroids[sides.T] - start)) / lengths
    inner = (sides[:, 1] >= 0) & (sides[:, 1] < n)
    rows = np.arange(len(sides))
    jumps = sp.csr_array((np.ones(len(rows)), (rows, sides[:, 0])), shape=(len(rows), n))
    jumps -= sp.csr_array((np.ones(inner.sum()), (rows[inner], sides[inner, 1])), shape=jumps.shape)
    return jumps, lengths, heights[0] + inner * heights[1], sides[:, 1] < 0

"""The Whittle–Matérn prior on a mesh's unknown triangles.

The field solves (κ² − Δ) γ = τ × white noise. With finite volumes that is L γ = white noise for
L = M^(−1/2) (K + κ² M) / τ, where M holds the areas and K the fluxes across the edges. Its variance
is τ² / (4π κ²) and its correlation at distance d is κd K₁(κd), on any mesh that resolves 1/κ.
"""

import numpy as np
import scipy.sparse as sp

from splitmc.models.eit.geometry.boundary import cross
from splitmc.models.eit.geometry.mesh import Mesh

# ∂γ/∂n = −κ γ / 1.42 keeps the variance level up to a wall (Roininen, Huttunen and Lasanen, 2014).
_ROBIN_LENGTH = 1.42


def matern_whitener(mesh: Mesh, std: float, correlation_length: float) -> sp.csr_array:
    """L for the given standard deviation and length √2/κ. The field is zero in a known collar."""
    kappa = np.sqrt(2) / correlation_length
    n = mesh.unknown
    ends, sides = mesh.edges()
    ends, sides = ends[sides[:, 0] < n], sides[sides[:, 0] < n]
    start, stop = mesh.nodes[ends].transpose(1, 0, 2)
    lengths = np.hypot(*(stop - start).T)
    heights = np.abs(cross(stop - start, mesh.centroids[sides.T] - start)) / lengths
    inner = (sides[:, 1] >= 0) & (sides[:, 1] < n)
    beyond = np.select([inner, sides[:, 1] < 0], [heights[1], _ROBIN_LENGTH / kappa], 0.0)

    rows = np.arange(len(sides))
    jumps = sp.csr_array((np.ones(len(rows)), (rows, sides[:, 0])), shape=(len(rows), n))
    jumps -= sp.csr_array((np.ones(inner.sum()), (rows[inner], sides[inner, 1])), shape=jumps.shape)
    fluxes = jumps.T @ sp.diags_array(lengths / (heights[0] + beyond)) @ jumps
    areas = mesh.areas[:n]
    tau = std * kappa * np.sqrt(4 * np.pi)
    return sp.csr_array(
        sp.diags_array(areas**-0.5 / tau) @ (fluxes + sp.diags_array(kappa**2 * areas))
    )

"""The Whittle–Matérn prior on a mesh's unknown triangles, or on voxels.

The field solves (κ² − Δ) γ = τ × white noise. With finite volumes that is L γ = white noise for
L = M^(−1/2) (K + κ² M) / τ, where M holds the sizes and K the fluxes across the faces. On any mesh
that resolves 1/κ:

- in the plane its variance is τ² / (4π κ²), and its correlation at distance d is κd K₁(κd);
- in space they are τ² / (8π κ) and exp(−κd).
"""

import numpy as np
import scipy.sparse as sp

from splitmc._types import Array, Mask
from splitmc.models.eit.electrode_model import Unknowns
from splitmc.problems.priors.whittle import whitener_at

# ∂γ/∂n = −κ γ / 1.42 keeps the variance level up to a wall (Roininen, Huttunen and Lasanen, 2014).
_ROBIN_LENGTH = 1.42
_SOLID_ROBIN_LENGTH = 0.85  # That which does so in a cube, on its faces and in its corners.


def matern_whitener(mesh: Unknowns, std: float, correlation_length: float) -> sp.csr_array:
    """L for the given standard deviation and length. The field is zero in a known collar.

    The length is √2/κ in the plane, and 1/κ in space.
    """
    if mesh.centroids.shape[1] == 3:
        return whitener_at(matern_powers(mesh), correlation_length) / std
    kappa, areas = np.sqrt(2) / correlation_length, mesh.sizes
    jumps, lengths, distances, wall = _faces(mesh)
    conductances = lengths / (distances + wall * _ROBIN_LENGTH / kappa)
    fluxes = jumps.T @ sp.diags_array(conductances) @ jumps
    tau = std * kappa * np.sqrt(4 * np.pi)
    return sp.csr_array(
        sp.diags_array(areas**-0.5 / tau) @ (fluxes + sp.diags_array(kappa**2 * areas))
    )


def matern_powers(mesh: Unknowns) -> dict[float, sp.csr_array]:
    """L for a standard deviation of 1, by the powers of the length.

    That form neglects the distance from a centroid to the wall, beside the Robin length.
    """
    jumps, lengths, distances, wall = _faces(mesh)
    rate, robin, shift, constant = np.sqrt(2), _ROBIN_LENGTH, 0.0, 4 * np.pi
    if mesh.centroids.shape[1] == 3:
        rate, robin, shift, constant = 1.0, _SOLID_ROBIN_LENGTH, -0.5, 8 * np.pi
    terms = {
        shift - 1: sp.diags_array(rate * mesh.sizes),
        shift: jumps.T @ sp.diags_array(wall * lengths / robin) @ jumps,
        shift + 1: jumps.T @ sp.diags_array(~wall * lengths / distances / rate) @ jumps,
    }
    weights = sp.diags_array((constant * mesh.sizes) ** -0.5)
    return {power: sp.csr_array(weights @ term) for power, term in terms.items()}


def _faces(mesh: Unknowns) -> tuple[sp.csr_array, Array, Array, Mask]:
    """For each face: the jump across it, its size, the way across, and whether it is wall."""
    sides, sizes, ways, wall = mesh.faces()
    face, side = np.nonzero(sides >= 0)
    entries = 1.0 - 2 * side, (face, sides[face, side])
    return sp.csr_array(entries, shape=(len(sides), mesh.unknown)), sizes, ways, wall

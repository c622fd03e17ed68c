"""Gaussian noise."""

from typing import Any

from splitmc.errors import InputError
from splitmc.linalg.roots import DiagonalRoot, Root
from splitmc.problems.matrices import symmetric_root
from splitmc.problems.validation import positive_vector


def noise_root(m: int, noise_std: Any, noise_cov: Any) -> Root:
    """W⁻¹, for N(0, Σ) on m data with Σ⁻¹ = WᵀW. Its `whiten` is the product with W."""
    if (noise_std is None) == (noise_cov is None):
        raise InputError("Give exactly one of noise_std and noise_cov.")
    if noise_cov is None:
        return DiagonalRoot(positive_vector(noise_std, "noise_std", m))
    root = symmetric_root(noise_cov, "noise_cov")
    if root.size != m:
        raise InputError(f"noise_cov is for {root.size} data, but there are {m}.")
    return root

"""Gaussian noise."""

from typing import Any

from splitmc._types import Array
from splitmc.errors import InputError
from splitmc.linalg.roots import DiagonalRoot, Root
from splitmc.problems.matrices import symmetric_root
from splitmc.problems.validation import positive_vector


class Noise:
    """N(0, Σ) on m data, as Σ⁻¹ = WᵀW. Products take (m,) or (m, k).

    Attributes:
        root: W⁻¹.
    """

    def __init__(self, m: int, noise_std: Any = None, noise_cov: Any = None) -> None:
        if (noise_std is None) == (noise_cov is None):
            raise InputError("Give exactly one of noise_std and noise_cov.")
        self.root: Root
        if noise_cov is None:
            self.root = DiagonalRoot(positive_vector(noise_std, "noise_std", m))
        else:
            self.root = symmetric_root(noise_cov, "noise_cov")
        if self.root.size != m:
            raise InputError(f"noise_cov is for {self.root.size} data, but there are {m}.")

    def whiten(self, r: Array) -> Array:
        """W r."""
        return self.root.whiten(r)

    def whiten_transpose(self, w: Array) -> Array:
        """Wᵀ w."""
        return self.root.whiten_transpose(w)

    def color(self, w: Array) -> Array:
        """W⁻¹ w."""
        return self.root.color(w)

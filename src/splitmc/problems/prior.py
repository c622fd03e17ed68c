"""Gaussian priors."""

from typing import Any

import numpy as np

from splitmc._types import Array
from splitmc.errors import InputError
from splitmc.linalg.roots import DiagonalRoot, InverseRoot, Root
from splitmc.problems.matrices import precision_root, symmetric_root
from splitmc.problems.validation import positive_vector, real_array, vector


class SizedPrior:
    """x = mean + G z for standard normal z, with the products of the square `root` G."""

    def __init__(self, mean: Array, root: Root) -> None:
        self.mean, self.root = mean, root
        self.color, self.color_transpose = root.color, root.color_transpose
        self.whiten = root.whiten


class GaussianPrior:
    """The prior N(mean, Γ), with Γ stated in exactly one of four ways.

    Matrices are arrays, SciPy sparse matrices or `Kronecker` products. They are factorised here,
    once, so one prior serves many problems at no further cost.

    Args:
        mean: A number, or one per unknown.
        std: A number, or one per unknown: Γ = diag(std²).
        covariance: Γ.
        precision: Γ⁻¹.
        whitener: A square or tall L of full column rank, with L(x − mean) white: Γ = (LᵀL)⁻¹.

    Attributes:
        size: The number of unknowns, or None where only numbers were given.
    """

    def __init__(
        self,
        mean: Any = 0.0,
        *,
        std: Any = None,
        covariance: Any = None,
        precision: Any = None,
        whitener: Any = None,
    ) -> None:
        if sum(value is not None for value in (std, covariance, precision, whitener)) != 1:
            raise InputError(
                "A GaussianPrior takes exactly one of std, covariance, precision and whitener."
            )
        self._root: Root | None = None
        self._std = 1.0
        if covariance is not None:
            self._root = symmetric_root(covariance, "The prior's covariance")
        elif precision is not None:
            self._root = InverseRoot(symmetric_root(precision, "The prior's precision"))
        elif whitener is not None:
            self._root = InverseRoot(precision_root(whitener, "The prior's whitener"))
        elif real_array(std, "The prior's std").ndim:
            self._root = DiagonalRoot(positive_vector(std, "The prior's std"))
        else:
            self._std = positive_vector(std, "The prior's std")[0]

        self.size = None if self._root is None else self._root.size
        self._mean = real_array(mean, "The prior's mean").copy()
        if self._mean.ndim:
            self._mean = vector(mean, "The prior's mean", self.size)
            self.size = len(self._mean)

    def sized(self, n: int) -> SizedPrior:
        """This prior on n unknowns."""
        if self.size not in (None, n):
            raise InputError(f"The prior is for {self.size} unknowns, but the problem has {n}.")
        return SizedPrior(np.full(n, self._mean), self._root or DiagonalRoot(np.full(n, self._std)))


def checked_prior(prior: GaussianPrior | None) -> GaussianPrior:
    """A problem's `prior` argument. None means N(0, I)."""
    if prior is not None and not isinstance(prior, GaussianPrior):
        raise InputError(f"prior must be a GaussianPrior or None, not a {type(prior).__name__}.")
    return prior or GaussianPrior(std=1.0)

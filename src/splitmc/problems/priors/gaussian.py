"""Gaussian priors."""

from typing import Any

import numpy as np

from splitmc.errors import InputError
from splitmc.linalg.roots import DiagonalRoot, InverseRoot, Root, scaled
from splitmc.problems.matrices import precision_root, symmetric_root
from splitmc.problems.priors.field import ArrayPrior, SizedPrior
from splitmc.problems.scales.scale import is_sampled
from splitmc.problems.validation import own_shape, positive_vector, real_array


class GaussianPrior(ArrayPrior):
    """The prior N(mean, scale² Γ), with Γ stated in exactly one of four ways.

    Matrices are arrays, SciPy sparse matrices or `Kronecker` products. They are factorised here,
    once, so one prior serves many problems at no further cost. Where `mean` or `std` is an image,
    or has more axes, so has x, and the matrices are for `x.ravel()`.

    Args:
        mean: A number, or one per unknown.
        std: A number, or one per unknown: Γ = diag(std²). "unknown" or a distribution stands for
            std=1 with that `scale`.
        covariance: Γ.
        precision: Γ⁻¹.
        whitener: A square or tall L of full column rank, with L(x − mean) white: Γ = (LᵀL)⁻¹.
        scale: A factor on x − mean. "unknown" or a frozen `scipy.stats` distribution has it
            sampled, as `prior_scale`.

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
        scale: Any = 1.0,
    ) -> None:
        forms = sum(value is not None for value in (std, covariance, precision, whitener))
        name = "The prior's scale"
        if forms == 0 and is_sampled(scale, name):
            std = 1.0
        elif forms != 1:
            raise InputError(
                "A GaussianPrior takes exactly one of std, covariance, precision and whitener."
            )
        if is_sampled(std, "The prior's std"):
            if is_sampled(scale, name):
                raise InputError("Only one of a prior's std and scale can be unknown.")
            std, scale, name = scale, std, "The prior's std"
        self._root: Root | None = None
        self._std, shape = 1.0, None
        if covariance is not None:
            self._root = symmetric_root(covariance, "The prior's covariance")
        elif precision is not None:
            self._root = InverseRoot(symmetric_root(precision, "The prior's precision"))
        elif whitener is not None:
            self._root = InverseRoot(precision_root(whitener, "The prior's whitener"))
        elif (spreads := real_array(std, "The prior's std")).ndim:
            self._root = DiagonalRoot(positive_vector(spreads.ravel(), "The prior's std"))
            shape = own_shape(spreads.shape)
        else:
            self._std = positive_vector(std, "The prior's std")[0]
        if self._root is not None:
            shape = shape or (self._root.size,)
        super().__init__(mean, scale, name, shape)

    def sized(self, n: int) -> SizedPrior:
        """This prior on n unknowns. Its scale must be a number."""
        field = self.field((n,))
        assert isinstance(field.scale, float)
        return SizedPrior(field.mean, scaled(field.root(None), field.scale))

    def _parts(self, n: int) -> dict[str, Any]:
        root = self._root or DiagonalRoot(np.full(n, self._std))
        return {"root": lambda _: root}


def checked_prior(prior: Any, others: str = "") -> ArrayPrior:
    """A problem's `prior` argument. None means N(0, I). `others` tells of what else would do."""
    if prior is not None and not isinstance(prior, ArrayPrior):
        raise InputError(
            "prior must be a GaussianPrior, a MaternPrior, a SparsePrior or None, not a "
            f"{type(prior).__name__}. {others}".strip()
        )
    return prior or GaussianPrior(std=1.0)

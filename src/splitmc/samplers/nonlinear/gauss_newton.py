"""The MAP estimate of a nonlinear problem, and the Gaussians that approximate its posterior."""

import warnings
from dataclasses import dataclass

import numpy as np

from splitmc._types import Array
from splitmc.errors import ConvergenceWarning, InputError
from splitmc.linalg.least_squares import Minimum, minimise, minimise_in_stages
from splitmc.linalg.machine import serial_blas
from splitmc.linalg.split import SpectralSplit
from splitmc.problems.nonlinear import NonlinearProblem
from splitmc.problems.validation import vector


@dataclass(frozen=True, eq=False)
class MapEstimate:
    """The posterior's mode `x`, and whether the search for it `converged`."""

    x: Array
    converged: bool


@dataclass(frozen=True, eq=False)
class Linearisation:
    """The posterior of a linearised model, N(mean, (I + AᵀA)⁻¹), in whitened coordinates."""

    mean: Array
    split: SpectralSplit

    def deviation(self, rng: np.random.Generator) -> Array:
        """One draw, less the mean."""
        return self.split.shrink(rng.standard_normal(len(self.mean)))

    def potential(self, z: Array) -> float:
        """The negative log density, up to a constant."""
        deviation = z - self.mean
        seen = self.split.singular_values * (deviation @ self.split.basis)
        return float(deviation @ deviation + seen @ seen) / 2


def find_map(problem: NonlinearProblem, init: Array | None = None) -> MapEstimate:
    """The posterior's mode by Gauss–Newton steps, from `init` or else from the prior mean."""
    if not isinstance(problem, NonlinearProblem):
        raise InputError(f"find_map needs a NonlinearProblem, not a {type(problem).__name__}.")
    minimum = _search(problem, init, None, warn=True)
    return MapEstimate(problem.unwhiten(minimum.z), minimum.converged)


def at_prior_mean(problem: NonlinearProblem) -> Linearisation:
    """The paper's linearisation."""
    z = np.zeros(problem.size)
    if not is_finite(problem, z):
        raise InputError(
            "forward or jacobian is not finite at the prior mean, so the model cannot be "
            "linearised there. Move the prior mean to where the model is defined."
        )
    split = SpectralSplit(problem.whitened_jacobian(z))
    return Linearisation(split.mean(problem.whitened_residual(z)), split)


def at_map(
    problem: NonlinearProblem, deadline: float | None, warn: bool = False, init: Array | None = None
) -> Linearisation:
    """The Laplace approximation. Only a caller whose result depends on the search should `warn`."""
    minimum = _search(problem, init, deadline, warn)
    return Linearisation(minimum.z, minimum.split)


def whitened_start(problem: NonlinearProblem, init: Array) -> Array:
    """A user's starting point as z, once the model is known to be finite there."""
    z = problem.whiten(vector(init, "init", problem.size))
    if np.isnan(problem.whitened_residual(z)).any():
        raise InputError("forward(init) is not finite. Start where the model is defined.")
    return z


def is_finite(problem: NonlinearProblem, z: Array) -> bool:
    return bool(
        np.isfinite(problem.whitened_residual(z)).all()
        and np.isfinite(problem.whitened_jacobian(z)).all()
    )


def finite_origin(problem: NonlinearProblem) -> Array | None:
    """A point beside the prior mean, which may be a saddle, and further off where it must be."""
    rng = np.random.default_rng(0)
    for spread in (0.01, 0.0, *np.geomspace(0.1, 2, 100)):
        if np.isfinite(problem.potential(z := spread * rng.standard_normal(problem.size))[0]):
            return z
    return None


@serial_blas()  # As in the chains: on a busy machine, threads slow small products many times over.
def _search(
    problem: NonlinearProblem, init: Array | None, deadline: float | None, warn: bool
) -> Minimum:
    start = finite_origin(problem) if init is None else whitened_start(problem, init)
    if start is None:
        raise InputError(
            "forward or its derivative is not finite at the prior mean, nor at 100 points around "
            "it. Move the prior to where the model is defined, or give hmc a start with init=."
        )
    if problem.easier:
        minimum = minimise_in_stages([*problem.easier, problem], start, deadline)
        # The top of such a posterior is flat, and reaching it is slow and of no use to a chain.
        jacobians = 60 if warn else 3
        minimum = minimise(
            problem, minimum.z, gradual=False, jacobians=jacobians, deadline=deadline
        )
    else:
        minimum = minimise(problem, start, deadline=deadline)
    if warn and not minimum.converged:
        warnings.warn(
            "The search for the MAP estimate stopped short of it. Allow more time, or test the "
            "model's derivatives with check_jacobian and check_vjp.",
            ConvergenceWarning,
            stacklevel=4,
        )
    return minimum

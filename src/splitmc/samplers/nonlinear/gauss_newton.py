"""The search for a nonlinear problem's mode, and the Gaussians that approximate its posterior."""

import warnings
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from splitmc._types import Array
from splitmc.errors import ConvergenceWarning, InputError
from splitmc.linalg.least_squares import Minimum, minimise, minimise_in_stages
from splitmc.linalg.machine import serial_blas
from splitmc.linalg.split import SpectralSplit
from splitmc.problems.nonlinear import NonlinearProblem
from splitmc.problems.validation import vector
from splitmc.samplers.nonlinear.fits import best_fit

FITTED_DIRECTLY = 40
"""The most unknowns at which a search can afford a Jacobian for every step."""

_NUDGE = 0.01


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


def at_prior_mean(problem: NonlinearProblem) -> Linearisation:
    """The paper's linearisation."""
    z = np.zeros(problem.size)
    if not is_finite(problem, z):
        problem.try_out(problem.prior.mean)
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
    minimum = search(problem, first_point(problem, init), deadline, warn, local=init is not None)
    if warn and not minimum.converged:
        warn_of_search()
    return Linearisation(minimum.z, minimum.split)


def whitened_start(problem: NonlinearProblem, init: Array) -> Array:
    """A user's starting point as z, once the model is known to be finite there."""
    x = vector(init, "init", problem.size)
    if not np.isfinite(problem.model.values(x, strict=True)).all():
        raise InputError("forward(init) is not finite. Start where the model is defined.")
    return problem.whiten(x)


def refuse_start(problem: NonlinearProblem, z: Array) -> NoReturn:
    """For a z whose potential is not finite. The model's own error, if it has one, comes first."""
    problem.try_out(problem.unwhiten(z))
    raise InputError("The model's derivative is not finite at the start. Pass another init.")


def is_finite(problem: NonlinearProblem, z: Array) -> bool:
    return bool(
        np.isfinite(problem.whitened_residual(z)).all()
        and np.isfinite(problem.whitened_jacobian(z)).all()
    )


def finite_origin(problem: NonlinearProblem) -> Array | None:
    """The prior mean, or a point around it where the model is not finite there."""
    rng = np.random.default_rng(0)
    # A search in stages begins too far from its goal to be nudged off a saddle at its end.
    for spread in (_NUDGE * bool(problem.easier), _NUDGE, *np.geomspace(0.1, 2, 100)):
        z = spread * rng.standard_normal(problem.size)
        derived = problem.jacobian is not None or problem.vjp is not None
        if np.isfinite(problem.potential(z)[0] if derived else problem.whitened_residual(z)).all():
            return z
    return None


def first_point(problem: NonlinearProblem, init: Array | None) -> Array:
    """The z at which a search begins."""
    start = finite_origin(problem) if init is None else whitened_start(problem, init)
    if start is None:
        problem.try_out(problem.prior.mean)
        raise InputError(
            "forward or its derivative is not finite at the prior mean, nor at 100 points around "
            "it. Move the prior to where the model is defined, or give a start with init=."
        )
    return start


@serial_blas()  # As in the chains: on a busy machine, threads slow small products many times over.
def search(
    problem: NonlinearProblem, start: Array, deadline: float | None, exact: bool, local: bool
) -> Minimum:
    """The least ½‖r(z)‖² + ½‖z‖² from `start`.

    Args:
        exact: Whether the mode itself is wanted, and not just a place for chains to start.
        local: Whether to keep to the basin of `start`, however poor its fit.
    """
    if problem.easier:
        minimum = minimise_in_stages([*problem.easier, problem], start, deadline)
        # The top of such a posterior is flat, and reaching it is slow and of no use to a chain.
        jacobians = 60 if exact else 3
        return minimise(problem, minimum.z, gradual=False, jacobians=jacobians, deadline=deadline)
    if not np.isfinite(problem.potential(start)[0]):
        refuse_start(problem, start)

    def descend(z: Array, gradual: bool) -> Minimum:
        if problem.size <= FITTED_DIRECTLY:
            found = best_fit(problem, z, deadline, local or not gradual).z
            z, gradual = (found, False) if is_finite(problem, found) else (z, gradual)
        return minimise(problem, z, gradual=gradual, deadline=deadline)

    minimum = descend(start, True)
    # Symmetry can hold a search on a saddle, and some unknowns have then never moved.
    for white in np.random.default_rng(0).standard_normal((2, problem.size)):
        nudged = minimum.z + _NUDGE * minimum.split.shrink(white)
        if np.any(minimum.z == start) and is_finite(problem, nudged):
            again = descend(nudged, False)
            return again if again.value < minimum.value - 1e-6 else minimum
    return minimum


def warn_of_search() -> None:
    warnings.warn(
        "The search for the MAP estimate stopped short of it. Allow more time, or test the "
        "model's derivatives with check_jacobian and check_vjp.",
        ConvergenceWarning,
        stacklevel=3,
    )

"""Where the chains of a nonlinear problem start."""

from dataclasses import dataclass

import numpy as np

from splitmc._types import Array
from splitmc.errors import InputError
from splitmc.linalg.least_squares import minimise, minimise_in_stages
from splitmc.problems.nonlinear import NonlinearProblem
from splitmc.samplers.nonlinear.gauss_newton import Linearisation, is_finite

_DISPERSION = 1.2


def finite_start(problem: NonlinearProblem, centre: Array, deviation: Array) -> Array:
    """centre ± deviation, with the deviation shortened until the model is finite there."""
    for share in (*(-0.7) ** np.arange(20), 0.0):
        if is_finite(problem, z := centre + share * deviation):
            return z
    raise InputError("forward is not finite near the starting point. Pass init= where it is.")


def dispersed_start(
    problem: NonlinearProblem, laplace: Linearisation, rng: np.random.Generator
) -> tuple[Array, Linearisation]:
    """A start that is wider than the posterior yet fits the data, and the Gaussian around it.

    A draw of the Laplace approximation lies far off a curved posterior, where steps must be tiny.
    So the prior's mean is moved to a wide draw of the prior, and the search for a mode sets out
    from there: randomise-then-optimise, without any claim to be a posterior draw. Chains can thus
    land in different modes. One that fits the data far worse than the MAP estimate is passed over.
    """
    shift = _DISPERSION * rng.standard_normal(problem.size)
    moved, m = _MovedPrior(problem, shift), len(problem.b)
    best = np.sum(problem.whitened_residual(laplace.mean) ** 2)
    found = None
    if problem.easier and is_finite(problem, shift / 3):
        stages = [_MovedPrior(stage, shift) for stage in (*problem.easier, problem)]
        found = minimise_in_stages(stages, shift / 3 - shift)
    elif is_finite(problem, shift):
        found = minimise(moved, np.zeros(problem.size), tolerance=0.5, jacobians=20)
    if found is None or not np.sum(moved.whitened_residual(found.z) ** 2) < 1.5 * best + m + 20:
        near = finite_start(
            problem, laplace.mean, laplace.split.shrink(laplace.split.shrink(shift))
        )
        found = minimise(moved, near - shift, tolerance=0.5, jacobians=12)
    split, z = found.split, found.z + shift
    local = Linearisation(z - split.shrink(split.shrink(shift)), split)
    # The noise's share of the spread, as far as the model stays near its linearisation.
    nudge, limit = split.mean(_DISPERSION * rng.standard_normal(m)), problem.potential(z)[0] + 10
    limit += np.sum((split.singular_values * (nudge @ split.basis)) ** 2) + nudge @ nudge
    starts = (z + share * nudge for share in 0.5 ** np.arange(10))
    return next((start for start in starts if problem.potential(start)[0] < limit), z), local


@dataclass(frozen=True, eq=False)
class _MovedPrior:
    """A problem's least squares in z − shift, with the prior's mean moved to `shift`."""

    problem: NonlinearProblem
    shift: Array

    def whitened_residual(self, z: Array) -> Array:
        return self.problem.whitened_residual(z + self.shift)

    def whitened_jacobian(self, z: Array) -> Array:
        return self.problem.whitened_jacobian(z + self.shift)

    def potential(self, z: Array, weight: float = 1.0) -> tuple[float, Array]:
        value, gradient = self.problem.potential(z + self.shift, weight)
        return value - float(self.shift @ (z + self.shift / 2)), gradient - self.shift

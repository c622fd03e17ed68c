"""Point estimates of a group-sparse problem, by iterative alternating sequential (IAS) steps.

Every variant alternates the Gaussian mean of x given θ with a closed-form θ given that x. Each
half minimises the objective, or a bound that touches it, so the objective never rises.
"""

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from splitmc._types import Array
from splitmc.errors import ConvergenceWarning, InputError
from splitmc.problems.group_sparse import GroupSparseProblem
from splitmc.problems.traits import listed
from splitmc.problems.validation import count, positive_number
from splitmc.samplers.sparse.given_theta import GivenTheta
from splitmc.stages import is_late

_ETA = 1e-3
_CONVEX_TOLERANCE = 1e-2

Update = Callable[[Array, Array, Array], tuple[float, Array]]
"""From θ, K's factor and every ‖x_l‖², to the objective's terms beyond ½ bᵀK⁻¹b and a new θ."""


@dataclass(frozen=True)
class Estimate:
    """The result of `ias`.

    Attributes:
        x: The mean of x given `theta`.
        theta: One variance per group.
        converged: Whether θ came to rest within the tolerance.
        empty: Whether x is about zero: the power of Ax is below the spread of the noise's power.
        objective: The negative log posterior, up to a constant, at each iteration (for the hybrid,
            of its second phase).
    """

    x: Array
    theta: Array
    converged: bool
    empty: bool
    objective: Array


def ias(
    problem: GroupSparseProblem,
    *,
    hybrid: bool = True,
    marginal: bool = False,
    tolerance: float = 1e-6,
    max_iterations: int = 1000,
) -> Estimate:
    """The mode of the posterior of (x, θ), or of θ alone.

    Args:
        problem: A group-sparse problem.
        hybrid: Start from the minimum under a gamma hyperprior, which is unique. False gives the
            paper's plain iteration from θ = ϑ.
        marginal: Find the mode of θ with x integrated out. The joint mode charges a group for
            every one of its columns, so on weak data it is empty where this one is not.
        tolerance: Stop when no θ_l changes by more than this share of itself.
        max_iterations: The most iterations in each phase.

    A ConvergenceWarning tells of an estimate that did not converge, or that is empty.
    """
    if not isinstance(problem, GroupSparseProblem):
        raise InputError(f"ias takes a GroupSparseProblem, not a {type(problem).__name__}.")
    if problem.traits:
        raise InputError(f"ias cannot take {listed(problem.traits)}. The sampler collapsed can.")
    limits = positive_number(tolerance, "tolerance"), count(max_iterations, "max_iterations")
    mode = marginal_mode if marginal else partial(joint_mode, hybrid=hybrid)
    estimate = mode(GivenTheta(problem), *limits, deadline=None)
    if not estimate.converged:
        message = f"IAS did not converge in {max_iterations} iterations. Raise max_iterations."
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    elif estimate.empty:
        remedy = (
            "Sample the posterior" if marginal else "Try marginal=True, or sample the posterior"
        )
        message = f"The IAS estimate is empty: no group stands out from the noise. {remedy}."
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return estimate


def described(problem: GroupSparseProblem, estimate: Estimate) -> str:
    """The groups that carry most of an estimate's signal."""
    if estimate.empty:
        return "empty: nothing stands out from the noise"
    dictionary = problem.dictionary
    power = np.array(
        [np.sum((dictionary.matrix[:, at] @ estimate.x[at]) ** 2) for at in dictionary.columns]
    )
    strongest = [i for i in np.argsort(-power) if power[i] >= 0.1 * power.max()]
    names = [str(dictionary.labels[i]) for i in strongest[:3]] + ["…"] * (len(strongest) > 3)
    return ", ".join(names) + " (not converged)" * (not estimate.converged)


def joint_mode(
    given: GivenTheta, tolerance: float, max_iterations: int, deadline: float | None, hybrid: bool
) -> Estimate:
    """Minimise ½‖b − Ax‖² + Σ (‖x_l‖²/2 + ϑ_l)/θ_l + κ_l log θ_l, for κ_l = β_l + 1 + n_l T/2.

    The hybrid's first phase has θ_l/s_l − η log θ_l as its hyperprior's part, which is convex.
    Its scales s_l give a group with x_l = 0 about the same θ_l in both phases.
    """
    problem = given.problem
    scale = problem.hyper_scale
    kappa = problem.hyper_shape + 1 + problem.dictionary.sizes * given.columns / 2
    s = scale / (kappa.mean() * _ETA)

    def gamma(theta: Array, factor: Array, squares: Array) -> tuple[float, Array]:
        terms = np.sum(theta / s - _ETA * np.log(theta / s))
        return terms, s * (_ETA / 2 + np.sqrt(_ETA**2 / 4 + squares / (2 * s)))

    def inverse_gamma(theta: Array, factor: Array, squares: Array) -> tuple[float, Array]:
        terms = np.sum(scale / theta + kappa * np.log(theta / scale))
        return terms, (squares / 2 + scale) / kappa

    theta = scale
    if hybrid:
        theta = _alternate(given, gamma, theta, _CONVEX_TOLERANCE, max_iterations, deadline).theta
    return _alternate(given, inverse_gamma, theta, tolerance, max_iterations, deadline)


def marginal_mode(
    given: GivenTheta, tolerance: float, max_iterations: int, deadline: float | None
) -> Estimate:
    """Minimise −log p(b | θ) + Σ ϑ_l/θ_l + (β_l + 1) log θ_l.

    log det K is concave in θ, so its tangent, with slopes z_l = tr(K⁻¹A_l A_lᵀ), bounds it from
    above. The bound's minimum solves T z_l θ²/2 + (β_l + 1) θ = ‖x_l‖²/2 + ϑ_l.
    """
    problem = given.problem
    scale, kappa = problem.hyper_scale, problem.hyper_shape + 1

    def bound(theta: Array, factor: Array, squares: Array) -> tuple[float, Array]:
        terms = given.log_determinant(factor) + np.sum(
            scale / theta + kappa * np.log(theta / scale)
        )
        pull, slope = squares / 2 + scale, given.columns * given.traces(factor)
        return terms, 2 * pull / (kappa + np.sqrt(kappa**2 + 2 * slope * pull))

    start = scale + given.even_theta()
    return _alternate(given, bound, start, tolerance, max_iterations, deadline, leap=True)


class _Point(NamedTuple):
    theta: Array
    amplitudes: Array
    objective: float
    following: Array


def _alternate(
    given: GivenTheta,
    update: Update,
    theta: Array,
    tolerance: float,
    max_iterations: int,
    deadline: float | None,
    leap: bool = False,
) -> Estimate:
    """Iterate from θ. At the mean x, ½‖b − Ax‖² + Σ ‖x_l‖²/(2θ_l) equals ½ bᵀK⁻¹b.

    With `leap`, every other iteration extrapolates, and keeps that only if it is no worse.
    """

    def visit(theta: Array) -> _Point:
        factor = given.factor(given.covariance(theta))
        amplitudes = given.regress(theta, given.solve(factor, given.data))
        terms, following = update(theta, factor, given.sum_by_group(np.sum(amplitudes**2, axis=1)))
        return _Point(theta, amplitudes, given.misfit(factor) + terms, following)

    # Rounding in K moves θ by about this much, so no iteration gets closer.
    tolerance = max(tolerance, 1e-14 * given.problem.signal_power)
    point = last = visit(theta)
    objective = [point.objective]
    while True:
        converged = bool(np.all(np.abs(point.following - point.theta) <= tolerance * point.theta))
        late = is_late(deadline)
        if converged or late or len(objective) == max_iterations:
            break
        trial = None
        if leap and len(objective) % 2 == 0:
            with suppress(np.linalg.LinAlgError):
                trial = visit(_extrapolated(last.theta, point.theta, point.following))
        if trial is None or not trial.objective <= point.objective:
            trial = visit(point.following)
        last, point = point, trial
        objective.append(point.objective)
    return Estimate(
        x=given.unknowns(point.amplitudes, point.theta, None),
        theta=point.theta.copy(),
        converged=converged,
        empty=bool(np.sum(given.predict(point.amplitudes) ** 2) < given.problem.noise_power_spread),
        objective=np.array(objective),
    )


def _extrapolated(*iterates: Array) -> Array:
    """Where three iterates of θ are heading: squared extrapolation (SQUAREM) in log θ."""
    first, second, third = np.log(iterates)
    step, bend = second - first, third - 2 * second + first
    length = max(1.0, float(np.linalg.norm(step) / (np.linalg.norm(bend) + 1e-12)))
    ahead = first + 2 * length * step + length**2 * bend
    return np.exp(third + np.clip(ahead - third, -1, 1))

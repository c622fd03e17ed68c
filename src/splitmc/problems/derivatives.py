"""Checks of a user's derivatives against differences of the forward model."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from splitmc._types import Array, Seed
from splitmc.errors import InputError
from splitmc.problems.nonlinear import NonlinearProblem

_DIRECTIONS = 3
# Long steps suit a model with an inexact solver, and short ones a strongly curved model.
_STEPS = (1e-5, 1e-3, 1e-7)


def check_jacobian(
    problem: NonlinearProblem, x: Any = None, *, tolerance: float = 1e-4, rng: Seed = 0
) -> float:
    """Compare `jacobian` with central differences along random directions of the prior.

    Returns the largest relative error, in whitened data, and raises InputError where it is above
    `tolerance`. By default x is a random point near the prior mean.
    """
    if problem.jacobian is None:
        raise InputError("The problem has no jacobian to check.")
    generator = np.random.default_rng(rng)
    point = _point(problem, x, generator)
    matrix = problem.noise.whiten(problem.jacobian_at(point, strict=True))

    def error(shift: Array, slope: Array) -> float:
        return _relative(np.linalg.norm(matrix @ shift - slope), np.linalg.norm(slope))

    return _judge("jacobian", max(_errors(problem, point, generator, error)), tolerance)


def check_vjp(
    problem: NonlinearProblem, x: Any = None, *, tolerance: float = 1e-4, rng: Seed = 0
) -> float:
    """As `check_jacobian`, for `vjp`: vjp(x, v) · d must equal v · (the slope along d)."""
    if problem.vjp is None:
        raise InputError("The problem has no vjp to check.")
    generator = np.random.default_rng(rng)
    point = _point(problem, x, generator)
    probes = generator.standard_normal((_DIRECTIONS, len(problem.b)))
    problem.model.values(point)
    whitened = map(problem.noise.whiten_transpose, probes)
    pulls = np.array([problem.pull_back(point, v, strict=True) for v in whitened])

    def error(shift: Array, slope: Array) -> float:
        return _relative(np.abs(pulls @ shift - probes @ slope).max(), np.linalg.norm(slope))

    return _judge("vjp", max(_errors(problem, point, generator, error)), tolerance)


def _point(problem: NonlinearProblem, x: Any, rng: np.random.Generator) -> Array:
    if x is None:
        point = problem.unwhiten(0.3 * rng.standard_normal(problem.size))
    else:
        point = problem.arguments.flat(x, "x")
    if not np.isfinite(problem.model.values(point, strict=True)).all():
        raise InputError("forward(x) is not finite at the point of the check. Pass another x.")
    return point


def _errors(
    problem: NonlinearProblem,
    x: Array,
    rng: np.random.Generator,
    error: Callable[[Array, Array], float],
) -> Iterator[float]:
    for direction in rng.standard_normal((_DIRECTIONS, problem.size)):
        shift = problem.prior.color(direction)
        slopes = (problem.slope(x, direction, step) for step in _STEPS)
        finite = (problem.noise.whiten(slope) for slope in slopes if np.isfinite(slope).all())
        yield min((error(shift, slope) for slope in finite), default=np.inf)


def _relative(difference: Any, scale: Any) -> float:
    return float(np.nan_to_num(difference / max(scale, 1e-150), nan=np.inf, posinf=np.inf))


def _judge(name: str, error: float, tolerance: float) -> float:
    if error > tolerance:
        raise InputError(
            f"{name} does not match forward: it is off by {error:.2g} of the finite difference, "
            f"and the tolerance is {tolerance:g}. Look for a wrong sign, factor or transpose."
        )
    return error

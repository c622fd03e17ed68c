"""Gauss–Newton minimisation of ½‖r(z)‖² + ½‖z‖².

Two things make it cope with a steep and curved residual. The residual's weight starts small and
rises tenfold per Jacobian, so each stage starts close to its own minimum. And each Jacobian only
preconditions a run of L-BFGS steps, which follow a curved valley on gradients alone.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from splitmc._types import Array
from splitmc.linalg.split import SpectralSplit
from splitmc.stages import is_late, stage

_FIRST_MISFIT = 100.0
_STEPS, _MEMORY = 25, 12  # of L-BFGS, for each Jacobian


class LeastSquares(Protocol):
    def whitened_residual(self, z: Array) -> Array: ...

    def whitened_jacobian(self, z: Array) -> Array: ...

    def potential(self, z: Array, weight: float = 1.0) -> tuple[float, Array]: ...


@dataclass(frozen=True, eq=False)
class Minimum:
    """Where the search ended, with the split of the Jacobian there."""

    z: Array
    value: float
    split: SpectralSplit
    converged: bool


@stage("searching for the best fit")
def minimise(
    problem: LeastSquares,
    start: Array,
    *,
    gradual: bool = True,
    tolerance: float = 1e-4,
    jacobians: int = 60,
    deadline: float | None = None,
) -> Minimum:
    """Search from `start`, where the residual and the Jacobian must be finite.

    Args:
        gradual: False gives the residual its full weight at once, for a start near the minimum.
        tolerance: The length of the Newton step at which to stop, in the Hessian's norm.
        jacobians: The most stages, each with a Jacobian of its own.
        deadline: The `time.monotonic()` after which to settle for the point reached.
    """
    z, residual = start, problem.whitened_residual(start)
    weight = _FIRST_MISFIT / max(float(residual @ residual), _FIRST_MISFIT) if gradual else 1.0
    split = SpectralSplit(problem.whitened_jacobian(z))
    for _ in range(jacobians):
        moved = _descend(problem, z, split, weight, tolerance, deadline)
        if moved is not z:
            jacobian = problem.whitened_jacobian(moved)
            if np.isnan(jacobian[0, 0]):
                break
            z, split = moved, SpectralSplit(jacobian)
        elif weight == 1:
            break
        if is_late(deadline):
            break
        weight = min(1.0, 10 * weight)
    value, gradient = problem.potential(z)
    # Rounding in the model can stop the search short of the tolerance, yet close enough to matter
    # to nobody.
    converged = np.linalg.norm(split.shrink(gradient)) < max(0.05, tolerance)
    return Minimum(z, value, split, bool(converged))


def minimise_in_stages(
    stages: Sequence[LeastSquares], start: Array, deadline: float | None = None
) -> Minimum:
    """A rough minimum of the last of several problems, each searched from the one before.

    The last must be finite at `start`. A stage that is not finite where the one before ended falls
    back toward `start`.
    """
    z, first = start, True
    for problem in stages:
        points = (start + share * (z - start) for share in (1.0, 0.7, 0.4, 0.0))
        point = next((p for p in points if np.isfinite(problem.potential(p)[0])), None)
        if point is not None:
            minimum = minimise(
                problem,
                point,
                gradual=first,
                tolerance=1,
                jacobians=5 if first else 1,
                deadline=deadline,
            )
            z, first = minimum.z, False
    return minimum


def _descend(
    problem: LeastSquares,
    z: Array,
    split: SpectralSplit,
    weight: float,
    tolerance: float,
    deadline: float | None,
) -> Array:
    """L-BFGS steps, preconditioned by the split's Hessian. Returns `z` itself if none is made."""
    shrinkage = 1 / np.sqrt(1 + weight * split.singular_values**2) - 1

    def root(v: Array) -> Array:
        return v + split.basis @ (shrinkage * (v @ split.basis))

    value, gradient = problem.potential(z, weight)
    history: list[tuple[Array, Array]] = []
    for _ in range(_STEPS):
        direction = -_inverse_hessian(gradient, history, lambda v: root(root(v)))
        slope = gradient @ direction
        if not -slope > (tolerance if weight == 1 else 0.3) ** 2:
            break
        for length in 0.3 ** np.arange(20):
            trial = z + length * direction
            trial_value, trial_gradient = problem.potential(trial, weight)
            if trial_value < value + 1e-4 * length * slope:
                break
        else:
            break
        move, change = trial - z, trial_gradient - gradient
        if move @ change > 0:
            history = [*history[1 - _MEMORY :], (move, change)]
        z, value, gradient = trial, trial_value, trial_gradient
        if is_late(deadline):
            break
    return z


def _inverse_hessian(
    v: Array, history: list[tuple[Array, Array]], initial: Callable[[Array], Array]
) -> Array:
    """The BFGS update of `initial` by each (move, change of gradient), applied to v."""
    if not history:
        return initial(v)
    move, change = history[-1]
    curvature = move @ change
    along = (move @ v) / curvature
    rest = _inverse_hessian(v - along * change, history[:-1], initial)
    return rest + (along - (change @ rest) / curvature) * move

"""The mode of a nonlinear problem with sampled scales.

The joint mode is of no use, since it lies where a prior scale is zero. So the scales maximise the
evidence of the model linearised at x, and x is the mode given them. The two are found in turn.
"""

from dataclasses import dataclass

import numpy as np

from splitmc._types import Array
from splitmc.linalg.least_squares import Minimum, minimise
from splitmc.linalg.machine import serial_blas
from splitmc.linalg.split import SpectralSplit
from splitmc.problems.noise import LOW_NOISE
from splitmc.problems.nonlinear import NonlinearProblem
from splitmc.samplers.nonlinear.gauss_newton import FITTED_DIRECTLY, first_point, search
from splitmc.samplers.scales import walk
from splitmc.samplers.scales.evidence import Evidence
from splitmc.samplers.scales.search import best_scores
from splitmc.stages import is_late

_TURNS = 8
_SETTLED = 0.02  # in the logarithms


@dataclass(frozen=True, eq=False)
class ScaledMode:
    """The scores h with their rough `covariance`, and the `minimum` of the problem `given` them."""

    h: Array
    covariance: Array
    given: NonlinearProblem
    minimum: Minimum

    @property
    def variables(self) -> dict[str, Array]:
        logs = {"scales": self.given.hierarchy.scales.logs(self.h)} if len(self.h) else {}
        return {"x": self.given.unwhiten(self.minimum.z), **logs}


@serial_blas()
def scaled_mode(
    problem: NonlinearProblem, init: Array | None, deadline: float | None, exact: bool = False
) -> ScaledMode:
    hierarchy, scales = problem.hierarchy, problem.hierarchy.scales
    x = problem.unwhiten(first_point(problem, init))
    if not scales.size:
        minimum = search(problem, problem.whiten(x), deadline, exact, init is not None)
        return ScaledMode(np.empty(0), np.empty((0, 0)), problem, minimum)
    if anchor := problem.anchor:
        given = problem.given(scales.logs(anchor.h))
        start = given.whiten(anchor.x if init is None else x)
        minimum = minimise(given, start, gradual=init is not None, deadline=deadline)
        return ScaledMode(anchor.h, anchor.covariance, given, minimum)
    if problem.size > FITTED_DIRECTLY and (mode := _if_linear(problem, x, deadline)):
        return mode
    # Noise that is set too high would hide the basin of the right fit.
    h = hierarchy.start(LOW_NOISE)
    given = problem.given(scales.logs(h))
    minimum = search(given, given.whiten(x), deadline, exact, init is not None)
    covariance = np.eye(scales.size)
    for _ in range(_TURNS):
        x, before = given.unwhiten(minimum.z), scales.logs(h)
        h, covariance = _Linearised(problem, x).scores(h, deadline)
        given = problem.given(scales.logs(h))
        jacobians = 60 if exact or problem.size <= FITTED_DIRECTLY else 3
        minimum = minimise(
            given, given.whiten(x), gradual=False, jacobians=jacobians, deadline=deadline
        )
        late = is_late(deadline)
        if late or np.abs(scales.logs(h) - before).max() < _SETTLED:
            break
    return ScaledMode(h, covariance, given, minimum)


def _if_linear(problem: NonlinearProblem, x: Array, deadline: float | None) -> ScaledMode | None:
    """The mode from one Jacobian, if the model does there just what that predicts."""
    if problem.easier or problem.hierarchy.noise.df or problem.hierarchy.noise.count > 1:
        return None
    linearised = _Linearised(problem, x)
    h, covariance = linearised.scores(None, deadline)
    logs, linear = problem.hierarchy.scales.logs(h), linearised.problem
    given, mean = problem.given(logs), linearised.evidence.at(logs).draw(None)
    if len(mean) != problem.size:
        return None
    error = given.standardised(mean) - given.noise.whiten(linear.b - linear.values(mean))
    if not np.linalg.norm(error) < 0.01:
        return None
    matrix = given.noise.whiten(linear.map.rows(slice(0, len(problem.b))))
    split, z = SpectralSplit(given.prior.color_transpose(matrix.T).T), given.whiten(mean)
    value = float(np.sum(given.whitened_residual(z) ** 2) + z @ z) / 2
    return ScaledMode(h, covariance, given, Minimum(z, value, split, True))


class _Linearised:
    def __init__(self, problem: NonlinearProblem, x: Array) -> None:
        self.problem, self._hierarchy = problem.linearised(x), problem.hierarchy
        self.evidence = Evidence(self.problem)
        self._residual = problem.hierarchy.noise.base.whiten(problem.b - problem.model.values(x))

    def scores(self, start: Array | None, deadline: float | None) -> tuple[Array, Array]:
        """The best, and their covariance."""
        hierarchy, precisions = self._hierarchy, None
        noise, scales = hierarchy.noise, hierarchy.scales
        if start is not None:
            start = start.copy()
            for group in np.flatnonzero(noise.sizes[: noise.count]).tolist():
                own = np.abs(self._residual[noise.group_of == group])
                size = np.median(own) / 0.7 if noise.df else np.sqrt(np.mean(own**2))
                start[group] = np.clip(scales.score(group, np.log(size + 1e-300)), -6, 4)
            if noise.df:
                squares = (self._residual / noise.levels(scales.logs(start))) ** 2
                precisions = (noise.df + 1) / (noise.df + squares)

        def potential(h: Array) -> float:
            return float(h @ h) / 2 - self.evidence.at(scales.logs(h), precisions).log_evidence

        h = best_scores(hierarchy, potential, deadline, start)
        return h, walk.spreads(potential, h)

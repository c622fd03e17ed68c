"""Independent draws from the posterior of a linearised model: quick, and only approximate."""

import numpy as np

from splitmc._types import Array
from splitmc.problems.nonlinear import NonlinearProblem
from splitmc.samplers.nonlinear.gauss_newton import Linearisation, at_map, at_prior_mean


class _Linearised:
    block_size = 250

    def __init__(self, problem: NonlinearProblem, gaussian: Linearisation, name: str) -> None:
        self._problem, self._gaussian = problem, gaussian
        self.estimates = {name: {"x": problem.unwhiten(gaussian.mean)}}
        self.facts: dict[str, str] = {}

    def distance(self, x: Array) -> float:
        """From the centre, in standard deviations."""
        return float(np.sqrt(2 * self._gaussian.potential(self._problem.whiten(x))))

    def block(self, rng: np.random.Generator, size: int) -> Array:
        deviations = self._gaussian.split.shrink(rng.standard_normal((size, self._problem.size)))
        return self._problem.unwhiten(self._gaussian.mean + deviations)


class Linear(_Linearised):
    """Linearised at the prior mean."""

    def __init__(self, problem: NonlinearProblem, deadline: float | None = None) -> None:
        super().__init__(problem, at_prior_mean(problem), "linearised")


class Laplace(_Linearised):
    """Linearised at the MAP estimate."""

    def __init__(self, problem: NonlinearProblem, deadline: float | None = None) -> None:
        super().__init__(problem, at_map(problem, deadline, warn=True), "map")

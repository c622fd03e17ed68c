"""The kernel of linear problems: independent draws from the Gaussian posterior."""

import numpy as np

from splitmc._types import Array
from splitmc.problems.linear import LinearProblem
from splitmc.samplers.gaussian.sampler import MAX_ITERATIONS, TOLERANCE, GaussianSampler
from splitmc.samplers.kernel import Variables


class Exact:
    """`GaussianSampler` as an independent kernel, with the same options."""

    def __init__(
        self,
        problem: LinearProblem,
        deadline: float | None = None,
        *,
        method: str = "auto",
        tolerance: float = TOLERANCE,
        max_iterations: int = MAX_ITERATIONS,
        low_memory: bool = False,
    ) -> None:
        self._sampler = sampler = GaussianSampler(
            problem,
            method,
            tolerance=tolerance,
            max_iterations=max_iterations,
            low_memory=low_memory,
        )
        self.estimates: dict[str, Variables] = {"map": {"x": sampler.mean.ravel()}}
        self.block_size = sampler._block_size
        self.facts = {"Method": sampler.description}

    def block(self, rng: np.random.Generator, size: int) -> Array:
        return self._sampler._fill(rng, np.empty((size, self._sampler.mean.size)))

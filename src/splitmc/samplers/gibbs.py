"""The paper's block Gibbs sampler for group sparsity.

It alternates x | θ, drawn by the splitting sampler, with
θ_l | x ~ InverseGamma(β_l + n_l T / 2, ϑ_l + ‖x_l‖² / 2).
"""

import numpy as np

from splitmc._types import Array
from splitmc.samplers.group_kernel import GroupKernel
from splitmc.samplers.kernel import State, Stats, Variables


class Gibbs(GroupKernel):
    """Block Gibbs. `disperse=False` starts at θ = ϑ, as the paper does."""

    def init(self, rng: np.random.Generator, start: Array | None) -> State:
        return self._with_x(self.first_theta(rng, start), rng)[0]

    def step(
        self, state: State, rng: np.random.Generator, warmup: float | None
    ) -> tuple[State, Stats]:
        problem, x = self.problem, state["x"]
        squares = problem.dictionary.sum_by_group(np.sum(x.reshape(len(x), -1) ** 2, axis=1))
        shape = problem.hyper_shape + problem.dictionary.sizes * self.given.columns / 2
        return self._with_x((problem.hyper_scale + squares / 2) / rng.standard_gamma(shape), rng)

    def _with_x(self, theta: Array, rng: np.random.Generator) -> tuple[State, Stats]:
        given = self.given
        factor = given.factor(given.covariance(theta))
        x = given.unknowns(given.draw(theta, factor, rng)[0], theta, rng)
        lp = given.log_likelihood(factor) + self.log_prior(np.log(theta))
        return {"theta": theta, "x": x}, {"lp": lp}

    def variables(self, state: State, rng: np.random.Generator) -> Variables:
        return {"x": state["x"], "theta": state["theta"]}

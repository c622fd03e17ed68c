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
        return {"theta": self.first_theta(rng, start)}

    def step(
        self, state: State, rng: np.random.Generator, warmup: float | None
    ) -> tuple[State, Stats]:
        given, problem, old = self.given, self.problem, state["theta"]
        factor = given.factor(given.covariance(old))
        x = given.unknowns(given.draw(old, factor, rng), old, rng)
        squares = problem.dictionary.sum_by_group(np.sum(x.reshape(len(x), -1) ** 2, axis=1))
        shape = problem.hyper_shape + problem.dictionary.sizes * given.columns / 2
        theta = (problem.hyper_scale + squares / 2) / rng.standard_gamma(shape)
        lp = given.log_likelihood(factor) + self.log_prior(np.log(old))
        return {"theta": theta, "x": x}, {"lp": lp}

    def variables(self, state: State, rng: np.random.Generator) -> Variables:
        return {"x": state["x"], "theta": state["theta"]}

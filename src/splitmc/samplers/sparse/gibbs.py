"""The paper's block Gibbs sampler for group sparsity.

It alternates x | θ, drawn by the splitting sampler, with
θ_l | x ~ InverseGamma(β_l + n_l T / 2, ϑ_l + ‖x_l‖² / 2).
"""

import numpy as np

from splitmc._types import Array
from splitmc.problems.group_sparse import GroupSparseProblem
from splitmc.samplers.kernel import State, Stats, Variables
from splitmc.samplers.sparse.collapsed import Collapsed

_SEARCH_STEPS = 25


class Gibbs:
    """Block Gibbs. `disperse=False` starts at θ = ϑ, as the paper does.

    A chain stays with the group that first takes the signal, right or wrong. So by default each
    one starts where a few collapsed steps lead from a random θ of its own.
    """

    def __init__(
        self, problem: GroupSparseProblem, deadline: float | None = None, *, disperse: bool = True
    ) -> None:
        self._search = search = Collapsed(problem, deadline, disperse=disperse)
        self.problem, self.given = problem, search.given
        self.estimates, self.facts = search.estimates, search.facts

    def init(self, rng: np.random.Generator, start: Array | None) -> State:
        search = self._search
        if start is not None or not search.disperse:
            return self._with_x(search.first_theta(rng, start), rng)[0]
        state = search.init(rng, None)
        for _ in range(_SEARCH_STEPS):
            state = search.step(state, rng, None)[0]
        return self._with_x(np.exp(state["u"]), rng)[0]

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
        lp = given.log_likelihood(factor) + self._search.log_prior(np.log(theta))
        return {"theta": theta, "x": x}, {"lp": lp}

    def variables(self, state: State, rng: np.random.Generator) -> Variables:
        return {"x": state["x"], "theta": state["theta"]}

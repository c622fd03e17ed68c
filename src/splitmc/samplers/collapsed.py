"""A sampler of θ that integrates x out, wholly or group by group.

Block Gibbs is slow because x_l and θ_l hold each other in place, and it sticks because a signal
cannot pass from one group to a similar one. Here one step is:

1. Metropolis moves on θ with all of x integrated out, at one Cholesky factorisation each: swaps,
   splits and merges, births and deaths.
2. A joint draw of x given θ.
3. Sweeps that update each (θ_l, x_l) given the other groups, between runs of swaps that also keep
   the other groups fixed. These cost microseconds, so there are many.

Each part leaves the posterior invariant. The warm-up learns which groups are often strong, and
so which partners to offer and how many moves to make.
"""

import os

import numpy as np

from splitmc._types import Array
from splitmc.problems.group_sparse import GroupSparseProblem
from splitmc.samplers import _group_loops as loops
from splitmc.samplers.group_kernel import GroupKernel
from splitmc.samplers.kernel import State, Stats, Variables
from splitmc.samplers.trades import Trades, similar_groups

_TRADES = int(os.environ.get("TR", 3))
_SWAPS = int(os.environ.get("SW", 30))
_SWEEPS = int(os.environ.get("SP", 2))
_PW = float(os.environ.get("PW", 1))
_FL = float(os.environ.get("FL", 0.02))
_MAX_STRONG = 16


class Collapsed(GroupKernel):
    """The default sampler of a group-sparse problem. `disperse=False` starts at θ = ϑ."""

    def __init__(
        self, problem: GroupSparseProblem, deadline: float | None = None, *, disperse: bool = True
    ) -> None:
        super().__init__(problem, deadline, disperse=disperse)
        given = self.given
        log_power = np.log(np.maximum(problem.group_power, 1e-250))
        log_scale = np.log(problem.hyper_scale)
        # Strong: visible above the noise, and far out in the prior's tail or a part of the signal.
        unusual = np.minimum(
            log_scale + np.log(300 / problem.hyper_shape),
            np.log(0.05 * problem.signal_power) - log_power,
        )
        self._groups = loops.Groups(
            patterns=given.patterns,
            gains=given.gains,
            starts=given.starts,
            shape=problem.hyper_shape,
            log_scale=log_scale,
            log_ceiling=np.log(given.ceiling),
            log_power=log_power,
            log_strong=np.maximum(unusual, np.log(problem.noise_power_spread / 3) - log_power),
            neighbours=similar_groups(given),
        )

    def init(self, rng: np.random.Generator, start: Array | None) -> State:
        u = np.log(self.first_theta(rng, start))
        return {"log_theta": u, "shares": np.full(len(u), min(1, 3 / len(u))), "adapted": 0}

    def step(
        self, state: State, rng: np.random.Generator, warmup: float | None
    ) -> tuple[State, Stats]:
        given, groups = self.given, self._groups
        u, shares, adapted = state["log_theta"].copy(), state["shares"], state["adapted"]
        odds = self._odds(shares)
        strong = float(np.clip(shares.sum(), 1, _MAX_STRONG))

        factor, stats = self._trade(u, odds, shares, round(_TRADES * strong), rng)
        y = given.draw(np.exp(u), factor, rng)
        r = given.data - given.predict(y)
        for _ in range(_SWEEPS):
            loops.sweep(groups, rng.permutation(len(u)), u, y, r, rng)
            if len(u) > 1:
                loops.swaps(groups, odds, round(_SWAPS * min(strong, 4)), u, y, r, rng)

        if warmup is not None:
            # A running mean that weights step k by k, so it forgets the start.
            adapted += 1
            shares = shares + 2 / (adapted + 2) * (loops.strength(groups.log_strong, u) - shares)
        return {"log_theta": u, "amplitudes": y, "shares": shares, "adapted": adapted}, stats

    def variables(self, state: State, rng: np.random.Generator) -> Variables:
        theta = np.exp(state["log_theta"])
        return {"x": self.given.unknowns(state["amplitudes"], theta, rng), "theta": theta}

    def _odds(self, shares: Array) -> Array:
        """The chance of each neighbour as a partner: higher if similar, and if often strong."""
        neighbours = self._groups.neighbours
        odds = (np.minimum(shares, 0.2) + _FL)[neighbours] / (
            3 + np.arange(neighbours.shape[1])
        ) ** _PW
        return odds / odds.sum(axis=1, keepdims=True)

    def _trade(
        self, u: Array, odds: Array, shares: Array, count: int, rng: np.random.Generator
    ) -> tuple[Array, Stats]:
        """Make `count` Metropolis moves on u, in place, and return the factor of the last K."""
        given = self.given
        trades = Trades(self._groups, odds, shares + 0.3 / len(u), self.problem.signal_power)
        moves = (trades.swap, trades.share, trades.jump) if len(u) > 1 else (trades.jump,)
        covariance = given.covariance(np.exp(u))
        factor = given.factor(covariance)
        likelihood = given.log_likelihood(factor)
        accepted = 0
        for kind in rng.integers(len(moves), size=count):
            changes, ratio = moves[kind](u, rng)
            if ratio == -np.inf:
                continue
            trial = covariance.copy()
            for group, value in changes.items():
                trial += (np.exp(value) - np.exp(u[group])) * given.gram(group)
            try:
                trial_factor = given.factor(trial)
            except np.linalg.LinAlgError:
                continue
            trial_likelihood = given.log_likelihood(trial_factor)
            if ratio + trial_likelihood - likelihood > -rng.standard_exponential():
                u[list(changes)] = list(changes.values())
                covariance, factor, likelihood = trial, trial_factor, trial_likelihood
                accepted += 1
        return factor, {"lp": likelihood + self.log_prior(u), "acceptance_rate": accepted / count}

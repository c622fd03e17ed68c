"""Proposals that move power between groups, for Metropolis steps with all of x integrated out.

Each returns the new u = log θ of the groups that it changes, and the log of the prior ratio times
the Hastings ratio. The likelihood ratio is the caller's.
"""

import math
from functools import cached_property

import numpy as np

from splitmc._types import Array, Indices
from splitmc.samplers.sparse import _group_loops as loops
from splitmc.samplers.sparse.given_theta import GivenTheta

Proposal = tuple[dict[int, float], float]

_MAX_NEIGHBOURS = 255
_LEADING_PATTERNS = 8


def similar_groups(given: GivenTheta) -> Indices:
    """For each group, the others by falling cosine between their matrices A_l A_lᵀ."""
    count = len(given.ranks)
    kept = np.minimum(given.ranks, _LEADING_PATTERNS)
    rows = np.concatenate([s + np.arange(k) for s, k in zip(given.starts[:-1], kept, strict=True)])
    starts = np.cumsum(kept) - kept
    norms = np.add.reduceat(given.gains[rows] ** 4, starts) ** 0.25
    weights = given.gains[rows] / np.repeat(np.where(norms > 0, norms, 1), kept)
    fields = given.patterns[rows] * weights[:, None]
    neighbours = np.empty((count, min(count - 1, _MAX_NEIGHBOURS)), dtype=np.intp)
    for group, (start, size) in enumerate(zip(starts, kept, strict=True)):
        cosine = np.add.reduceat(np.sum((fields[start : start + size] @ fields.T) ** 2, 0), starts)
        cosine[group] = -1
        neighbours[group] = np.argsort(-cosine, kind="stable")[: neighbours.shape[1]]
    return neighbours


class Trades:
    """The proposals of one chain, from what its warm-up has learnt.

    Args:
        odds: For each group, the chance of each of its neighbours as a partner.
        shares: For each group, how often it is strong.
        memory: States of the warm-up, as (state, group).
    """

    def __init__(
        self, groups: loops.Groups, given: GivenTheta, odds: Array, shares: Array, memory: Array
    ) -> None:
        self._groups, self._odds, self._shares = groups, odds, shares + 0.3 / len(shares)
        self._log_signal = math.log(given.problem.signal_power)
        self._memory, self._was_strong = memory, memory > groups.log_strong
        # About the posterior's spread in a strong group's u, which more columns of data narrow.
        self._spread = 0.1 + 0.7 / math.sqrt(given.columns)

    def _strengths(self, u: Array, changes: dict[int, float]) -> Array:
        changed = u.copy()
        changed[list(changes)] = list(changes.values())
        return loops.strength(self._groups.log_strong, changed)

    def _prior_ratio(self, u: Array, changes: dict[int, float]) -> float:
        return sum(
            loops.log_prior(self._groups, group, value)
            - loops.log_prior(self._groups, group, u[group])
            for group, value in changes.items()
        )

    def _prior_density(self, group: int, u: float) -> float:
        shape = self._groups.shape[group]
        return math.exp(loops.log_prior(self._groups, group, u) - math.lgamma(shape))

    def _prior_draw(self, group: int, rng: np.random.Generator) -> float:
        gamma = max(rng.standard_gamma(self._groups.shape[group]), 1e-300)
        return float(self._groups.log_scale[group] - math.log(gamma))

    def swap(self, u: Array, rng: np.random.Generator) -> Proposal:
        """A strong group and a neighbour change places."""
        strengths = self._strengths(u, {})
        giver, taker, *values, ratio = loops.propose_swap(
            self._groups, self._odds, u, strengths, rng
        )
        return dict(zip((giver, taker), values, strict=True)), ratio

    def share(self, u: Array, rng: np.random.Generator) -> Proposal:
        """Split or merge: a strong group and a neighbour divide the sum of their powers anew.

        The neighbour's part is uniform (a split) or from its prior (a merge), with equal chances.
        At a fixed sum, the map between the two u has the Jacobian 1 / (the first group's power).
        """
        groups, strengths = self._groups, self._strengths(u, {})
        first = loops.pick(strengths, rng.random())
        second = int(groups.neighbours[first, loops.pick(self._odds[first], rng.random())])
        log_total = np.logaddexp(*(u[[first, second]] + groups.log_power[[first, second]]))
        whole = log_total - groups.log_power[second]
        split = rng.random() < 0.5
        value = whole - rng.standard_exponential() if split else self._prior_draw(second, rng)
        if value >= whole:
            return {}, -math.inf
        rest = log_total + math.log(-math.expm1(value - whole)) - groups.log_power[first]
        changes = {first: rest, second: value}
        after = self._strengths(u, changes)
        back, forth = (
            self._prior_density(second, v) + math.exp(v - whole) for v in (u[second], value)
        )
        picking = after[first] / after.sum() * strengths.sum() / strengths[first]
        hastings = math.log(picking * back / forth) + u[first] - rest
        return changes, self._prior_ratio(u, changes) + hastings

    def jump(self, u: Array, rng: np.random.Generator) -> Proposal:
        """Birth or death: one group takes a prior draw, a log-normal power, or a nearby value."""
        weights = self._strengths(u, {}) + self._shares
        group = loops.pick(weights, rng.random())
        born = self._log_signal - 2 - self._groups.log_power[group]

        def density(to: float, start: float) -> float:
            wide = math.exp(-((to - born) ** 2) / 8) / 2
            near = math.exp(-((to - start) ** 2) / 2)
            return self._prior_density(group, to) + (wide + near) / math.sqrt(2 * math.pi) + 1e-300

        normal = rng.standard_normal()
        value = (self._prior_draw(group, rng), born + 2 * normal, u[group] + normal)[
            rng.integers(3)
        ]
        changes = {group: value}
        after = self._strengths(u, changes) + self._shares
        picking = after[group] / after.sum() * weights.sum() / weights[group]
        hastings = math.log(picking * density(u[group], value) / density(value, u[group]))
        return changes, self._prior_ratio(u, changes) + hastings

    @cached_property
    def _differences(self) -> tuple[Indices, Array, Array, Array]:
        """The groups that are strong in only some remembered states, the variance of that, where
        they are, and what each pair of states costs from a u that has no strong group."""
        share = self._was_strong.sum(axis=0) / max(len(self._memory), 1)
        varying = np.flatnonzero((share > 0) & (share < 1))
        on = self._was_strong[:, varying].astype(np.float64)
        lost = on @ (1 - on).T
        return varying, (share * (1 - share))[varying], on, 5 * lost + lost.T

    def recall(self, u: Array, rng: np.random.Generator) -> Proposal:
        """Exchange several groups at once, as two remembered states differ.

        One state is to resemble u, and the other to differ from it in a chosen group and in few
        besides. The groups in which they differ take values near the second state's, or from the
        prior where it has them idle. The same two in the other order undo the move.
        """
        values, strong = self._memory, self._was_strong
        varying, doubts, on, costs = self._differences
        if not len(varying):
            return {}, -math.inf
        pivot = on[:, loops.pick(doubts, rng.random())] > 0

        def pairs(strengths: Array) -> Array:
            """Each difference costs 1, and 4 more where u is not as in the first state."""
            weights = loops.pair_weights(costs, pivot, 4 * (on @ strengths[varying]))
            return weights / weights.sum()

        def log_density(state: int, group: int, value: float) -> float:
            if not strong[state, group]:
                return math.log(self._prior_density(group, value) + 1e-300)
            z = (value - values[state, group]) / self._spread
            return -(z**2) / 2 - math.log(self._spread * math.sqrt(2 * math.pi))

        before = pairs(self._strengths(u, {}))
        here, there = divmod(loops.pick(before.ravel(), rng.random()), len(values))
        apart = np.abs(values[here] - values[there]) > 3 * self._spread
        changes, hastings = {}, 0.0
        for group in np.flatnonzero(apart & (strong[here] | strong[there])).tolist():
            if strong[there, group]:
                changes[group] = values[there, group] + self._spread * rng.standard_normal()
            else:
                changes[group] = self._prior_draw(group, rng)
            hastings += log_density(here, group, u[group]) - log_density(
                there, group, changes[group]
            )
        if not changes:
            return {}, -math.inf
        hastings += math.log(pairs(self._strengths(u, changes))[there, here] / before[here, there])
        return changes, self._prior_ratio(u, changes) + hastings

"""A sampler of θ that integrates x out, wholly or group by group.

Block Gibbs is slow because x_l and θ_l hold each other in place, and it sticks because a signal
cannot pass from one group to a similar one. Here one step is:

1. Sweeps that update each (θ_l, x_l) given the other groups, between runs of swaps that also keep
   the other groups fixed. These cost microseconds, so there are many.
2. Metropolis moves on θ with all of x integrated out, at one Cholesky factorisation each: swaps,
   splits and merges, births and deaths, and jumps between states that the warm-up has seen. Where
   the data have a coarse form, they use that, and one exact step then corrects them all.
3. A joint draw of x given θ.

Each part leaves the posterior invariant. The warm-up starts afresh several times, so that it meets
several modes. It remembers states from each, and learns which groups are often strong, and so which
partners to offer and how many moves to make. After the warm-up nothing adapts.
"""

import copy
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import daxpy

from splitmc._types import Array, Indices
from splitmc.errors import InputError
from splitmc.problems.group_sparse import GroupSparseProblem
from splitmc.problems.validation import positive_vector
from splitmc.samplers.kernel import State, Stats, Variables
from splitmc.samplers.sparse import _group_loops as loops
from splitmc.samplers.sparse.given_theta import GivenTheta
from splitmc.samplers.sparse.ias import described, joint_mode, marginal_mode
from splitmc.samplers.sparse.trades import Trades, similar_groups

_SWEEPS, _LIKELIEST = 6, 16
_FAINT = 10.0  # the power of all ϑ below which idle groups hardly interact
_SWAPS, _TRADES = 60, 4  # for each strong group
_MAX_STRONG = 16
_RESTARTS, _RESTARTING_SHARE, _EXPLORING_SHARE = 8, 0.65, 0.75
_SETTLING_STEPS = 5
_MEMORY = 100
_TOLERANCE, _ITERATIONS = 1e-3, 300  # ample for estimates that are shown beside the draws


class Collapsed:
    """The default sampler of a group-sparse problem. `disperse=False` starts at θ = ϑ."""

    def __init__(
        self, problem: GroupSparseProblem, deadline: float | None = None, *, disperse: bool = True
    ) -> None:
        self.problem, self.disperse, self._level = problem, disperse, 1.0
        self.given = given = GivenTheta(problem, quick=True)
        self._coarse = given.coarse()
        found = {
            "ias": joint_mode(given, _TOLERANCE, _ITERATIONS, deadline, hybrid=True),
            "marginal": marginal_mode(given, _TOLERANCE, _ITERATIONS, deadline),
        }
        self.estimates = {name: {"x": e.x, "theta": e.theta} for name, e in found.items()}
        self.facts = {
            "IAS estimate": described(problem, found["ias"]),
            "Mode of θ": described(problem, found["marginal"]),
        }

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

    def on(self, data: Array, level: float, shift: float) -> "Collapsed":
        """The same for other whitened data with noise of this level, and each ϑ times e^shift."""
        other, groups = copy.copy(self), self._groups
        other.given, other._level = self.given.on(data, level), level
        other._coarse = self._coarse and self._coarse.on(data, level)
        other._groups = groups._replace(gains=other.given.gains, log_scale=groups.log_scale + shift)
        return other

    def log_density(self, u: Array) -> float:
        """log p(data, u), with all the terms that `on` changes. It is −∞ beyond the ceiling."""
        given = self.given
        if np.any(u > self._groups.log_ceiling):
            return -np.inf
        try:
            likelihood = given.log_likelihood(given.factor(given.covariance(np.exp(u))))
        except np.linalg.LinAlgError:
            return -np.inf
        noise = self.problem.whitened.size * np.log(self._level) + given.unseen_power / 2
        return float(likelihood - noise + self.log_prior(u))

    def init(self, rng: np.random.Generator, start: Array | None) -> State:
        count = len(self.problem.hyper_scale)
        return self._started(rng, start) | {
            "shares": np.full(count, min(1, 3 / count)),
            "memory": np.empty((0, count)),
            "adapted": 0,
            "restarts": 0 if start is None and self.disperse else _RESTARTS,
        }

    def _started(self, rng: np.random.Generator, start: Array | None) -> State:
        """u = log θ, the amplitudes y, their residual r, and the warm-up steps since."""
        given, theta = self.given, self.first_theta(rng, start)
        y, r = given.draw(theta, given.factor(given.covariance(theta)), rng)
        return {"u": np.log(theta), "y": y, "r": r, "age": 0}

    def step(
        self, state: State, rng: np.random.Generator, warmup: float | None
    ) -> tuple[State, Stats]:
        if warmup is not None and state["age"] > 2 * _SETTLING_STEPS:
            due = int(_RESTARTS * warmup / _RESTARTING_SHARE)
            if state["restarts"] < due <= _RESTARTS:
                state = state | self._started(rng, None) | {"restarts": due}
        groups, given, shares = self._groups, self.given, state["shares"]
        u, y, r = (state[name].copy() for name in ("u", "y", "r"))
        odds = self._odds(shares)
        strong = float(np.clip(shares.sum(), 1, _MAX_STRONG))

        # The more columns of data, the less often a swap succeeds with the other groups fixed.
        sweeps = self._sweeps(shares)
        swaps = round(_SWAPS / len(sweeps) * min(strong, 4) / given.columns**0.5) * (len(u) > 1)
        for swept in sweeps:
            loops.sweep(groups, rng.permutation(swept), u, y, r, rng)
            loops.swaps(groups, odds, swaps, u, y, r, rng)
        # A fresh start is to find a mode of its own, so it recalls none.
        exploring = warmup is not None and warmup < _EXPLORING_SHARE
        trades = Trades(groups, given, odds, shares, state["memory"][: 0 if exploring else None])
        point, stats = self._trade(u, trades, round(_TRADES * strong), rng)
        y, r = given.draw(np.exp(point.u), point.factor, rng)

        state = state | {"u": point.u, "y": y, "r": r}
        return state if warmup is None else self._adapted(state, rng), stats

    def variables(self, state: State, rng: np.random.Generator) -> Variables:
        theta = np.exp(state["u"])
        return {"x": self.given.unknowns(state["y"], theta, rng), "theta": theta}

    def first_theta(self, rng: np.random.Generator, start: Array | None) -> Array:
        """`start`, or ϑ, or ϑ with the signal's power spread unevenly over the groups."""
        problem = self.problem
        count = len(problem.hyper_scale)
        if start is not None:
            theta = positive_vector(start, "init (θ, one value per group)", count)
            if np.any(theta > self.given.ceiling):
                raise InputError("init is far too large for these data. Give θ in the unit of x².")
            return theta
        if not self.disperse:
            return problem.hyper_scale.copy()
        return problem.hyper_scale + self.given.even_theta() * rng.lognormal(-2, 2, count)

    def log_prior(self, log_theta: Array) -> float:
        """The prior density of log θ, up to a constant."""
        excess = log_theta - self._groups.log_scale
        return float(-np.sum(self.problem.hyper_shape * excess + np.exp(-excess)))

    def _adapted(self, state: State, rng: np.random.Generator) -> State:
        state = state | {"age": state["age"] + 1}
        if state["age"] <= _SETTLING_STEPS:
            return state
        u, shares, memory, count = (state[k] for k in ("u", "shares", "memory", "adapted"))
        # A running mean that weights step k by k, so it forgets its first guess.
        shares = shares + 2 / (count + 3) * (loops.strength(self._groups.log_strong, u) - shares)
        # A uniform sample of all settled states.
        if count < _MEMORY:
            memory = np.vstack([memory, u])
        elif (place := rng.integers(count + 1)) < _MEMORY:
            memory = memory.copy()
            memory[place] = u
        return state | {"shares": shares, "memory": memory, "adapted": count + 1}

    def _sweeps(self, shares: Array) -> list[Indices]:
        """The groups of each sweep. Among many, the later ones take those most often strong."""
        every = np.arange(len(shares))
        if len(shares) <= _LIKELIEST:
            return [every, every]
        likeliest = np.argsort(-shares, kind="stable")[:_LIKELIEST]
        faint = np.exp(self._groups.log_scale + self._groups.log_power).sum() < _FAINT
        return [every, likeliest if faint else every, *[likeliest] * (_SWEEPS - 2)]

    def _odds(self, shares: Array) -> Array:
        """The chance of each neighbour as a partner: higher if similar, and if often strong."""
        neighbours = self._groups.neighbours
        odds = (np.minimum(shares, 0.2) + 0.02)[neighbours] / (3 + np.arange(neighbours.shape[1]))
        return odds / odds.sum(axis=1, keepdims=True)

    def _trade(
        self, u: Array, trades: Trades, count: int, rng: np.random.Generator
    ) -> tuple["_Point", Stats]:
        """`count` Metropolis moves. Those on the coarse form are then taken or left as one."""
        moves = [trades.jump, *[trades.swap, trades.share, trades.recall] * (len(u) > 1)]
        first = point = _Point.at(self._coarse or self.given, u)
        accepted = 0
        for kind in rng.integers(len(moves), size=count):
            changes, ratio = moves[kind](point.u, rng)
            trial = point.moved(changes, ratio, rng)
            point, accepted = trial, accepted + (trial is not point)
        if self._coarse:
            changes = {int(group): point.u[group] for group in np.flatnonzero(point.u != u)}
            exact = _Point.at(self.given, u)
            point = exact.moved(changes, first.likelihood - point.likelihood, rng)
            accepted *= point is not exact
        lp = point.likelihood + self.log_prior(point.u)
        return point, {"lp": lp, "acceptance_rate": accepted / count}


class _Point(NamedTuple):
    """u, with K, its factor and the log likelihood."""

    given: GivenTheta
    u: Array
    covariance: Array
    factor: Array
    likelihood: float

    @classmethod
    def at(cls, given: GivenTheta, u: Array, covariance: Array | None = None) -> "_Point":
        covariance = given.covariance(np.exp(u)) if covariance is None else covariance
        factor = given.factor(covariance)
        return cls(given, u, covariance, factor, given.log_likelihood(factor))

    def moved(self, changes: dict[int, float], ratio: float, rng: np.random.Generator) -> "_Point":
        """The proposal or this point, for a log acceptance ratio that lacks the likelihood's."""
        if not changes or ratio == -np.inf:
            return self
        u, covariance = self.u.copy(), self.covariance.copy()
        for group, value in changes.items():
            step, u[group] = np.exp(value) - np.exp(u[group]), value
            covariance = daxpy(self.given.gram(group), covariance, a=step)
        try:
            trial = self.at(self.given, u, covariance)
        except np.linalg.LinAlgError:
            return self
        gain = ratio + trial.likelihood - self.likelihood
        return trial if gain > -rng.standard_exponential() else self

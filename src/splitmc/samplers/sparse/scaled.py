"""The collapsed sampler where the noise, or the hyperprior's scale, is sampled too.

The collapsed moves need one noise level for all data. Where levels differ, through groups, gaps or
Student's t, each noise is taken as a sum of two: one at the lowest of those levels, and a rest. The
rest is drawn and taken off the data, and the moves see the first alone.
"""

import math
from typing import Any

import numpy as np

from splitmc._types import Array
from splitmc.problems.group_sparse import MAX_POWER, GroupSparseProblem
from splitmc.problems.noise import ALL_NOISE
from splitmc.samplers.kernel import State, Stats, Variables
from splitmc.samplers.scales import centred, walk
from splitmc.samplers.sparse.collapsed import Collapsed
from splitmc.samplers.sparse.given_theta import GivenTheta
from splitmc.samplers.sparse.ias import marginal_mode

_ROUNDS = 6
_SCALE_MOVES = 3
_UNEVEN_WORK = 1e7  # m³T. With more data they fix their levels, and draws given x suffice.


class ScaledCollapsed:
    """It has the options of `Collapsed`."""

    def __init__(
        self, problem: GroupSparseProblem, deadline: float | None = None, *, disperse: bool = True
    ) -> None:
        self._hierarchy = hierarchy = problem.hierarchy
        noise = hierarchy.noise
        self._kept = ~problem.data.gaps.reshape(len(problem.b), -1)
        self._group_of = np.broadcast_to(noise.group_of[:, None], self._kept.shape)[self._kept]
        self._first = self._first_scores(problem, deadline)
        self._logs = hierarchy.scales.logs(self._first)
        self._problem = problem.given(self._logs) if noise.count else problem
        self._inner = Collapsed(self._problem, deadline, disperse=disperse)
        # The point estimates would take gaps for zeros, and outliers for signal.
        plain = noise.df is None and self._kept.all()
        self.estimates, self.facts = (
            (self._inner.estimates, self._inner.facts) if plain else ({}, {})
        )
        self._even = plain and noise.count <= 1
        # Below this level, rounding would swamp the factorisation.
        self._lowest = math.sqrt(np.sum(self._problem.whitened**2) / MAX_POWER)

    def init(self, rng: np.random.Generator, start: Array | None) -> State:
        state, size = self._inner.init(rng, start), len(self._first)
        x = self._inner.variables(state, rng)["x"]
        return state | {"x": x, "h": self._first, **walk.begin(self._first, 0.1 * np.eye(size))}

    def step(
        self, state: State, rng: np.random.Generator, warmup: float | None
    ) -> tuple[State, Stats]:
        h, r = self._given_x(state, rng)
        state, data, level = state | {"h": h}, self._problem.whitened, float(self._levels(h)[0])
        if not self._even:
            state, data, level = self._evened(state, r, rng)
        if len(h):
            state, level = self._with_x_integrated_out(state, data, level, rng, warmup)
        inner = self._inner.on(data, level, self._hyper_shift(state["h"]))
        theta = np.exp(state["u"])
        factor = inner.given.factor(inner.given.covariance(theta))
        state["y"], state["r"] = inner.given.draw(theta, factor, rng)
        state, stats = inner.step(state, rng, warmup)
        return state | {"x": inner.variables(state, rng)["x"]}, stats

    def variables(self, state: State, rng: np.random.Generator) -> Variables:
        scales = {"scales": self._hierarchy.scales.logs(state["h"])} if len(state["h"]) else {}
        return {"x": state["x"], "theta": np.exp(state["u"]), **scales}

    def _given_x(self, state: State, rng: np.random.Generator) -> tuple[Array, Array]:
        """New scores, and the whitened residual."""
        hierarchy, problem, kept = self._hierarchy, self._problem, self._kept
        noise, h = hierarchy.noise, state["h"]
        r = problem.residual(state["x"]).reshape(kept.shape)
        first = noise.levels(self._logs)[:, None]
        trial = centred.with_levels(hierarchy, h, (first * r)[kept], rng, self._group_of)
        if self._levels(trial).min() > self._lowest:
            h = trial
        if len(h) > noise.count:
            shapes, last = problem.hyper_shape.sum(), len(h) - 1
            total = np.sum(problem.hyper_scale * np.exp(-state["u"]))

            def misfit(log: float) -> float:
                shift = log - hierarchy.scales.medians[last]
                return total * math.exp(shift) - shapes * shift

            h = np.append(h[:last], centred.sliced(hierarchy.scales, last, h[last], misfit, rng))
        return h, r

    def _evened(
        self, state: State, r: Array, rng: np.random.Generator
    ) -> tuple[State, Array, float]:
        """Data whose noise has one level, and that level. The noise levels may move on the way."""
        noise, whitened = self._hierarchy.noise, self._problem.whitened
        levels = self._levels(state["h"])[:, None]
        weights = self._kept * noise.precisions((r / levels).ravel(), rng).reshape(r.shape)
        if noise.count and len(r) ** 3 * r.shape[1] < _UNEVEN_WORK:
            h, r = self._moved_levels(state, weights, rng)
            state, levels = state | {"h": h}, self._levels(h)[:, None]
        precisions = weights / levels**2
        level, shares = precisions.max() ** -0.5, precisions / precisions.max()
        rest = level * np.sqrt(1 - shares) * rng.standard_normal(r.shape) - (1 - shares) * r
        return state, whitened + rest, level

    def _moved_levels(
        self, state: State, weights: Array, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Moves of uneven levels with x integrated out, and then a new residual, by the split."""
        h, problem, count = state["h"], self._problem, self._hierarchy.noise.count
        spread = problem.dictionary.matrix * np.exp(state["u"] / 2)[problem.dictionary.group_of]
        signal, rows = spread @ spread.T, np.arange(len(spread))
        roots, data = np.sqrt(weights.T), problem.whitened.T

        def factorised(h: Array) -> tuple[float, Array, Array]:
            """Each column's data, over their noise, are N(0, I + S signal S) for a diagonal S."""
            levels = self._levels(h)
            sharp = roots / levels
            matrices = sharp[:, :, None] * signal * sharp[:, None, :]
            matrices[:, rows, rows] += 1
            if levels.min() <= self._lowest:
                return -np.inf, sharp, matrices
            solved = np.linalg.solve(matrices, (sharp * data)[:, :, None])[:, :, 0]
            total = np.linalg.slogdet(matrices)[1].sum() + np.sum(sharp * data * solved) + h @ h
            return float(-total / 2 - self._kept.sum(axis=1) @ np.log(levels)), sharp, matrices

        current = factorised(h)
        for _ in range(_SCALE_MOVES):
            # All together, or one alone.
            trial, which = h.copy(), slice(count) if rng.random() < 0.5 else rng.integers(count)
            trial[which] += 0.05 * 20 ** rng.random() * rng.standard_normal()
            if (found := factorised(trial))[0] - current[0] > -rng.standard_exponential():
                h, current = trial, found
        _, sharp, matrices = current
        prior = rng.standard_normal((len(data), spread.shape[1])) @ spread.T
        missed = sharp * (data - prior) + rng.standard_normal(data.shape)
        solved = np.linalg.solve(matrices, missed[:, :, None])[:, :, 0]
        return h, (data - prior - (sharp * solved) @ signal).T

    def _with_x_integrated_out(
        self, state: State, data: Array, level: float, rng: np.random.Generator, warmup: Any
    ) -> tuple[State, float]:
        """Moves of an even noise's level, and of the hyperprior's scale with its idle groups."""
        h, u, count = state["h"], state["u"], self._hierarchy.noise.count
        held = np.arange(len(h)) < count * (not self._even)
        if held.all():
            return state, level
        own = {key: state[key] for key in ("walk_step", "walked")} | {
            "walk_centre": state["walk_centre"][~held],
            "walk_covariance": state["walk_covariance"][np.ix_(~held, ~held)],
        }

        def density(h: Array, u: Array) -> tuple[float, float]:
            now = float(self._levels(h)[0]) if self._even else level
            if now <= self._lowest:
                return -np.inf, now
            return self._inner.on(data, now, self._hyper_shift(h)).log_density(u), now

        current, accepted = density(h, u)[0], 0.0
        for _ in range(_SCALE_MOVES):
            trial = h.copy()
            trial[~held], ratio = walk.propose(own, h[~held], rng)
            moved = u + (1 - state["shares"]) * (self._hyper_shift(trial) - self._hyper_shift(h))
            found, now = density(trial, moved)
            accepted += (acceptance := walk.chance(ratio + found - current)) / _SCALE_MOVES
            if rng.random() < acceptance:
                h, u, current, level = trial, moved, found, now
        learned = {} if warmup is None else walk.adapt(state, h, accepted)
        return state | learned | {"h": h, "u": u}, level

    def _levels(self, h: Array) -> Array:
        """Each row's noise level, over that at which the problem was whitened."""
        noise = self._hierarchy.noise
        return noise.levels(self._hierarchy.scales.logs(h)) / noise.levels(self._logs)

    def _hyper_shift(self, h: Array) -> float:
        """The logarithm of the factor on every ϑ."""
        scales = self._hierarchy.scales
        if len(h) == self._hierarchy.noise.count:
            return 0.0
        return float(scales.log(len(h) - 1, h[-1]) - scales.medians[-1])

    def _first_scores(self, problem: GroupSparseProblem, deadline: float | None) -> Array:
        """Noise levels near the posterior's, by turns with the mode of θ."""
        hierarchy, rng = self._hierarchy, np.random.default_rng(0)
        noise, scales = hierarchy.noise, hierarchy.scales
        h = hierarchy.start(ALL_NOISE)
        for turn in range(_ROUNDS if noise.count else 0):
            # The first is low, since a signal that is taken for noise is never found again.
            logs = scales.logs(h) - (turn == 0) * np.log(3) * (np.arange(len(h)) < noise.count)
            given = GivenTheta(trial := problem.given(logs))
            theta = marginal_mode(given, 0.03, 30, deadline).theta
            x = given.unknowns(
                given.draw(theta, given.factor(given.covariance(theta)), rng)[0], theta, rng
            )
            r = noise.levels(logs)[:, None] * trial.residual(x).reshape(self._kept.shape)
            for _ in range(10):
                h = centred.with_levels(hierarchy, h, r[self._kept], rng, self._group_of)
        return h

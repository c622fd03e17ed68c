"""HMC for a nonlinear problem whose scales are sampled too.

A scale beside a whitened field makes a funnel wherever the data see the field. So a step has:

1. Draws of the noise levels and the prior scales given x, which cost no evaluation of the model.
2. A move of z given the scales: HMC, whose mass matrix and centre follow the scales as
   `conditional` says. Where that Gaussian is as good as exact, a draw of it serves as the proposal.
3. Moves of all the scales that carry z along, so that it keeps its place in that Gaussian. For a
   linear model this integrates x out. For any other, Metropolis's test corrects it.

The first part of the warm-up holds the scales at their mode, and tunes HMC as usual.
"""

import numpy as np

from splitmc._types import Array
from splitmc.problems.nonlinear import NonlinearProblem
from splitmc.problems.traits import Trait
from splitmc.samplers.kernel import State, Stats, Variables
from splitmc.samplers.nonlinear import hmc_tuning as tuning
from splitmc.samplers.nonlinear.conditional import Conditional, Conditionals
from splitmc.samplers.nonlinear.gauss_newton import Linearisation, finite_origin, whitened_start
from splitmc.samplers.nonlinear.hmc import Hmc
from splitmc.samplers.nonlinear.scaled_mode import ScaledMode, scaled_mode
from splitmc.samplers.scales import centred, walk

_HELD_SHARE, _TUNED_SHARE = 0.55, 0.76
_SCALE_MOVES = 2
_TRIALS, _NEARLY_LINEAR = 24, 0.2  # the most that the log weights of so many draws may spread


class ScaledHmc:
    """It has the options of `Hmc`."""

    def __init__(
        self,
        problem: NonlinearProblem,
        deadline: float | None = None,
        *,
        step: float | None = None,
        disperse: bool = True,
    ) -> None:
        self._problem, self._hierarchy = problem, problem.hierarchy
        self._hmc = Hmc.unprepared(step, disperse)
        self._disperse, self._mode, self._linear = disperse, None, None
        self.estimates: dict[str, Variables] = {}
        if finite_origin(problem) is not None:  # Otherwise only the user's init can find the model.
            self._mode = scaled_mode(problem, None, deadline)
            self._linear = self._if_linear(self._mode) if step is None else None
            if Trait.SPARSE not in problem.traits:
                self.estimates["map"] = self._mode.variables
        self.facts = {"Method": "the split, since the model is linear"} if self._linear else {}

    def init(self, rng: np.random.Generator, start: Array | None) -> State:
        mode = self._mode or scaled_mode(self._problem, start, None)
        laplace = Linearisation(mode.minimum.z, mode.minimum.split)
        state = {"h": mode.h, "anchor": mode.h, **walk.begin(mode.h, mode.covariance)}
        if self._linear is None:
            return state | self._hmc.on(mode.given, laplace).init(rng, start)
        z = laplace.mean + self._disperse * laplace.deviation(rng)
        return state | {"z": z if start is None else whitened_start(mode.given, start)}

    def step(
        self, state: State, rng: np.random.Generator, warmup: float | None
    ) -> tuple[State, Stats]:
        hierarchy, scales = self._hierarchy, self._hierarchy.scales
        if not scales.size:
            return self._hmc_step(state, scales.medians, rng, warmup)
        if self._linear is None and warmup is not None and not tuning.learned(state):
            share = min(warmup / _HELD_SHARE, 1.0) * _TUNED_SHARE
            return self._hmc_step(state, scales.logs(state["h"]), rng, share)
        if self._linear is None and "mean" not in state:
            mean = state["directions"] @ state["centre"]
            state = state | {"mean": mean, "rest": state["centre"] - mean @ state["directions"]}
        gaussians = self._linear or Conditionals(
            hierarchy,
            scales.logs(state["anchor"]),
            *(state[key] for key in ("directions", "masses", "mean", "rest")),
        )

        h, z = self._given_x(state["h"], state["z"], rng)
        logs = scales.logs(h)
        gaussian = gaussians.at(logs)
        if self._linear:
            z, stats = self._split_step(z, logs, gaussian, rng)
        else:
            shaped = {
                "centre": gaussian.centre,
                "directions": gaussian.directions,
                "masses": gaussian.masses,
            }
            late = None if warmup is None else max(warmup, _TUNED_SHARE)
            moved, stats = self._hmc_step(state | shaped | {"z": z}, logs, rng, late)
            state, z = moved | {key: state[key] for key in shaped}, moved["z"]
        state, stats["lp"] = self._carried(
            state | {"h": h, "z": z}, gaussians, gaussian, rng, warmup
        )
        return state, stats

    def variables(self, state: State, rng: np.random.Generator) -> Variables:
        logs = self._hierarchy.scales.logs(state["h"])
        prior = self._hierarchy.prior(logs)
        return {"x": prior.mean + prior.color(state["z"])} | ({"scales": logs} if len(logs) else {})

    def _hmc_step(
        self, state: State, logs: Array, rng: np.random.Generator, warmup: float | None
    ) -> tuple[State, Stats]:
        given = self._problem.given(logs, exact=True)
        value, gradient = given.potential(state["z"])
        return self._hmc.on(given).step(state | {"value": value, "gradient": gradient}, rng, warmup)

    def _split_step(
        self, z: Array, logs: Array, gaussian: Conditional, rng: np.random.Generator
    ) -> tuple[Array, Stats]:
        u, offset = rng.standard_normal(len(z)), z - gaussian.rest
        trial, along = gaussian.point(u, gaussian.directions @ u), gaussian.directions @ offset
        before = offset @ offset - along @ along + gaussian.masses @ (along - gaussian.mean) ** 2
        found = self._potential(trial, logs)
        acceptance = walk.chance(self._potential(z, logs) - found + (u @ u - before) / 2)
        stats: Stats = {"acceptance_rate": acceptance, "nonfinite": bool(np.isnan(found))}
        return trial if rng.random() < acceptance else z, stats

    def _given_x(self, h: Array, z: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        hierarchy, problem = self._hierarchy, self._problem
        prior = hierarchy.prior(hierarchy.scales.logs(h))
        x = prior.mean + prior.color(z)
        if hierarchy.noise.count:
            residual = hierarchy.noise.base.whiten(problem.b - problem.model.values(x))
            h = centred.with_levels(hierarchy, h, residual, rng)
        if hierarchy.scale_at:
            h = centred.with_prior_scales(hierarchy, h, x, rng)
            z = hierarchy.prior(hierarchy.scales.logs(h)).whiten(x - prior.mean)
        return h, z

    def _carried(
        self,
        state: State,
        gaussians: Conditionals,
        gaussian: Conditional,
        rng: np.random.Generator,
        warmup: float | None,
    ) -> tuple[State, float]:
        """The state after the third part, and its log density."""
        scales, h, z = self._hierarchy.scales, state["h"], state["z"]
        (u, seen), value, accepted = gaussian.white(z), self._potential(z, scales.logs(h)), 0.0
        directions, volume = gaussian.directions, gaussian.log_volume
        for _ in range(_SCALE_MOVES):
            trial, ratio = walk.propose(state, h, rng)
            other = gaussians.at(logs := scales.logs(trial))
            point = other.point(u, seen if other.directions is directions else other.directions @ u)
            found = self._potential(point, logs)
            acceptance = walk.chance(ratio + value - found + other.log_volume - volume)
            accepted += acceptance / _SCALE_MOVES
            if rng.random() < acceptance:
                h, z, value, volume = trial, point, found, other.log_volume
        learned = {} if warmup is None else walk.adapt(state, h, accepted)
        return state | learned | {"h": h, "z": z}, -float(value + h @ h / 2)

    def _potential(self, z: Array, logs: Array) -> float:
        """−log p(z, data | scales)."""
        hierarchy = self._hierarchy
        with np.errstate(all="ignore"):
            r = self._problem.given(logs).whitened_residual(z)
            return float((r @ r + z @ z) / 2 + hierarchy.excess(z)[0] + hierarchy.normaliser(logs))

    def _if_linear(self, mode: ScaledMode) -> Conditionals | None:
        """The Gaussians, if their draws are as good as the posterior's, even at other scales."""
        hierarchy, split, rng = self._hierarchy, mode.minimum.split, np.random.default_rng(0)
        if self._problem.traits & {Trait.GROUPS, Trait.STUDENT, Trait.SPARSE}:
            return None
        count = np.count_nonzero(split.singular_values > 1e-4)
        directions, masses = split.basis.T[:count].copy(), 1 + split.singular_values[:count] ** 2
        mean, scales = directions @ mode.minimum.z, hierarchy.scales
        rest = mode.minimum.z - mean @ directions
        gaussians = Conditionals(hierarchy, scales.logs(mode.h), directions, masses, mean, rest)
        for side in (0, 2, -2):
            logs = scales.logs(
                mode.h + side * np.sqrt(mode.covariance.diagonal()) * (-1) ** np.arange(scales.size)
            )
            gaussian = gaussians.at(logs)
            weights = [
                self._potential(gaussian.point(u, gaussian.directions @ u), logs) - u @ u / 2
                for u in rng.standard_normal((_TRIALS // 3, len(rest)))
            ]
            if not np.std(weights) < _NEARLY_LINEAR:
                return None
        return gaussians

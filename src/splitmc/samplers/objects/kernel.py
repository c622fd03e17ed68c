"""Reversible jumps between scenes, with HMC inside each."""

from itertools import permutations

import numpy as np

from splitmc._types import Array
from splitmc.errors import InputError
from splitmc.linalg.machine import serial_blas
from splitmc.problems.objects.drawing import UNSEEN
from splitmc.problems.objects.problem import Arrangement, ObjectProblem
from splitmc.problems.objects.scenes import EMPTY, Scene, scene_of
from splitmc.problems.objects.search import SceneFit, pairs
from splitmc.samplers.kernel import State, Stats, Variables
from splitmc.samplers.nonlinear.hmc import Hmc
from splitmc.samplers.nonlinear.hmc_tuning import Caution
from splitmc.samplers.objects import levels
from splitmc.samplers.objects.charts import Chart
from splitmc.samplers.objects.jumps import Jump
from splitmc.samplers.objects.walker import Walker
from splitmc.stages import stage

_MOST_CHARTS, _NEGLIGIBLE = 4, 4.0
_REMOTE = -14.0  # the log evidence that stands for that of a scene without objects
_FAINT = 10.0  # a gain of log likelihood
_CONTRASTS, _TRIES, _JUMPS, _NUDGES = 2, 3, 4, 6
_TARGET_ACCEPTANCE = 0.82


def _worth_charts(fits: list[SceneFit]) -> list[SceneFit]:
    """Not those that only add a faint object to another, which births reach more cheaply."""
    fits = [fit for fit in fits if fit.evidence > fits[0].evidence - _NEGLIGIBLE] or fits[:1]

    def adds_little(fit: SceneFit, other: SceneFit) -> bool:
        more = len(fit.scene.kinds) > len(other.scene.kinds) and fit.evidence < other.evidence
        kept = len(pairs(fit.scene, other.scene)) == len(other.scene.kinds)
        return more and kept and other.misfit - fit.misfit < _FAINT

    return [fit for fit in fits if not any(adds_little(fit, f) for f in fits)][:_MOST_CHARTS]


def _jump_chances(evidences: list[float], charts: int) -> Array:
    """(from, to). A jump to a less likely chart is tried less often, since it would mostly fail."""
    logs = np.nan_to_num(np.subtract(evidences, evidences[0]))
    logs = np.append(logs, _REMOTE)[:charts]
    chances = np.exp(np.minimum(logs - logs[:, None], 0) / 2) * (1 - np.eye(charts))
    chances /= np.maximum(chances.sum(axis=1, keepdims=True), 1)
    return chances + np.diag(np.maximum(1 - chances.sum(axis=1), 0))


class Jumps:
    """It has no options."""

    @serial_blas()
    def __init__(self, problem: ObjectProblem, deadline: float | None = None) -> None:
        self._problem, self._scales = problem, problem.hierarchy.scales
        fits, self._levels = levels.fit_with_levels(problem, deadline)
        problem = self._given(self._levels)
        fits = _worth_charts(fits)
        self.estimates: dict[str, Variables] = {
            "map": {"x": fits[0].scene.flat(), **self._logs(self._levels)}
        }
        self._starts = len(fits)
        scenes = [fit.scene for fit in fits]
        with stage("learning how to move"):
            self._charts = [Chart(problem, scene, deadline) for scene in scenes]
            if all(scene.kinds for scene in scenes):  # This one suits every scene.
                self._charts.append(Chart(problem, EMPTY, 0.0))
        self._jumps = {
            (a, b): Jump(self._charts[a], self._charts[b])
            for a, b in permutations(range(len(self._charts)), 2)
        }
        self._chances = _jump_chances([fit.evidence for fit in fits], len(self._charts))
        self._hmc = Hmc.unprepared(None, False)
        # An outline that reaches for the wall or a sensor meets a stiffness that no metric has.
        self._hmc.caution = Caution(retries=True)

    def init(self, rng: np.random.Generator, start: Array | None) -> State:
        """Near any of the scenes that fit."""
        if start is not None:
            raise InputError("Objects are started from the scenes that fit. Leave out init.")
        chart = self._charts[rng.integers(self._starts)]
        shift = chart.metric.power(rng.standard_normal(len(chart.mean)), -0.5)
        target = Arrangement(self._given(self._levels), chart.kinds)
        lowest = target.potential(chart.scene.z)[0]
        for size in (1.5, 1.2, 1.0, 0.7, 0.4, 0.0):
            scene = Scene(chart.kinds, z := chart.scene.z + size * shift)
            excess = target.potential(z)[0] - lowest
            allowed = self._problem.scenes.allows(target.cast(z))
            if allowed and excess < 1.5 * len(z) + 5:  # From higher up, HMC's paths diverge.
                break
        # The logarithm of a factor on each chart's step, and how often it was tuned.
        factors, tuned = np.zeros((2, _MOST_CHARTS + 1))
        return {"x": scene.flat(), "factors": factors, "tuned": tuned} | self._levels

    def step(
        self, state: State, rng: np.random.Generator, warmup: float | None
    ) -> tuple[State, Stats]:
        walker = Walker(self._given(state), self._charts, scene_of(state["x"]), rng)
        factors, tuned, label = state["factors"].copy(), state["tuned"].copy(), walker.label
        stats = walker.glide(self._hmc, np.exp(factors[label]))
        if warmup is not None:
            tuned[label] += 1
            miss = stats["acceptance_rate"] - _TARGET_ACCEPTANCE - 2 * stats["diverging"]
            factors[label] = min(factors[label] + miss / (tuned[label] + 5) ** 0.7, 0.5)
        for _ in range(_CONTRASTS):
            walker.recontrast()
        jumps = births = 0
        for _ in range(_TRIES):
            jumps += sum(walker.jump(self._jumps, self._chances) for _ in range(_JUMPS))
            births += walker.birth_or_death()
            for _ in range(_NUDGES * walker.extras):
                walker.nudge()
            walker.relabel()
        del stats["energy"]
        stats |= {"lp": walker.log_density, "jumps": jumps, "births_and_deaths": births}
        stats["chart"] = walker.label
        state = levels.moved(self._problem, walker.scene, state, rng, warmup is not None)
        return state | {"x": walker.scene.flat(), "factors": factors, "tuned": tuned}, stats

    def variables(self, state: State, rng: np.random.Generator) -> Variables:
        return {"x": state["x"], "unseen": rng.standard_normal(UNSEEN), **self._logs(state)}

    def _logs(self, state: State) -> Variables:
        return {"scales": self._scales.logs(state["h"])} if self._scales.size else {}

    def _given(self, state: State) -> ObjectProblem:
        return self._problem.given(self._scales.logs(state["h"]))

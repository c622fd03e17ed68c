"""Unknown noise levels, beside objects: their first fit, and their moves."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from splitmc._types import Array
from splitmc.problems.objects.problem import ObjectProblem
from splitmc.problems.objects.scenes import Scene
from splitmc.problems.objects.search import SceneFit, search
from splitmc.samplers.kernel import State
from splitmc.samplers.scales import walk

_ROUNDS, _SETTLED = 12, 0.1
_TRIES = 4


def fit_with_levels(problem: ObjectProblem, deadline: float | None) -> tuple[list[SceneFit], State]:
    """The scenes that fit, each search at the levels that the last one left, and a first state."""
    scales = problem.hierarchy.scales
    h = scales.scores(problem.hierarchy.noise.usual)
    fits = search(problem.given(scales.logs(h)), problem.starts, deadline)
    if not scales.size:
        return fits, {"h": h}
    for _ in range(_ROUNDS):
        potential, before = _potential(problem, fits[0].scene), scales.logs(h)
        h = minimize(potential, h, method="Powell", bounds=[(-8, 8)] * len(h)).x
        if np.abs(scales.logs(h) - before).max() < _SETTLED:
            break
        fits = search(problem.given(scales.logs(h)), [fit.scene for fit in fits[:2]], deadline)
    return fits, {"h": h, **walk.begin(h, walk.spreads(potential, h))}


def moved(
    problem: ObjectProblem, scene: Scene, state: State, rng: np.random.Generator, tuning: bool
) -> State:
    """The state after a few Metropolis steps on the scores `h`."""
    if not len(state["h"]):
        return state
    potential = _potential(problem, scene)
    value = potential(state["h"])
    for _ in range(_TRIES):
        h = state["h"]
        trial, log_ratio = walk.propose(state, h, rng)
        # The proposal's ratio holds the prior's.
        tried = potential(trial)
        chance = walk.chance(log_ratio + value - tried - (h @ h - trial @ trial) / 2)
        if rng.random() < chance:
            state, value = state | {"h": trial}, tried
        if tuning:
            state |= walk.adapt(state, state["h"], chance)
    return state


def _potential(problem: ObjectProblem, scene: Scene) -> Callable[[Array], float]:
    noise, scales = problem.hierarchy.noise, problem.hierarchy.scales
    errors = noise.base.whiten(problem.b - problem.response.values(problem.scenes.cast(scene)))

    def potential(h: Array) -> float:
        logs = scales.logs(h)
        return float(noise.misfit(errors / noise.levels(logs)) + noise.normaliser(logs) + h @ h / 2)

    return potential

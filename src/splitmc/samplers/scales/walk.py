"""Metropolis proposals for all the scores of a problem's scales at once, learned in the warm-up.

A proposal leaves a Student's t distribution invariant, whose centre and covariance are those of the
warm-up's states. Its step grows until proposals are independent draws of that distribution. Now and
then one comes from the prior, which lets a chain cross to another mode.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from splitmc._types import Array
from splitmc.samplers.kernel import State

_DF = 5.0
_TARGET_ACCEPTANCE = 0.35
_FROM_PRIOR = 0.04
_FIRST_WEIGHT = 8  # the states that the first guess counts as, for each scale


def begin(centre: Array, covariance: Array) -> State:
    """The walk's part of a chain's first state."""
    return {"walk_centre": centre, "walk_covariance": covariance, "walk_step": 0.7, "walked": 0}


def propose(state: State, h: Array, rng: np.random.Generator) -> tuple[Array, float]:
    """New scores, and the log of the prior ratio times the Hastings ratio."""
    if rng.random() < _FROM_PRIOR:
        return rng.standard_normal(len(h)), 0.0
    centre, step = state["walk_centre"], state["walk_step"]
    root = np.linalg.cholesky(state["walk_covariance"])
    old, power = np.linalg.solve(root, h - centre), (_DF + len(h)) / 2
    width = np.sqrt((_DF + old @ old) / (2 * rng.standard_gamma(power)))
    new = np.sqrt(1 - step * step) * old + step * width * rng.standard_normal(len(h))
    trial = centre + root @ new
    hastings = power * np.log((_DF + new @ new) / (_DF + old @ old))
    return trial, float(hastings + (h @ h - trial @ trial) / 2)


def chance(log_ratio: Any) -> float:
    """Metropolis's probability of acceptance. NaN is a rejection."""
    return float(np.exp(min(log_ratio, 0.0))) if log_ratio == log_ratio else 0.0


def adapt(state: State, h: Array, acceptance: float) -> State:
    """The walk's part of the state after one more step. State k has weight k, so it forgets."""
    count = state["walked"] + 1
    share, shift = 2 / (count + _FIRST_WEIGHT * len(h)), h - state["walk_centre"]
    change = np.exp((acceptance - _TARGET_ACCEPTANCE) / (count + 3) ** 0.5)
    return {
        "walk_centre": state["walk_centre"] + share * shift,
        "walk_covariance": (1 - share)
        * (state["walk_covariance"] + share * np.outer(shift, shift)),
        "walk_step": float(np.clip(state["walk_step"] * change, 0.02, 1.0)),
        "walked": count,
    }


def spreads(potential: Callable[[Array], float], mode: Array) -> Array:
    """A first covariance, from the curvature of −log density along each score."""
    here, variances = potential(mode), []
    for unit in np.eye(len(mode)):
        step = 0.1
        for _ in range(2):
            rise = potential(mode + step * unit) + potential(mode - step * unit) - 2 * here
            step = float(np.clip(step / np.sqrt(max(np.nan_to_num(rise), 1e-4)), 1e-4, 1.0))
        variances.append(step * step)
    return np.diag(variances)

"""The short chain that learns how HMC should move near a scene."""

from typing import Any, NamedTuple

import numpy as np

from splitmc._types import Array
from splitmc.errors import InputError
from splitmc.linalg.split import SpectralSplit
from splitmc.problems.objects.problem import Arrangement, ObjectProblem
from splitmc.problems.objects.scenes import Scene
from splitmc.samplers.kernel import State
from splitmc.samplers.nonlinear.gauss_newton import Linearisation
from splitmc.samplers.nonlinear.hmc import Hmc
from splitmc.samplers.nonlinear.hmc_tuning import Caution
from splitmc.samplers.nonlinear.metric import Metric
from splitmc.stages import is_late

_STEPS, _SETTLING = 140, 20
_PATH = 2.4
_BOLDNESS = 1.5  # the factor on a spread that stands out from chance


class Pilot(NamedTuple):
    """The part of `Hmc`'s state that stays, the mean Hessian, and the draws."""

    tuning: State
    metric: Metric
    draws: Array


def piloted(problem: ObjectProblem, scene: Scene, deadline: float | None) -> Pilot:
    target: Any = Arrangement(problem, scene.kinds)
    if not np.isfinite(target.potential(scene.z)[0]):
        raise InputError(
            "The model or its derivative is not finite at the best scene that was found. Check "
            "both at a field of zeros, and where the field is ±7."
        )
    split = SpectralSplit(np.nan_to_num(target.whitened_jacobian(scene.z)))
    hmc = Hmc.unprepared(None, False).on(target, Linearisation(scene.z, split))
    hmc.caution, rng = Caution(hessians=14), np.random.default_rng(0)
    state, draws = hmc.init(rng, None), []
    for done in range(_STEPS):
        if is_late(deadline):
            break
        moved = hmc.step(state, rng, done / _STEPS)[0]
        if not problem.scenes.allows(target.cast(moved["z"])):
            moved |= {key: state[key] for key in ("z", "value", "gradient")}
        state = moved
        draws.append(state["z"])
    metric = Metric(state["directions"], state["masses"])
    settled = np.array(draws[_SETTLING:] or [scene.z])
    light = _lightened(metric, settled) if len(settled) > _SETTLING else metric
    tuning = {key: state[key] for key in ("centre", "settled_step")}
    tuning |= {"directions": light.directions, "masses": light.masses, "path": _PATH}
    return Pilot(tuning, metric, settled)


def _lightened(metric: Metric, draws: Array) -> Metric:
    """With less mass where the draws spread further than it expects.

    The mean Hessian is too stiff along a curved ridge. Chance alone would spread so few draws up to
    Marchenko and Pastur's edge.
    """
    count, size = draws.shape
    root = metric.power(np.eye(size), 0.5)
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(root @ draws.T)))
    factors = np.maximum(_BOLDNESS * variances / (1 + np.sqrt(size / count)) ** 2, 1)
    _, roots, directions = np.linalg.svd((axes / np.sqrt(factors)).T @ root)
    return Metric(directions, roots**2)

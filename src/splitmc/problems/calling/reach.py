"""How far a model's unknowns must move to change its prediction by the size of the data."""

from collections.abc import Callable
from functools import cache

import numpy as np

from splitmc._types import Array
from splitmc.errors import InputError
from splitmc.linalg.roots import Root

_DECADE = np.log(10)
_DECADES = 40
_SATURATED = 0.3  # the slope, in logarithms, below which a model counts as having levelled off


def reach(
    many: Callable[[Array], Array], b: Array, noise: Root, x: Array, directions: Array
) -> float:
    """The multiple of `directions` that changes many(x) by as much as it misses b.

    The search goes by decades, since the unit of x is not known. Where the model levels off or
    fails before it gets so far, the answer is where it has come half of its way.
    """
    from scipy.optimize import brentq

    here = many(x[None])[0]
    if not np.isfinite(here).all():
        raise InputError(
            'forward is not finite at the prior mean, so the size of an "unknown" prior scale '
            "cannot be found there. Move the mean, or give the scale a scipy.stats distribution."
        )

    @cache
    def change(log: float) -> float:
        """Its logarithm: the median over the directions, where a failure counts as vast."""
        with np.errstate(all="ignore"):
            moved = noise.whiten(
                np.nan_to_num(many(x + np.exp(log) * directions.T) - here, nan=np.inf).T
            )
            sizes = np.log(np.linalg.norm(moved, axis=0))
        return float(np.median(np.clip(np.nan_to_num(sizes, nan=700), -700, 700)))

    goal = np.log(max(np.linalg.norm(noise.whiten(b - here)), np.sqrt(len(b))))
    # It climbs from where the change is slight, so that it meets the same bends in any unit.
    below = (-k * _DECADE for k in range(_DECADES))
    log = next((log for log in below if change(log) < goal - 2 * _DECADE), 0.0)
    for _ in range(_DECADES):
        if change(log) >= goal:
            break
        if change(log) > -700 and change(log + _DECADE) - change(log) < _SATURATED * _DECADE:
            goal = min(goal, max(change(log + k * _DECADE) for k in range(3)) - np.log(2))
            break
        log += _DECADE
    for _ in range(2 * _DECADES):
        if change(log - _DECADE) < goal <= change(log):
            found = brentq(lambda at: change(at) - goal, log - _DECADE, log, xtol=1e-10)
            return float(np.exp(found))
        log += _DECADE if change(log) < goal else -_DECADE
    raise InputError(
        'The data do not depend on a field whose scale is "unknown", so nothing tells its size. '
        "Give the scale a number or a scipy.stats distribution."
    )

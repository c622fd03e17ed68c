"""The scales at which the evidence, times their prior, is greatest."""

from collections.abc import Callable

import numpy as np

from splitmc._types import Array
from splitmc.problems.hierarchy import Hierarchy
from splitmc.problems.noise import ALL_NOISE, LOW_NOISE
from splitmc.stages import is_late, stage

_VAST = 1e300


@stage("searching for the scales")
def best_scores(
    hierarchy: Hierarchy,
    potential: Callable[[Array], float],
    deadline: float | None,
    start: Array | None = None,
) -> Array:
    """A rough minimum of `potential` over the scores. All noise levels move together.

    Without a `start` there are two: where the data are all noise, and where they have little.
    """
    from scipy.optimize import minimize

    size, levels = hierarchy.scales.size, hierarchy.noise.count
    if not size:
        return np.empty(0)
    moved = np.maximum(np.arange(size) - max(levels - 1, 0), 0)
    count = moved[-1] + 1
    starts = [hierarchy.start(h) for h in (ALL_NOISE, LOW_NOISE)][: 1 + (levels > 0)]

    def stop(_: Array) -> None:
        if is_late(deadline):
            raise StopIteration

    found = []
    for origin in starts if start is None else [start]:
        result = minimize(
            lambda shift, origin=origin: min(
                _VAST, np.nan_to_num(potential(origin + shift[moved]), nan=_VAST)
            ),
            np.zeros(count),
            method="Nelder-Mead",
            callback=stop,
            options={
                "initial_simplex": np.eye(count + 1, count, -1) * (-0.7 if start is None else -0.2),
                "xatol": 0.02,
                "fatol": 0.1,
                "maxfev": 60 * count,
            },
        )
        found.append((result.fun, origin + result.x[moved]))
    return min(found, key=lambda pair: pair[0])[1]

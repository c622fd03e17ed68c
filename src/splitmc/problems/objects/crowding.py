"""The weight that a scene loses for close neighbours, most of all for a speck beside a large one.

Such a speck does to the data what a bulge of its neighbour would, so without this loss every large
object would seem to have some.
"""

from typing import Any

import numpy as np

from splitmc._types import Array
from splitmc.linalg.compiling import compiled

_MOST_LOSS, _OF_EQUALS = 7.0, 0.25  # of log density, and the share that two of one size lose
_CLOSE, _FADING = 0.25, 0.06  # the gap, over the domain's radius
_UNLIKE = 0.5  # the logarithm of a ratio of sizes


def loss(gap: Any, log_ratio: Any) -> Any:
    """The loss for two discs, and the derivatives of its logarithm by both arguments."""
    close = 1 / (1 + np.exp((gap - _CLOSE) / _FADING))
    alike = (1 - _OF_EQUALS) * np.exp(-((log_ratio / _UNLIKE) ** 2) / 2)
    by_ratio = alike / (1 - alike) * log_ratio / _UNLIKE**2
    return _MOST_LOSS * close * (1 - alike), (close - 1) / _FADING, by_ratio


_loss = compiled(loss)


@compiled
def crowding(centres: Any, radii: Array, rates: Array, width: int) -> tuple[Array, Array]:
    """For each pair the t whose ½ t² is its loss, and its slopes by a scene's z.

    Args:
        centres, radii: Over the domain's radius.
        rates: (object, 3), the derivatives of x, y and log radius by an object's first unknowns.
    """
    count, row = len(radii), 0
    found = np.zeros(count * (count - 1) // 2)
    slopes = np.zeros((len(found), 1 + count * width))
    for i in range(count):
        for j in range(i):
            offset = centres[i] - centres[j]
            apart = abs(offset) + 1e-300
            value, by_gap, by_ratio = _loss(
                apart - radii[i] - radii[j], np.log(radii[i] / radii[j])
            )
            found[row] = np.sqrt(2 * value)
            for k, sign in ((i, 1.0), (j, -1.0)):
                own = slopes[row, 1 + k * width :]
                own[0], own[1] = (
                    sign * by_gap * offset.real / apart,
                    sign * by_gap * offset.imag / apart,
                )
                own[2] = sign * by_ratio - by_gap * radii[k]
                own[:3] *= found[row] / 2 * rates[k]
            row += 1
    return found, slopes

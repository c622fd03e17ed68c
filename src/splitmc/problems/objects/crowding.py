"""The weight that a scene loses for a speck beside a large object.

Such a speck does to the data what a bulge of its neighbour would, so without this loss every large
object would seem to have some. Neighbours of like size lose next to nothing.
"""

from typing import Any

import numpy as np

from splitmc._types import Array
from splitmc.linalg.compiling import compiled

_MOST_LOSS = 7.0  # of log density
_CLOSE, _FADING = 0.25, 0.06  # the gap, over the domain's radius
_UNLIKE = 0.9  # the logarithm of a ratio of sizes


def loss_root(gap: Any, log_ratio: Any) -> Any:
    """For two discs the t whose ½ t² is their loss, and its derivatives by both arguments."""
    close, square = 1 / (1 + np.exp((gap - _CLOSE) / _FADING)), (log_ratio / _UNLIKE) ** 2
    most, unlike = np.sqrt(2 * _MOST_LOSS * close), np.tanh(square)
    by_gap = most * unlike * (close - 1) / _FADING / 2
    return most * unlike, by_gap, most * (1 - unlike**2) * 2 * log_ratio / _UNLIKE**2


_loss_root = compiled(loss_root, error_model="numpy")


@compiled(error_model="numpy")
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
            found[row], by_gap, by_ratio = _loss_root(
                apart - radii[i] - radii[j], np.log(radii[i] / radii[j])
            )
            for k, sign in ((i, 1.0), (j, -1.0)):
                own = slopes[row, 1 + k * width :]
                own[0], own[1] = (
                    sign * by_gap * offset.real / apart,
                    sign * by_gap * offset.imag / apart,
                )
                own[2] = sign * by_ratio - by_gap * radii[k]
                own[:3] *= rates[k]
            row += 1
    return found, slopes

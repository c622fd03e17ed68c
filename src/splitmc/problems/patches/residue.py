"""All that is in the data besides the patches: noise, diffuse activity and the model's error.

They are Gaussian, and independent along the principal axes of the sources' fields. Each scale is a
function of a score that is standard normal under the prior.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from splitmc._types import Array
from splitmc.linalg.compiling import compiled

NOISE, BACKGROUND, ROUGHNESS, PLACE = range(4)
"""The scales: the factor on the noise's standard deviation; the norm of the diffuse field, over the
signal's; the rough part of its power; and the model's error in a source's place along x, y or z."""

MISFIT = 0.08
"""The norm of the model's error, over the signal's, that counts even if the data hide it."""


class Residue(NamedTuple):
    """The data as (axis, column), and two ways to spread the signal's power over the axes.

    Attributes:
        smooth: That of sources all over the space.
        rough: Its square root, rescaled: errors have more fine detail than the fields themselves.
    """

    data: Array
    smooth: Array
    rough: Array


@compiled
def scales_at(scores: Array) -> Array:
    scales = np.empty(4)
    scales[NOISE] = np.exp(0.25 * np.sinh(min(max(scores[NOISE], -5.0), 5.0)))
    scales[BACKGROUND] = 0.2 * np.exp(scores[BACKGROUND])
    scales[ROUGHNESS] = 1 / (1 + np.exp(1 - 1.5 * scores[ROUGHNESS]))
    scales[PLACE] = 0.0015 * np.exp(0.5 * scores[PLACE])
    return scales


@compiled
def variances(residue: Residue, scales: Array) -> Array:
    diffuse, spread = scales[BACKGROUND] ** 2, np.empty(len(residue.smooth))
    smooth, rough = diffuse * (1 - scales[ROUGHNESS]), diffuse * scales[ROUGHNESS] + MISFIT**2
    for i in range(len(spread)):
        spread[i] = scales[NOISE] ** 2 + smooth * residue.smooth[i] + rough * residue.rough[i]
    return spread


def noise_score(data: Array, spectrum: Array) -> float:
    """The most probable score of the noise, if all the signal were diffuse."""
    squares = np.mean(data**2, axis=1)
    total = max(float(squares.sum()), 1e-300)

    def surprise(point: Array) -> float:
        noise = scales_at(np.full(4, point[0]))[NOISE]
        spread = noise**2 + total * np.exp(point[1]) * spectrum
        misfit = data.shape[1] * np.sum(np.log(spread) + squares / spread)
        return float(misfit + point[0] ** 2 + (point[1] / 3) ** 2)

    start = np.array([np.arcsinh(2 * np.log(max(np.median(squares) / 0.6, 1e-30))), -1.0])
    simplex = {"initial_simplex": start + np.eye(3, 2)}
    found = optimize.minimize(surprise, start, method="Nelder-Mead", tol=1e-6, options=simplex)
    return round(float(found.x[0]), 2)  # so that rounding errors do not reach the prior

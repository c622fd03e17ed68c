"""The priors of the smooth field's scales, and what a linear problem says of them."""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import CubicSpline

from splitmc._types import Array
from splitmc.linalg.roots import Root
from splitmc.models.eit.geometry.tank import AnyTank, Tank
from splitmc.models.eit.likelihood.tank_models import Models, SolidModels
from splitmc.models.eit.settings import ImagingSettings
from splitmc.problems.scales.scale import Scales, log_normal
from splitmc.problems.series.variances import WORTHWHILE

# A quiet wall loses that share of the spread, over this share of the radius. In space, the
# voltages are far more sensitive to what lies near the electrodes, so there is a wider one too.
_QUIET, _QUIETER = (0.8, 0.2), (0.9, 0.35)
_SHORTEST = 1.0  # in voxels


def scale_priors(settings: ImagingSettings, models: Models) -> dict[str, Array]:
    """The tables of the scales that the user has not fixed."""
    tables, radius = {}, models.tank.boundary.radius
    if settings.prior_std is None:
        tables["prior_scale"] = log_normal(0.003, 3.0)
    if settings.correlation_length is None:
        tables["correlation_length"] = log_normal(0.15 * radius, 0.8 * radius)
        if isinstance(models, SolidModels):  # A lattice cannot show a shorter length.
            least = 2 * np.log(_SHORTEST * models.mesh.steps.max())
            tables["correlation_length"] = np.logaddexp(2 * tables["correlation_length"], least) / 2
    return tables


def wall_factors(tank: AnyTank, points: Array) -> list[Array]:
    """Factors on the field among which the data choose: the last is 1, and under the others little
    changes by the wall, as in a chest and most tanks."""
    depths = tank.wall_distances(points) / tank.boundary.radius
    walls = [_QUIET] if isinstance(tank, Tank) else [_QUIETER, _QUIET]
    return [*(1 - loss * np.exp(-((depths / width) ** 2)) for loss, width in walls), 1 + 0 * depths]


def wall_costs(factors: list[Array]) -> Array:
    """In log evidence. A quiet wall narrows the intervals much, so data must speak for it."""
    return WORTHWHILE * (np.min(factors, axis=1) < 1)


def scores_posterior(
    J: Array, data: Array, root: Callable[[float], Root], scales: Scales, std: float, length: float
) -> tuple[float, Array, Array]:
    """For data = J γ + white noise: the log evidence, and the mean and covariance of the scores.

    `std` and `length` stand for scales that are not sampled.
    """

    def values(name: str, scores: Array, known: float) -> Array:
        at = scales.spans.get(name)
        return np.exp(scales.log(at.start, scores)) if at else np.array([known])

    fine, coarse = np.linspace(-4.5, 4.5, 451), np.linspace(-4.5, 4.5, 10)
    stds, misfits = values("prior_scale", fine, std), []
    for each in values("correlation_length", coarse, length):
        A = root(float(each)).color_transpose(J.T)
        squares, axes = np.linalg.eigh(A.T @ A)
        variances = 1 + np.outer(stds**2, np.maximum(squares, 0))
        misfits.append(((data @ axes) ** 2 / variances + np.log(variances)).sum(axis=1) / 2)
    table = CubicSpline(coarse, misfits)(fine) if len(misfits) > 1 else np.array(misfits)
    h = np.stack(np.meshgrid(*[fine] * scales.size), axis=-1).reshape(-1, scales.size)
    potential = table.ravel() + (h**2).sum(axis=1) / 2
    weights = np.exp(potential.min() - potential)
    covariance = np.atleast_2d(np.cov(h.T, aweights=weights, ddof=0)) + 1e-4 * np.eye(scales.size)
    mean = np.average(h, axis=0, weights=weights)
    return float(np.log(weights.sum()) - potential.min()), mean, covariance

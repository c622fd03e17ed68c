"""The prior and the errors that suit a recording."""

from dataclasses import dataclass

import numpy as np

from splitmc._types import Array
from splitmc.models.eit.likelihood.error_shapes import OPTIONAL, covariance_of
from splitmc.models.eit.likelihood.tank_models import Models
from splitmc.models.eit.priors.scales import scale_priors, wall_factors
from splitmc.models.eit.recording.linear_model import LinearModel
from splitmc.models.eit.recording.waves import Waves
from splitmc.models.eit.settings import ImagingSettings
from splitmc.problems.scales.scale import Scales
from splitmc.problems.series.modes import Modes
from splitmc.problems.series.posterior import SeriesPosterior
from splitmc.problems.series.variances import amplitudes, eigenpairs, fit_variances
from splitmc.stages import stage


@dataclass(frozen=True, eq=False)
class Fitted:
    """The `posterior` of the waves' weights, and their values in `pixels` and in `cells`."""

    posterior: SeriesPosterior
    pixels: Array
    cells: Array
    quiet_wall: bool


@stage("fitting the errors")
def fit_series(
    model: LinearModel,
    modes: Modes,
    waves: Waves,
    models: Models,
    settings: ImagingSettings,
) -> Fitted:
    tank, mesh = models.tank, models.mesh
    tables, shapes = scale_priors(settings, models), model.errors
    length = settings.correlation_length or tables["correlation_length"]
    cells, walls = waves.at(mesh.centroids), wall_factors(tank, mesh.centroids)
    designs = [model.slopes * factor @ cells for factor in walls]
    fits = [fit_variances(A, waves.spectrum, length, shapes, (), 0.0, modes) for A in designs]
    best = int(np.argmin([fit.misfit for fit in fits]))
    A, fit, is_quiet = designs[best], fits[best], best < len(walls) - 1
    cells *= walls[best][:, None]
    pixels = waves.at(waves.pixels) * wall_factors(tank, waves.pixels)[best][:, None]

    # The strongest mode's field, at the size that a mode of unit power has.
    variances = waves.spectrum(fit.length)
    values, axes = eigenpairs(A * variances @ A.T + fit.errors)
    y = modes.data[0] @ axes
    power = amplitudes(y[None] ** 2, values)[0]
    field = cells @ (variances * (axes @ (y / (power * values + 1)) @ A))
    known = covariance_of(model.shape_errors(np.sqrt(power) * field))
    # That error grows with a mode's power, so a free length would let it take the field's place.
    fit = fit_variances(A, waves.spectrum, fit.length, shapes, OPTIONAL, known, modes)
    posterior = SeriesPosterior(A, waves.spectrum, fit, modes, Scales(tables), settings.prior_std)
    return Fitted(posterior, pixels, cells, is_quiet)

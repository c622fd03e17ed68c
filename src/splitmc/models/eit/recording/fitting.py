"""The prior and the errors that suit a recording."""

from dataclasses import dataclass

import numpy as np

from splitmc._types import Array
from splitmc.models.eit.geometry.boundary import Boundary
from splitmc.models.eit.geometry.mesh import Mesh
from splitmc.models.eit.likelihood.error_shapes import OPTIONAL, covariance_of
from splitmc.models.eit.priors.scales import quiet_wall, scale_priors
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
    """The `posterior` of the waves' weights, and their values in `pixels` and in `triangles`."""

    posterior: SeriesPosterior
    pixels: Array
    triangles: Array
    quiet_wall: bool


@stage("fitting the errors")
def fit_series(
    model: LinearModel,
    modes: Modes,
    waves: Waves,
    mesh: Mesh,
    settings: ImagingSettings,
    boundary: Boundary,
) -> Fitted:
    tables, shapes = scale_priors(settings, boundary.radius), model.errors
    length = settings.correlation_length or tables["correlation_length"]
    triangles, quiet = waves.at(mesh.centroids), quiet_wall(boundary, mesh.centroids)
    designs = [model.slopes * factor @ triangles for factor in (1.0, quiet)]
    fits = [fit_variances(A, waves.spectrum, length, shapes, (), 0.0, modes) for A in designs]
    is_quiet = fits[1].misfit < fits[0].misfit
    A, fit, pixels = designs[is_quiet], fits[is_quiet], waves.at(waves.pixels)
    if is_quiet:
        triangles *= quiet[:, None]
        pixels *= quiet_wall(boundary, waves.pixels)[:, None]

    # The strongest mode's field, at the size that a mode of unit power has.
    variances = waves.spectrum(fit.length)
    values, axes = eigenpairs(A * variances @ A.T + fit.errors)
    y = modes.data[0] @ axes
    power = amplitudes(y[None] ** 2, values)[0]
    field = triangles @ (variances * (axes @ (y / (power * values + 1)) @ A))
    known = covariance_of(model.shape_errors(np.sqrt(power) * field))
    # That error grows with a mode's power, so a free length would let it take the field's place.
    fit = fit_variances(A, waves.spectrum, fit.length, shapes, OPTIONAL, known, modes)
    posterior = SeriesPosterior(A, waves.spectrum, fit, modes, Scales(tables), settings.prior_std)
    return Fitted(posterior, pixels, triangles, is_quiet)

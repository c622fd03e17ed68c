"""The prior of sharp-edged objects, in a tank."""

from collections.abc import Callable

import numpy as np

from splitmc._types import Array
from splitmc.linalg.least_squares import minimise_in_stages
from splitmc.models.eit.electrode_model import Unknowns
from splitmc.models.eit.geometry.tank import AnyTank
from splitmc.models.eit.likelihood.frame import Likelihood
from splitmc.models.eit.likelihood.tank_models import Models, TankModels
from splitmc.models.eit.priors import smooth
from splitmc.models.eit.priors.matern import matern_whitener
from splitmc.models.eit.settings import USUAL_CONTRAST, ImagingSettings
from splitmc.problems.inclusions import THRESHOLD, InclusionPrior
from splitmc.problems.layout import Layout, with_background
from splitmc.problems.nonlinear import NonlinearProblem
from splitmc.problems.priors.field import SizedPrior
from splitmc.problems.priors.gaussian import GaussianPrior

# Objects seldom touch the wall, so the threshold rises within this share of the radius from it.
_MARGIN, _RISE = 0.1, 2.0
_SOLID_LENGTH = 0.5  # of the radius. A volume of shorter waves would take thousands of them.
_TEXTURE_STD = 0.015
_SHOWN_AREA = 1 / 1800  # of the tank's: larger triangles are split in the result


class InclusionImage:
    """The objects as the model sees them, in `fields`, and as the result shows them, on `mesh`."""

    in_first_release = True

    def __init__(self, models: Models, settings: ImagingSettings, level_std: float) -> None:
        tank, mesh, radius = models.tank, models.mesh, models.tank.boundary.radius
        share = smooth.CORRELATION_LENGTH if isinstance(models, TankModels) else _SOLID_LENGTH
        length = settings.correlation_length or share * radius
        self.fields = InclusionPrior(
            mesh.centroids, length, threshold=_threshold(tank, mesh), background_std=level_std
        )
        self._texture = liquid_texture(models)
        self.mesh = shown_mesh(models)
        self.shown = self.fields.at(self.mesh.centroids, _threshold(tank, self.mesh)).shown

    def learn(self, likelihood: Likelihood, deadline: float | None) -> Array:
        """Fit the likelihood's errors, in turn with a rough estimate x, and return x."""
        x = np.zeros(self.problem(likelihood).size)
        for count in (2, 3):
            problem = self.problem(likelihood)
            x = minimise_in_stages([*problem.easier, problem][:count], x, deadline).z
            fields = self.fields.blurred(0.2) if count == 2 else self.fields
            likelihood.correct_mesh(fields.field(x))
            likelihood.allow_for_texture(fields.field(x), self._texture)
            likelihood.allow_for_placement(fields.field(x))
            likelihood.refit(fields, x)
        return x

    def model(self, likelihood: Likelihood) -> Callable[[Array], Array]:
        return likelihood.model_of(self.fields.field)

    def drawn(self, variables: dict[str, Array]) -> dict[str, Array]:
        return with_background(self.shown, variables)

    def contrast(self, x: Array) -> float:
        """No object is fainter than this."""
        return float(USUAL_CONTRAST)

    def problem(self, likelihood: Likelihood, layout: Layout | None = None) -> NonlinearProblem:
        model, b = likelihood.forward()
        return self.fields.problem(
            model, b, model.jacobian, vjp=model.vjp, noise_std=1.0, layout=layout
        )


def shown_mesh(models: Models) -> Unknowns:
    """The one on which a result shows sharp edges."""
    if not isinstance(models, TankModels):
        return models.mesh
    large = models.mesh.areas > _SHOWN_AREA * models.tank.boundary.area
    return models.mesh.refined(large) if models.tank.mesh is None and large.any() else models.mesh


def liquid_texture(models: Models) -> SizedPrior:
    """The faint variation of a background that is taken as even."""
    length = smooth.CORRELATION_LENGTH * models.tank.boundary.radius
    whitener = matern_whitener(models.mesh, _TEXTURE_STD, length)
    return GaussianPrior(whitener=whitener).sized(models.mesh.unknown)


def _threshold(tank: AnyTank, mesh: Unknowns) -> Array:
    distance = tank.wall_distances(mesh.centroids)
    return THRESHOLD + _RISE * np.exp(-distance / (_MARGIN * tank.boundary.radius))

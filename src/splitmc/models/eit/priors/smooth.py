"""The smooth prior on log conductivity: a Matérn field, plus a level that all triangles share."""

import numpy as np
import scipy.sparse as sp

from splitmc._types import Array
from splitmc.linalg.least_squares import minimise
from splitmc.models.eit.likelihood.calibration import TankModels
from splitmc.models.eit.likelihood.frame import Likelihood
from splitmc.models.eit.priors.matern import matern_whitener
from splitmc.models.eit.settings import ImagingSettings
from splitmc.problems.composition import composed
from splitmc.problems.layout import Layout
from splitmc.problems.nonlinear import NonlinearProblem
from splitmc.problems.priors.gaussian import GaussianPrior

STD = 0.7
CORRELATION_LENGTH = 0.25  # of the tank's radius
_MESH_DRAWS = 100
_ROUNDS = 3


class SmoothImage:
    """field = γ + g for x = (γ, g), where g ~ N(0, level_std²)."""

    def __init__(self, models: TankModels, settings: ImagingSettings, level_std: float) -> None:
        self.mesh, self.fields = models.mesh, self
        length = settings.correlation_length or CORRELATION_LENGTH * models.tank.boundary.radius
        blocks = [matern_whitener(self.mesh, settings.prior_std or STD, length), [[1 / level_std]]]
        self.prior = GaussianPrior(whitener=sp.block_diag(blocks, format="csr"))

    def learn(self, likelihood: Likelihood, deadline: float | None) -> Array:
        """Fit the likelihood's errors, in turn with the MAP estimate x, and return x."""
        z = np.zeros(self.mesh.unknown + 1)
        prior = self.prior.sized(len(z))
        white = np.random.default_rng(0).standard_normal((len(z), _MESH_DRAWS))
        likelihood.allow_for_mesh(self.field(prior.color(white).T))
        for turn in range(_ROUNDS):
            problem = self.problem(likelihood)
            z = minimise(problem, z, gradual=turn == 0, tolerance=0.3, deadline=deadline).z
            likelihood.refit(self, z)
        return prior.color(z)

    def problem(self, likelihood: Likelihood, layout: Layout | None = None) -> NonlinearProblem:
        model, b = likelihood.forward()
        return composed(self, model, b, model.jacobian, model.vjp, noise_std=1.0, layout=layout)

    def field(self, x: Array) -> Array:
        return x[..., :-1] + x[..., -1:]

    def pull_back(self, x: Array, v: Array) -> Array:
        return np.concatenate([v, v.sum(axis=-1, keepdims=True)], axis=-1)

    def shown(self, x: Array) -> tuple[Array, Array]:
        """Each draw's field, and its background: the median over the tank's area."""
        field = self.field(x)
        order = np.argsort(field, axis=1)
        areas = self.mesh.areas[order].cumsum(axis=1)
        rows, middle = np.arange(len(x)), np.argmax(areas >= areas[:, -1:] / 2, axis=1)
        return field, field[rows, order[rows, middle]]

"""The smooth prior on log conductivity: a Matérn field, plus a level that all triangles share."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np
import scipy.sparse as sp

from splitmc._types import Array
from splitmc.linalg.least_squares import Minimum, minimise
from splitmc.linalg.roots import Root
from splitmc.models.eit.likelihood.calibration import TankModels
from splitmc.models.eit.likelihood.frame import Likelihood
from splitmc.models.eit.priors.matern import matern_powers, matern_whitener
from splitmc.models.eit.priors.scales import quiet_wall, scale_priors, scores_posterior
from splitmc.models.eit.settings import USUAL_CONTRAST, ImagingSettings
from splitmc.problems.composition import composed
from splitmc.problems.hierarchy import Anchor
from splitmc.problems.layout import Layout, with_background
from splitmc.problems.nonlinear import NonlinearProblem
from splitmc.problems.priors.gaussian import GaussianPrior
from splitmc.problems.priors.whittle import WhittlePrior, root_at
from splitmc.problems.scales.scale import Scales

STD = 0.7
CORRELATION_LENGTH = 0.25  # of the tank's radius
"""The scales of the paper's example, and of runs that began before scales were learned."""

_MESH_DRAWS = 100
_ROUNDS = 3
_LEAST_CHANGE, _MOST_CHANGE = 0.01, np.log(3)
_MOVED = 0.25  # the change of a scale's logarithm that outdates the mesh's error


class SmoothImage:
    """field = γ + g for x = (γ, g), where g ~ N(0, level_std²).

    Attributes:
        prior: At the scales as they are known so far.
        quiet_wall: Whether the data prefer a field that changes little by the wall.
    """

    in_first_release = True

    def __init__(self, models: TankModels, settings: ImagingSettings, level_std: float) -> None:
        self.mesh, self._level_std = models.mesh, level_std
        radius = models.tank.boundary.radius
        self._scales = Scales(scale_priors(settings, radius))
        self._powers = matern_powers(self.mesh)
        self._root: Callable[[float], Root] = cache(partial(root_at, self._powers))
        self._anchor: Anchor | None = None
        self._quiet, self.quiet_wall = quiet_wall(models.tank.boundary, self.mesh.centroids), False
        self._use(
            settings.prior_std or STD, settings.correlation_length or CORRELATION_LENGTH * radius
        )

    def learn(self, likelihood: Likelihood, deadline: float | None) -> Array:
        """Fit the likelihood's errors and the scales, in turn with the MAP estimate x. Return x."""
        n, drawn = self.mesh.unknown + 1, np.full(2, np.inf)
        x, z = np.zeros((2, n))
        white = np.random.default_rng(0).standard_normal((n, _MESH_DRAWS))
        likelihood.allow_for_movement()
        for turn in range(_ROUNDS + bool(self._scales.size)):
            if self._scales.size:
                self._learn_scales(likelihood, x)
                z = self.prior.sized(n).whiten(x)
            prior = self.prior.sized(n)
            if np.abs(np.log([self._std, self._length]) - drawn).max() > _MOVED:
                likelihood.allow_for_mesh(self.field(prior.color(white).T))
                drawn = np.log([self._std, self._length])
            problem = self._at_known_scales(likelihood)
            self._minimum: Minimum = minimise(
                problem, z, gradual=turn == 0, tolerance=0.3, deadline=deadline
            )
            z = self._minimum.z
            x = prior.color(z)
            if turn in (0, _ROUNDS - 1):
                likelihood.allow_for_shape(self.field(x))
            likelihood.refit(self, z, prune=turn == _ROUNDS - 1)
        if self._scales.size:
            self._learn_scales(likelihood, x)
        return x

    def contrast(self, x: Array) -> float:
        """What counts as changed: half the strongest change, but no less than chance could give.

        A solid object overshoots in a smooth field, so from a factor of 2 it takes a quarter.
        """
        prior, minimum = self.prior.sized(len(x)), self._minimum
        (field,), (background,) = self.shown(x[None])
        white = np.random.default_rng(0).standard_normal((40, len(x)))
        spreads = prior.color(minimum.split.shrink(white).T)[:-1].std(axis=1)
        chance = 2 * np.average(spreads, weights=self.mesh.areas)
        peak = np.abs(field - background).max()
        weak = min(max(peak / 2, chance, _LEAST_CHANGE), np.log(USUAL_CONTRAST))
        return 1 + float(f"{np.expm1(max(weak, min(peak / 4, _MOST_CHANGE))):.2g}")

    def problem(self, likelihood: Likelihood, layout: Layout | None = None) -> NonlinearProblem:
        if self._anchor is None:
            return self._at_known_scales(likelihood, layout)
        model, b = likelihood.forward()
        tables = self._scales.tables
        scale = tables.get("prior_scale", self._std)
        length = tables.get("correlation_length", self._length)
        powers = {power: self._by_wall(term) for power, term in self._powers.items()}
        prior = WhittlePrior(powers, scale, length, self._level_std)
        problem = composed(
            self, model, b, model.jacobian, model.vjp, noise_std=1.0, layout=layout, prior=prior
        )
        problem.anchor = self._anchor
        return problem

    def model(self, likelihood: Likelihood) -> Callable[[Array], Array]:
        return likelihood.model_of(self.field)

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

    def drawn(self, variables: dict[str, Array]) -> dict[str, Array]:
        return with_background(self.shown, variables)

    def __getstate__(self) -> dict[str, object]:
        """Workers need none of what the fit has kept."""
        return {k: v for k, v in vars(self).items() if k not in ("_root", "_minimum")}

    def _use(self, std: float, length: float) -> None:
        self._std, self._length = std, length
        blocks = [self._by_wall(matern_whitener(self.mesh, std, length)), [[1 / self._level_std]]]
        self.prior = GaussianPrior(whitener=sp.block_diag(blocks, format="csr"))

    def _at_known_scales(
        self, likelihood: Likelihood, layout: Layout | None = None
    ) -> NonlinearProblem:
        model, b = likelihood.forward()
        return composed(self, model, b, model.jacobian, model.vjp, noise_std=1.0, layout=layout)

    def _learn_scales(self, likelihood: Likelihood, x: Array) -> None:
        """Their posterior in the problem as linearised at x, and whether the wall is quiet."""
        (model, b), field, scales = likelihood.forward(), self.field(x), self._scales
        J = model.jacobian(field)
        data, level = b - model(field) + J @ field, self._level_std * J.sum(axis=1)
        shrinkage = (1 / np.sqrt(1 + level @ level) - 1) / (level @ level)
        J, data = (v + np.multiply.outer(level, shrinkage * (level @ v)) for v in (J, data))
        options = [self._quiet, np.ones(len(field))] if "prior_scale" in scales.tables else [1.0]
        found = [
            scores_posterior(J * factor, data, self._root, scales, self._std, self._length)
            for factor in options
        ]
        best = int(np.argmax([evidence for evidence, *_ in found]))
        self.quiet_wall, (_, mean, covariance) = len(found) > 1 and best == 0, found[best]
        self._anchor = Anchor(mean, covariance, x)
        known = {"prior_scale": self._std, "correlation_length": self._length}
        self._use(*map(float, (known | scales.named(scales.logs(mean))).values()))

    def _by_wall(self, whitener: sp.csr_array) -> sp.csr_array:
        return whitener @ sp.diags_array(1 / self._quiet) if self.quiet_wall else whitener

"""The smooth prior on log conductivity: a Matérn field, plus a level that all unknowns share."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np
import scipy.sparse as sp

from splitmc._types import Array
from splitmc.linalg.least_squares import Minimum, minimise
from splitmc.linalg.roots import Root
from splitmc.models.eit.likelihood.frame import Likelihood
from splitmc.models.eit.likelihood.solid import SolidLikelihood
from splitmc.models.eit.likelihood.tank_models import Models
from splitmc.models.eit.priors.matern import matern_powers, matern_whitener
from splitmc.models.eit.priors.scales import (
    scale_priors,
    scores_posterior,
    wall_costs,
    wall_factors,
)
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

_MESH_DRAWS, _FINE_DRAWS = 100, 24
_SCORES = (-1.5, 0.5)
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

    def __init__(self, models: Models, settings: ImagingSettings, level_std: float) -> None:
        self.mesh, self._level_std = models.mesh, level_std
        radius = models.tank.boundary.radius
        self._scales = Scales(scale_priors(settings, models))
        self._powers = matern_powers(self.mesh)
        self._root: Callable[[float], Root] = cache(partial(root_at, self._powers))
        self._anchor: Anchor | None = None
        self._drawn_at = np.full(2, np.inf)
        self._walls = wall_factors(models.tank, self.mesh.centroids)
        self._wall, self.quiet_wall = self._walls[-1], False
        self._use(
            settings.prior_std or STD, settings.correlation_length or CORRELATION_LENGTH * radius
        )

    def learn(self, likelihood: Likelihood, deadline: float | None) -> Array:
        """Fit the likelihood's errors and the scales, in turn with the MAP estimate x. Return x."""
        n, turns = self.mesh.unknown + 1, _ROUNDS + bool(self._scales.size)
        x, z = np.zeros((2, n))
        likelihood.allow_for_movement()
        for turn in range(turns):
            if isinstance(likelihood, SolidLikelihood):
                draws = self.field(x + self._deviations(_FINE_DRAWS)) if turn == turns - 1 else None
                likelihood.follow_fine_mesh(self.field(x), draws)
                if turn == 0 and "prior_scale" in self._scales.tables:
                    likelihood.fit_beside(self._some_priors(), self._level_std)
                if turn == 2:  # Comparing them again would take long.
                    self._walls = [self._wall]
            if self._scales.size:
                self._learn_scales(likelihood, x)
                z = self.prior.sized(n).whiten(x)
            prior = self.prior.sized(n)
            if not isinstance(likelihood, SolidLikelihood):
                self._allow_for_mesh(likelihood)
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
        (field,), (background,) = self.shown(x[None])
        spreads = self._deviations(40)[:, :-1].std(axis=0)
        chance = 2 * np.average(spreads, weights=self.mesh.sizes)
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
        """Each draw's field, and its background: the median over the whole tank."""
        field = self.field(x)
        order = np.argsort(field, axis=1)
        areas = self.mesh.sizes[order].cumsum(axis=1)
        rows, middle = np.arange(len(x)), np.argmax(areas >= areas[:, -1:] / 2, axis=1)
        return field, field[rows, order[rows, middle]]

    def drawn(self, variables: dict[str, Array]) -> dict[str, Array]:
        return with_background(self.shown, variables)

    def __getstate__(self) -> dict[str, object]:
        """Workers need none of what the fit has kept."""
        return {k: v for k, v in vars(self).items() if k not in ("_root", "_minimum")}

    def _some_priors(self) -> list[tuple[Callable[[Array], Array], float]]:
        """For `fit_beside`: with the quietest wall and a plain one, at a few lengths."""
        at, lengths = self._scales.spans.get("correlation_length"), {self._length: 0.0}
        if at:
            lengths = {float(np.exp(self._scales.log(at.start, h))): h * h / 2 for h in _SCORES}

        def product(length: float, wall: Array, columns: Array) -> Array:
            return self._root(length).color_transpose(wall[:, None] * columns)

        walls = [self._walls[0], self._walls[-1]]
        return [
            (partial(product, length, wall), cost + more)
            for length, cost in lengths.items()
            for wall, more in zip(walls, wall_costs(walls), strict=True)
        ]

    def _deviations(self, count: int) -> Array:
        """Draws of x about the estimate, from the Gaussian there."""
        white = np.random.default_rng(0).standard_normal((count, n := self.mesh.unknown + 1))
        return self.prior.sized(n).color(self._minimum.split.shrink(white).T).T

    def _allow_for_mesh(self, likelihood: Likelihood) -> None:
        """Over draws of the prior, unless its scales are much as they were the last time."""
        logs, n = np.log([self._std, self._length]), self.mesh.unknown + 1
        if np.abs(logs - self._drawn_at).max() > _MOVED:
            white = np.random.default_rng(0).standard_normal((n, _MESH_DRAWS))
            likelihood.allow_for_mesh(self.field(self.prior.sized(n).color(white).T))
            self._drawn_at = logs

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
        options = self._walls if "prior_scale" in scales.tables else [self._wall]
        found = [
            scores_posterior(J * factor, data, self._root, scales, self._std, self._length)
            for factor in options
        ]
        best = int(np.argmax([evidence for evidence, *_ in found] - wall_costs(options)))
        self._wall, (_, mean, covariance) = options[best], found[best]
        self.quiet_wall = bool(self._wall.min() < 1)
        self._anchor = Anchor(mean, covariance, x)
        known = {"prior_scale": self._std, "correlation_length": self._length}
        self._use(*map(float, (known | scales.named(scales.logs(mean))).values()))

    def _by_wall(self, whitener: sp.csr_array) -> sp.csr_array:
        return whitener @ sp.diags_array(1 / self._wall) if self.quiet_wall else whitener

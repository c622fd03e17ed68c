"""The prior of solid objects, in a tank."""

import typing
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from splitmc._types import Array
from splitmc.models.eit.geometry.mesh import Mesh
from splitmc.models.eit.likelihood.frame import Likelihood
from splitmc.models.eit.likelihood.tank_models import Models, TankModels
from splitmc.models.eit.priors.inclusions import liquid_texture, shown_mesh
from splitmc.models.eit.priors.object_solvers import Detailed, OnMesh, OnOutlines, cells_of
from splitmc.models.eit.rods.disc import is_plain_disc
from splitmc.models.eit.settings import USUAL_CONTRAST, ImagingSettings
from splitmc.problems.data import Data
from splitmc.problems.layout import Layout
from splitmc.problems.noise import Noise
from splitmc.problems.objects.drawing import FINE_CORNERS, FINE_MODES, Drawing, with_objects
from splitmc.problems.objects.outlines import as_xy, crosses_itself
from splitmc.problems.objects.prior import COUNT, family_in, wall_of
from splitmc.problems.objects.problem import ObjectProblem
from splitmc.problems.objects.scenes import MOST, Scene, Scenes, scene_of
from splitmc.problems.objects.search import SceneFit, fitted, search
from splitmc.stages import is_late, stage

_EDGE_DRAWS, _LEEWAY = 60, 4.0
_SHRINKING = (1.0, 0.7, 0.4, 0.0)
# Shares of the radius: the layer of liquid that resists as a metal's surface does, and the error
# that the electrodes' places have in common.
_SKIN, _SLIP = 0.003, 0.008

_HURRIED = (
    "The time limit cut the search for objects short, so the model's errors may have absorbed one. "
    "Start afresh with a longer --max-time."
)
_FULL = (
    f"The best fit has {MOST} objects, which is the most that this prior allows. There may be "
    "more, or the change may be gradual. Try --prior inclusions, or smooth."
)


class ObjectImage:
    """The objects as the model sees them, and as they are `drawn` on `mesh`."""

    in_first_release = False

    def __init__(self, models: Models, settings: ImagingSettings, level_std: float) -> None:
        assert isinstance(models, TankModels)
        self._models, boundary = models, models.tank.boundary
        family = family_in(wall_of(boundary.corners), settings.correlation_length)
        self.scenes = Scenes(family, COUNT, level_std)
        self._solver: OnOutlines | OnMesh = (OnOutlines if is_plain_disc(models.tank) else OnMesh)(
            models
        )
        self._texture = liquid_texture(models)
        self._starts: list[Scene] = []
        self._doubts: list[str] = []
        self.mesh = typing.cast(Mesh, shown_mesh(models))
        points = cells_of(self.mesh).points
        self.drawn = Drawing(self.scenes, points, True, _SKIN * family.radius, _SLIP)

    def learn(self, likelihood: Likelihood, deadline: float | None) -> Array:
        """Fit the likelihood's errors, in turn with the best scene, and return that as x."""
        fits = search(self.problem(likelihood), self._starts, deadline)
        if not (is_late(deadline) or self._solver.suits(self.scenes.cast(fits[0].scene))):
            self._solver = OnMesh(self._models)
            fits = search(self.problem(likelihood), (), deadline)
        self._refit(likelihood, fits)
        self._refit(likelihood, search(self.problem(likelihood), self._starts, deadline))
        self._doubts = [_HURRIED] * is_late(deadline)
        self._doubts += [_FULL] * (len(self._starts[0].kinds) == MOST)
        return self._starts[0].flat()

    def model(self, likelihood: Likelihood) -> Callable[[Array], Array]:
        scenes = self.scenes
        response = self._solver.response(likelihood, likelihood.space.from_entries, 0.0)
        return lambda x: response.values(scenes.cast(scene_of(x)))

    def contrast(self, x: Array) -> float:
        """No object is fainter than this."""
        return float(USUAL_CONTRAST)

    def problem(self, likelihood: Likelihood, layout: Layout | None = None) -> ObjectProblem:
        readout, offset, b = likelihood.whitened()
        response, data = self._solver.response(likelihood, readout, offset), Data(b)
        layout, wall = layout or Layout(), self.scenes.family.wall
        outline = {"outline": (("wall_corner", "xy"), as_xy(wall))}
        layout = replace(
            layout,
            constants={**layout.constants, **outline},
            warnings=(*layout.warnings, *self._doubts),
            units={**layout.units, "object_outline": "m"},
        )
        problem = ObjectProblem(self.scenes, response, data, Noise(data, 1.0), with_objects(layout))
        problem.starts = self._starts
        return problem

    def _refit(self, likelihood: Likelihood, fits: list[SceneFit]) -> None:
        """The errors about the best of these, and the starts that follow."""
        best = fits[0]
        self._solver.near(self.scenes.cast(best.scene))
        for _ in range(2):
            self._allow(likelihood, best)
            best = fitted(self.problem(likelihood), best.scene)
        self._starts = [best.scene, *(fit.scene for fit in fits[1:4])]

    @stage("measuring the model's error")
    def _allow(self, likelihood: Likelihood, fit: SceneFit) -> None:
        """Measure the errors about this fit."""
        scenes, scene = self.scenes, fit.scene
        likelihood.allow_for_edges(self._solver.errors(likelihood, self._detailed(fit)))
        cast = scenes.cast(scene)
        field = cells_of(self._models.mesh).painted(cast.kinds, cast.level, cast.solids)[0]
        likelihood.allow_for_texture(field, self._texture)
        likelihood.allow_for_placement(field)
        response = self._solver.response(likelihood, likelihood.space.from_entries, 0.0)
        A = response.slopes(cast)
        A[:, 0] *= scenes.level_std
        likelihood.refit_about(field, response.values(cast), A, scene.z)

    def _detailed(self, fit: SceneFit) -> Detailed:
        """Draws from the fit's Gaussian, each drawn in until the prior does not object to it."""
        scenes, scene, rng = self.scenes, fit.scene, np.random.default_rng(0)
        curvatures, axes = np.linalg.eigh(fit.hessian)
        root, count, found = axes / np.sqrt(np.maximum(curvatures, 0.1)), len(scene.kinds), []
        limit = np.sum(scenes.cast(scene).trespass ** 2) + _LEEWAY * (1 + count)
        for white in rng.standard_normal((_EDGE_DRAWS, len(root))):
            fine = rng.standard_normal((count, 2 * FINE_MODES))
            for size in _SHRINKING:
                near = scene._replace(z=scene.z + size * root @ (white @ axes))
                cast = scenes.cast(near)
                if scenes.allows(cast) and cast.trespass @ cast.trespass < limit:
                    break
            for size in _SHRINKING:
                solids = self.drawn.solids(near.objects, size * fine)
                if not any(map(crosses_itself, solids.outlines(FINE_CORNERS))):
                    break
            found.append((cast, solids))
        return found

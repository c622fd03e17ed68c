"""The prior of solid objects, in a tank."""

import time
from dataclasses import replace

import numpy as np

from splitmc._types import Array
from splitmc.models.eit.electrode_model import ElectrodeModel
from splitmc.models.eit.geometry.mesh import Mesh
from splitmc.models.eit.likelihood.calibration import TankModels
from splitmc.models.eit.likelihood.frame import Likelihood
from splitmc.models.eit.priors.inclusions import liquid_texture, shown_mesh
from splitmc.models.eit.settings import USUAL_CONTRAST, ImagingSettings
from splitmc.problems.layout import Layout
from splitmc.problems.nonlinear import NonlinearProblem
from splitmc.problems.objects import outlines
from splitmc.problems.objects.drawing import FINE_MODES, Drawing, with_objects
from splitmc.problems.objects.family import Cells, footprint
from splitmc.problems.objects.prior import COUNT, family_in, wall_of
from splitmc.problems.objects.problem import ObjectProblem
from splitmc.problems.objects.scenes import MOST, Scene, Scenes, scene_of
from splitmc.problems.objects.search import SceneFit, fitted, search
from splitmc.problems.priors.gaussian import GaussianPrior

_EDGE_DRAWS = 60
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
    """The objects as the model sees them, in `fields`, and as they are `drawn` on `mesh`."""

    def __init__(self, models: TankModels, settings: ImagingSettings, level_std: float) -> None:
        self._models, boundary = models, models.tank.boundary
        family = family_in(wall_of(boundary.corners), settings.correlation_length)
        self.scenes = Scenes(family, _cells(models.mesh), COUNT, level_std)
        self._texture = liquid_texture(models)
        self._starts: list[Scene] = []
        self._doubts: list[str] = []
        self.mesh, self.fields = shown_mesh(models), self
        self.drawn = Drawing(
            self.scenes, _cells(self.mesh).points, True, _SKIN * family.radius, _SLIP
        )

    def learn(self, likelihood: Likelihood, deadline: float | None) -> Array:
        """Fit the likelihood's errors, in turn with the best scene, and return that as x."""
        for _ in range(2):
            fits = search(self.problem(likelihood), self._starts, deadline)
            best, sharp = fits[0], self._sharp(fits[0].scene)
            for _ in range(2):
                self._allow(likelihood, best, *sharp)
                best = fitted(self.problem(likelihood), best.scene)
            self._starts = [best.scene, *(fit.scene for fit in fits[1:4])]
        self._doubts = [_HURRIED] * (deadline is not None and time.monotonic() > deadline)
        self._doubts += [_FULL] * (len(best.scene.kinds) == MOST)
        return best.scene.flat()

    def field(self, x: Array) -> Array:
        return self.scenes.cast(scene_of(x)).field

    def contrast(self, x: Array) -> float:
        """No object is fainter than this."""
        return float(USUAL_CONTRAST)

    def problem(self, likelihood: Likelihood, layout: Layout | None = None) -> ObjectProblem:
        model, b = likelihood.forward()
        prior = GaussianPrior(np.zeros(self._models.mesh.unknown), std=1.0)
        inner = NonlinearProblem(
            model, b, model.jacobian, vjp=model.vjp, noise_std=1.0, prior=prior
        )
        layout, wall = layout or Layout(), self.scenes.family.wall
        outline = {"outline": (("wall_corner", "xy"), np.column_stack([wall.real, wall.imag]))}
        layout = replace(
            layout,
            constants={**layout.constants, **outline},
            warnings=(*layout.warnings, *self._doubts),
            units={**layout.units, "object_outline": "m"},
        )
        problem = ObjectProblem(self.scenes, inner, with_objects(layout), model.along)
        problem.starts = self._starts
        return problem

    def _allow(
        self, likelihood: Likelihood, fit: SceneFit, model: ElectrodeModel, cells: Cells
    ) -> None:
        """Measure the errors about this fit, with a sharper model on its own cells."""
        scenes, scene, rng = self.scenes, fit.scene, np.random.default_rng(0)
        root = np.linalg.cholesky(np.linalg.inv(fit.hessian))
        fields = []
        for white in rng.standard_normal((_EDGE_DRAWS, len(root))):
            near = scene._replace(z=scene.z + root @ white)
            sharp = np.full(len(cells.points), scenes.level_std * near.level)
            for kind, unknowns in zip(near.kinds, near.objects, strict=True):
                solid = self.drawn.solid(unknowns, rng.standard_normal(2 * FINE_MODES))
                each = footprint(solid, kind, cells)
                sharp[each.cells] += each.values
            fields.append((scenes.cast(near).field, sharp))
        likelihood.allow_for_edges(model, fields)
        cast = scenes.cast(scene)
        likelihood.allow_for_texture(cast.field, self._texture)
        likelihood.allow_for_placement(cast.field)
        blocks = self.problem(likelihood).blocks(cast)
        likelihood.refit_along(cast.field, blocks, scene.z)

    def _sharp(self, scene: Scene) -> tuple[ElectrodeModel, Cells]:
        """The fine model, with its triangles split again along these outlines."""
        grid, solids = self._models.fine.grid, self.scenes.cast(scene).solids
        marked, reach = np.zeros(len(grid.triangles), bool), 0.05 * self.scenes.family.radius
        for solid in solids:
            near, deep = outlines.depths(_cells(grid).points, solid.outline, reach)[:2]
            marked[near[deep < reach]] = True
        grid = grid.refined(marked) if marked.any() else grid
        return ElectrodeModel(self._models.tank, grid), _cells(grid)


def _cells(mesh: Mesh) -> Cells:
    return Cells(mesh.centroids @ np.array([1, 1j]), np.sqrt(mesh.areas))

"""A model of a field, with the prior of objects, as `sample` takes it."""

import copy
from collections.abc import Callable, Sequence
from typing import ClassVar

import numpy as np

from splitmc._types import Array, Indices
from splitmc.problems.hierarchy import Hierarchy
from splitmc.problems.layout import Layout
from splitmc.problems.nonlinear import NonlinearProblem
from splitmc.problems.objects.drawing import UNSEEN
from splitmc.problems.objects.family import WIDTH
from splitmc.problems.objects.scenes import EMPTY, Cast, Scene, Scenes, scene_of
from splitmc.problems.traits import Trait

Blocks = Sequence[tuple[Indices, Array]]
"""Directions in which a field may change: some cells, and columns of values in them."""

_STEP, _FARTHEST = 1e-5, 15.0


class ObjectProblem:
    """b = forward(the field of a scene) + noise. A draw's x is `Scene.flat`.

    Args:
        model: The same data, model and noise, with the field itself as its unknown.
        along: The model's derivatives in some directions, where it has a quick way to them.

    Attributes:
        starts: Scenes that are known to fit well.
    """

    kind: ClassVar[str] = "objects"

    def __init__(
        self,
        scenes: Scenes,
        model: NonlinearProblem,
        layout: Layout,
        along: Callable[[Array, Blocks], Array] | None = None,
    ) -> None:
        self.scenes, self.model, self.layout, self._along = scenes, model, layout, along
        self.data, self.b = model.data, model.b
        self.hierarchy = Hierarchy(model.hierarchy.noise, {})
        self.shapes: dict[str, tuple[int, ...]] = {"x": EMPTY.flat().shape, "unseen": UNSEEN}
        self.starts: Sequence[Scene] = ()

    @property
    def traits(self) -> frozenset[Trait]:
        return self.hierarchy.traits

    def given(self, logs: Array) -> "ObjectProblem":
        """The problem with its noise levels held at these logarithms."""
        if not len(logs):
            return self
        other = copy.copy(self)
        other.model = self.model.given(logs)
        return other

    def fitted(self, x: Array, logs: Array) -> tuple[Array, Array]:
        return self.model.fitted(self.scenes.cast(scene_of(x)).field, logs)

    def signature(self) -> list[Array]:
        cast = self.scenes.cast(EMPTY.plus(1, 0.1 * np.cos(np.arange(WIDTH))))
        values = np.nan_to_num(self.model.model.values(cast.field))
        prior = np.append(cast.field, [self.scenes.log_rate, self.scenes.level_std])
        return [self.b, self.model.noise.whiten(self.b), prior, values]

    def residual(self, field: Array) -> Array:
        """r, with ½‖r‖² the negative log likelihood."""
        return self.model.residual_of(self.model.model.values(field))

    def slopes(self, field: Array, blocks: Blocks) -> Array:
        """A, with r ≈ r(field) − A d for the weights d of the blocks' columns."""
        model = self.model
        if self._along:
            matrix = self._along(field, blocks)
        elif model.jacobian:
            whole = model.jacobian_at(field)
            matrix = np.hstack([whole[:, cells] @ columns for cells, columns in blocks])
        else:
            matrix = np.hstack([self._differences(field, *block) for block in blocks])
        if model.hierarchy.noise.df is not None:
            matrix = (
                model.hierarchy.noise.as_squares(model.standardised(field))[1][:, None] * matrix
            )
        return model.noise.whiten(matrix) if np.isfinite(matrix).all() else matrix * np.nan

    def blocks(self, cast: Cast) -> Blocks:
        """The field's derivatives by a scene's z."""
        n = len(cast.field)
        level = np.arange(n), np.full((n, 1), self.scenes.level_std)
        return [level, *((each.cells, each.slopes) for each in cast.footprints)]

    def misfit(self, cast: Cast) -> tuple[float, Array]:
        """½‖r‖², and its gradient by the scene's z."""
        model, field = self.model, cast.field
        if not (model.vjp or model.jacobian):
            r = self.residual(field)
            return float(r @ r) / 2, -r @ self.slopes(field, self.blocks(cast))
        r, noise = model.standardised(field), model.hierarchy.noise
        r, steepness = (r, np.ones(1)) if noise.df is None else noise.as_squares(r)
        if not np.isfinite(r).all():
            return np.nan, np.zeros(1 + WIDTH * len(cast.solids))
        pull = model.pull_back(field, model.noise.whiten_transpose(steepness * r))
        parts = [pull[each.cells] @ each.slopes for each in cast.footprints]
        return float(r @ r) / 2, -np.concatenate([[self.scenes.level_std * pull.sum()], *parts])

    def _differences(self, field: Array, cells: Indices, columns: Array) -> Array:
        steps = _STEP / (np.abs(columns).max(axis=0, initial=0) + 1e-300)
        fields = np.tile(field, (1 + len(steps), 1))
        fields[1:, cells] += (columns * steps).T
        values = self.model.model.many(fields)
        return (values[1:] - values[0]).T / steps


class Arrangement:
    """The posterior of z for given kinds, as Gauss–Newton and HMC ask for it.

    Args:
        rest: The unknowns of the last objects, where those are held.
    """

    def __init__(self, problem: ObjectProblem, kinds: tuple[int, ...], rest: Array | None = None):
        self._problem, self._kinds = problem, kinds
        self._rest = np.empty(0) if rest is None else rest
        self.size, self.prior = 1 + WIDTH * len(kinds) - len(self._rest), self

    def scene(self, z: Array) -> Scene:
        return Scene(self._kinds, np.concatenate([z, self._rest]))

    def cast(self, z: Array) -> Cast:
        return self._problem.scenes.cast(self.scene(z))

    def potential(self, z: Array) -> tuple[float, Array]:
        if not np.abs(z[1:]).max(initial=0) < _FARTHEST:
            return np.inf, z
        scene = self.scene(z)
        cast, (surprise, weights) = self._problem.scenes.cast(scene), scene.surprise()
        value, gradient = self._problem.misfit(cast)
        gradient = (weights * scene.z + gradient + cast.trespass @ cast.slopes)[: self.size]
        value += surprise + float(cast.trespass @ cast.trespass) / 2
        return (value, gradient) if np.isfinite(gradient).all() else (np.nan, z)

    def whitened_jacobian(self, z: Array) -> Array:
        cast, problem = self.cast(z), self._problem
        rows = np.vstack([problem.slopes(cast.field, problem.blocks(cast)), -cast.slopes])
        return rows[:, : self.size] if np.isfinite(rows).all() else np.full((1, self.size), np.nan)

    def color(self, z: Array) -> Array:
        return z

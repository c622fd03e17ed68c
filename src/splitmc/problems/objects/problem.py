"""A model with the prior of objects, as `sample` takes it."""

import copy
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from splitmc._types import Array
from splitmc.problems.data import Data
from splitmc.problems.hierarchy import Hierarchy
from splitmc.problems.layout import Layout
from splitmc.problems.noise import Noise
from splitmc.problems.objects.drawing import UNSEEN
from splitmc.problems.objects.family import WIDTH
from splitmc.problems.objects.outlines import Points
from splitmc.problems.objects.scenes import EMPTY, Cast, Scene, Scenes, scene_of
from splitmc.problems.traits import Trait

_FARTHEST = 15.0


class SceneResponse(Protocol):
    """What a model makes of a scene. Derivatives are by its level, and then each object's unknowns.

    A derivative is asked for where the values were just taken, so the last solve is worth keeping.
    """

    def values(self, cast: Cast) -> Array: ...

    def slopes(self, cast: Cast) -> Array:
        """(datum, unknown). They only shape the proposals, so they may be a little off."""

    def pull_back(self, cast: Cast, v: Array) -> Array:
        """v @ the derivatives."""

    def specks(self, cast: Cast, centres: Points) -> Array:
        """(datum, centre): the change for a small rise of the field there, per unit of integral."""


class Weighed(NamedTuple):
    """A scene's `potential`, and the `residual` whose half square is the data's part of that."""

    cast: Cast
    residual: Array
    potential: float


class ObjectProblem:
    """b = the `response` to a scene + noise. A draw's x is `Scene.flat`.

    Attributes:
        starts: Scenes that are known to fit well.
    """

    kind: ClassVar[str] = "objects"

    def __init__(
        self, scenes: Scenes, response: SceneResponse, data: Data, noise: Noise, layout: Layout
    ) -> None:
        self.scenes, self.response, self.layout = scenes, response, layout
        self.data, self.b, self.hierarchy = data, data.b, Hierarchy(noise, {})
        self._root = self.hierarchy.noise_root()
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
        other._root = self.hierarchy.noise.root(logs)
        return other

    def fitted(self, x: Array, logs: Array) -> tuple[Array, Array]:
        values, noise = self.response.values(self.scenes.cast(scene_of(x))), self.hierarchy.noise
        return values, noise.as_normal(noise.root(logs).whiten(self.b - values))

    def signature(self) -> list[Array]:
        cast = self.scenes.cast(EMPTY.plus(1, 0.1 * np.cos(np.arange(WIDTH))))
        values = np.nan_to_num(self.response.values(cast))
        prior = np.append(cast.outlines.view(float), [self.scenes.log_rate, self.scenes.level_std])
        return [self.b, self._root.whiten(self.b), prior, values]

    def residual(self, cast: Cast) -> Array:
        """r, with ½‖r‖² the negative log likelihood."""
        return self._squares(cast)[0]

    def weighed(self, scene: Scene, weight: float = 1.0) -> Weighed:
        """−log of the density for its kinds, with a factor on the log likelihood."""
        cast = self.scenes.cast(scene)
        if not (_in_range(scene) and self.scenes.allows(cast)):
            return Weighed(cast, self.b * np.nan, np.inf)
        r = self.residual(cast)
        return Weighed(cast, r, _potential(scene.surprise()[0], cast, weight * r @ r))

    def gradient(self, scene: Scene) -> tuple[float, Array]:
        """The same potential and its gradient, carried on to scenes that have no weight."""
        if not _in_range(scene):
            return np.inf, scene.z
        cast, (surprise, weights) = self.scenes.cast(scene), scene.surprise()
        r, steepness = self._squares(cast)
        if not np.isfinite(value := _potential(surprise, cast, r @ r)):
            return np.nan, scene.z
        pull = self.response.pull_back(cast, self._root.whiten_transpose(steepness * r))
        pull[0] *= self.scenes.level_std
        gradient = weights * scene.z - pull + cast.trespass @ cast.slopes
        return (value, gradient) if np.isfinite(gradient).all() else (np.nan, scene.z)

    def slopes(self, cast: Cast) -> Array:
        """A, with r(z + d) ≈ r(z) − A d."""
        matrix = self._whitened(cast, self.response.slopes(cast))
        matrix[:, 0] *= self.scenes.level_std
        return matrix

    def specks(self, cast: Cast, centres: Points) -> Array:
        """The same for the response's `specks`."""
        return self._whitened(cast, self.response.specks(cast, centres))

    def _squares(self, cast: Cast) -> tuple[Array, Array | float]:
        """r, and its slopes by the standardised errors."""
        errors, noise = self.b - self.response.values(cast), self.hierarchy.noise
        if not np.isfinite(errors).all():
            return errors * np.nan, 1.0
        w = self._root.whiten(errors)
        return (w, 1.0) if noise.df is None else noise.as_squares(w)

    def _whitened(self, cast: Cast, matrix: Array) -> Array:
        if not np.isfinite(matrix).all():
            return matrix * np.nan
        if self.hierarchy.noise.df is not None:
            matrix = (matrix.T * self._squares(cast)[1]).T
        return self._root.whiten(matrix)


def _in_range(scene: Scene) -> bool:
    return bool(np.abs(scene.z[1:]).max(initial=0) < _FARTHEST)


def _potential(surprise: float, cast: Cast, squares: Any) -> float:
    return surprise + float(squares + cast.trespass @ cast.trespass) / 2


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
        value, gradient = self._problem.gradient(self.scene(z))
        return value, gradient[: self.size]

    def whitened_jacobian(self, z: Array) -> Array:
        cast = self.cast(z)
        rows = np.vstack([self._problem.slopes(cast), -cast.slopes])
        return rows[:, : self.size] if np.isfinite(rows).all() else np.full((1, self.size), np.nan)

    def color(self, z: Array) -> Array:
        return z

"""The prior of whole scenes: how many objects, of which kinds, and how they keep apart.

Objects arrive as a Poisson process, each low or high with equal chance. A scene then loses weight
for `crowding`, and for every point of an outline that lies beyond the wall or inside another
object. It has none if an outline crosses itself, or a centre lies outside the domain.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from splitmc._types import Array
from splitmc.problems.objects import outlines
from splitmc.problems.objects.crowding import crowding
from splitmc.problems.objects.family import (
    WIDTH,
    Cells,
    Family,
    Footprint,
    Solid,
    drawn_unknowns,
    footprint,
    surprise,
)

MOST = 8
"""The largest number of objects."""

_GIVE = 0.015  # of the domain's radius: the trespass that costs a point one standard deviation
_EVERY = 2  # Of an outline's corners, each second one is such a point.
_LOG_ROOT_TAU = np.log(2 * np.pi) / 2


class Scene(NamedTuple):
    """`z` has the background's level, and then the unknowns of one object after another."""

    kinds: tuple[int, ...]
    z: Array

    @property
    def level(self) -> float:
        return float(self.z[0])

    @property
    def objects(self) -> Array:
        return self.z[1:].reshape(len(self.kinds), WIDTH)

    def surprise(self) -> tuple[float, Array]:
        """That of its objects and its level, and the factors on z that give the gradient."""
        value, weights = surprise(self.objects)
        return value + self.level**2 / 2, np.append(1.0, weights)

    def of(self, which: list[int]) -> "Scene":
        """With these of its objects, in this order."""
        kinds = tuple(self.kinds[k] for k in which)
        return Scene(kinds, np.append(self.z[0], self.objects[which]))

    def plus(self, kind: int, unknowns: Array) -> "Scene":
        return Scene((*self.kinds, kind), np.append(self.z, unknowns))

    def flat(self) -> Array:
        """Of one length for all scenes: the level, and each place's kind (or 0) and unknowns."""
        table = np.zeros((MOST, 1 + WIDTH))
        table[: len(self.kinds)] = np.column_stack([self.kinds, self.objects])
        return np.append(self.z[0], table)


EMPTY = Scene((), np.zeros(1))


def scene_of(x: Array) -> Scene:
    """The inverse of `Scene.flat`."""
    table = x[1:].reshape(MOST, -1)
    table = table[table[:, 0] != 0]
    return Scene(tuple(int(kind) for kind in table[:, 0]), np.append(x[0], table[:, 1:]))


class Cast(NamedTuple):
    """A scene as a model sees it. ½‖`trespass`‖² is its loss of weight, with these `slopes`."""

    field: Array
    solids: list[Solid]
    footprints: list[Footprint]
    trespass: Array
    slopes: Array


class Scenes:
    """The prior, and the field that each scene makes in a model's cells.

    Args:
        count: The mean number of objects whose centres are in the domain, before any loss.
        level_std: The standard deviation of the field outside the objects.

    Attributes:
        log_rate: What each object adds to a scene's log density, beside its `surprise`.
    """

    def __init__(self, family: Family, cells: Cells, count: float, level_std: float) -> None:
        self.family, self.cells, self.level_std = family, cells, level_std
        self._count = count
        self.log_rate = float(np.log(count / family.share / 2)) - WIDTH * _LOG_ROOT_TAU
        self._give = _GIVE * family.radius
        self.middle = complex(outlines.area_and_centroid(family.wall)[1])
        self._clear = outlines.depths(np.array([self.middle]), family.wall, np.inf)[1][0]

    def cast(self, scene: Scene) -> Cast:
        solids = [self.family.solid(unknowns) for unknowns in scene.objects]
        prints = [footprint(*each, self.cells) for each in zip(solids, scene.kinds, strict=True)]
        field = np.full(len(self.cells.points), self.level_std * scene.level)
        for each in prints:
            field[each.cells] += each.values
        return Cast(field, solids, prints, *self._trespass(scene, solids))

    def draw(self, rng: np.random.Generator) -> Scene:
        """An exact draw, by rejection."""
        while True:
            kinds = tuple(rng.choice([-1, 1], rng.poisson(self._count)).tolist())
            scene = Scene(
                kinds, np.append(rng.standard_normal(), [drawn_unknowns(rng) for _ in kinds])
            )
            for unknowns in scene.objects:
                while not self.holds(self.family.centres(unknowns[None]))[0]:
                    unknowns[:2] = rng.standard_normal(2)
            solids = [self.family.solid(unknowns) for unknowns in scene.objects]
            trespass = self._trespass(scene, solids)[0]
            if rng.exponential() > trespass @ trespass / 2 and self.allows(scene, solids):
                return scene

    def holds(self, centres: outlines.Points) -> np.ndarray:
        """Which of them lie in the domain."""
        inside = np.zeros(len(centres), dtype=bool)
        inside[outlines.depths(centres, self.family.wall, 0.0)[0]] = True
        return inside

    def allows(self, scene: Scene, solids: list[Solid]) -> bool:
        """Whether the scene has any weight."""
        if len(solids) > MOST or any(outlines.crosses_itself(each.outline) for each in solids):
            return False
        return bool(self.holds(self.family.centres(scene.objects)).all())

    def _trespass(self, scene: Scene, solids: list[Solid]) -> tuple[Array, Array]:
        size = 1 + WIDTH * len(solids)
        found, rows = [np.empty(0)], [np.empty((0, size))]
        if len(solids) > 1:
            crowded, slopes = crowding(*self.family.discs(scene.objects), WIDTH)
            found, rows = [self._give * crowded], [self._give * slopes]
        points = [solid.outline[::_EVERY].copy() for solid in solids]

        def add(own: int, which: Array, deep: Array, normals: outlines.Points) -> Array:
            slopes = np.zeros((len(deep), size))
            moved = outlines.outward(1.0 * _EVERY * which, normals, solids[own].moves)
            slopes[:, _span(own)] = -moved
            found.append(deep)
            rows.append(slopes)
            return slopes

        for k, own in enumerate(points):
            if np.abs(own - self.middle).max() > self._clear:
                which, deep, _, normals = outlines.depths(own, self.family.wall, np.inf)
                if (out := deep < 0).any():
                    add(k, which[out], deep[out], normals[out])
        for pair in combinations(range(len(solids)), 2):
            for k, host in (pair, pair[::-1]):
                which, deep, places, normals = outlines.depths(points[k], solids[host].outline, 0.0)
                if len(which):
                    moved = outlines.outward(places, normals, solids[host].moves)
                    add(k, which, deep, normals)[:, _span(host)] = moved
        return np.concatenate(found) / self._give, np.vstack(rows) / self._give


def _span(k: int) -> slice:
    return slice(1 + k * WIDTH, 1 + (k + 1) * WIDTH)

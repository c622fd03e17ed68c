"""The prior of whole scenes: how many objects, of which kinds, and how they keep apart.

Objects arrive as a Poisson process, each low or high with equal chance. A scene then loses weight
for thin necks, for `contact` with the wall or between objects, and for `crowding`. It has none if
an outline crosses itself, or a centre lies outside the domain.
"""

from typing import NamedTuple

import numpy as np

from splitmc._types import Array
from splitmc.errors import InputError
from splitmc.problems.objects import outlines
from splitmc.problems.objects.contact import contact
from splitmc.problems.objects.crowding import crowding
from splitmc.problems.objects.family import (
    CORNERS,
    KINDS,
    LOG_NORMALISER,
    PLACE,
    SHAPE,
    WIDTH,
    Family,
    Solids,
    drawn_unknowns,
    surprise,
)
from splitmc.problems.objects.outlines import Points

MOST = 8
"""The largest number of objects."""

_PROBES = 1000  # lone objects, whose mean loss the rate makes up for
_FEWEST_KEPT = 3.0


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

    def without(self, *gone: int) -> "Scene":
        return self.of([k for k in range(len(self.kinds)) if k not in gone])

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

    kinds: tuple[int, ...]
    level: float
    solids: Solids
    outlines: Points
    trespass: Array
    slopes: Array


class Scenes:
    """The prior.

    Args:
        count: The mean number of objects, before they lose any weight by each other.
        level_std: The standard deviation of the field outside the objects.

    Attributes:
        log_rate: What each object adds to a scene's log density, beside its `surprise`.
    """

    def __init__(self, family: Family, count: float, level_std: float) -> None:
        self.family, self.level_std = family, level_std
        self.middle = complex(outlines.area_and_centroid(family.wall)[1])
        clear = outlines.depths(np.array([self.middle]), family.wall, np.inf)[1][0]
        self._domain = family.wall, family.radius, self.middle, clear
        self._last: tuple[Scene, Cast] | None = None
        rng = np.random.default_rng(0)
        kept = sum(self._weight(self._lone(rng)) for _ in range(_PROBES))
        if kept < _FEWEST_KEPT:
            raise InputError(
                f"Objects of radius {family.size:.3g} hardly fit between the walls of so narrow a "
                "domain. Give a smaller radius (on the command line, --correlation-length)."
            )
        self._mean = count * _PROBES / kept
        self.log_rate = float(np.log(self._mean / family.share / 2)) - LOG_NORMALISER

    def cast(self, scene: Scene) -> Cast:
        last = self._last
        if not (last and last[0].kinds == scene.kinds and np.array_equal(last[0].z, scene.z)):
            self._last = last = scene._replace(z=scene.z.copy()), self._cast(scene)
        return last[1]

    @np.errstate(all="ignore")
    def _cast(self, scene: Scene) -> Cast:
        objects = scene.objects
        solids = self.family.solids(objects)
        curves, waves = solids.outlines(), outlines.waves(solids.series.shape[1], CORNERS)
        losses = [contact(curves, solids.moves, waves, *self._domain), _necks(solids)]
        if len(objects) > 1:
            losses.append(crowding(*self.family.discs(objects), WIDTH))
        trespass, slopes = map(np.concatenate, zip(*losses, strict=True))
        return Cast(scene.kinds, self.level_std * scene.level, solids, curves, trespass, slopes)

    def draw(self, rng: np.random.Generator) -> Scene:
        """An exact draw, by rejection."""
        while True:
            scene, own = Scene((), rng.standard_normal(1)), 1.0
            for _ in range(rng.poisson(self._mean)):
                lone = self._lone(rng)
                if rng.random() < (weight := self._weight(lone)):
                    scene, own = scene.plus(lone.kinds[0], lone.objects[0]), own * weight
            if rng.random() * own < self._weight(scene):
                return scene

    def holds(self, centres: Points) -> bool:
        """Whether all of them lie in the domain."""
        return len(outlines.inside(centres.copy(), self.family.wall)) == len(centres)

    def holds_object(self, unknowns: Array) -> bool:
        """The same for the centre of the object with these unknowns."""
        return self.holds(self.family.centres(unknowns[None]))

    def allows(self, cast: Cast) -> bool:
        """Whether the scene has any weight."""
        if len(cast.kinds) > MOST or any(map(outlines.crosses_itself, cast.outlines)):
            return False
        return self.holds(cast.solids.series[:, 0])

    def _lone(self, rng: np.random.Generator) -> Scene:
        """One object with its centre in the domain, before any loss."""
        unknowns = drawn_unknowns(rng)
        while not self.holds_object(unknowns):
            unknowns[PLACE] = rng.standard_normal(2)
        return EMPTY.plus(int(KINDS[rng.integers(2)]), unknowns)

    def _weight(self, scene: Scene) -> float:
        cast = self.cast(scene)
        return float(np.exp(-cast.trespass @ cast.trespass / 2)) if self.allows(cast) else 0.0


def _necks(solids: Solids) -> tuple[Array, Array]:
    found, own = solids.grunsky.necks()
    slopes = np.zeros((len(found), 1 + len(found) * WIDTH))
    for k, row in enumerate(slopes):
        row[1 + k * WIDTH :][SHAPE][: own.shape[1]] = own[k]
    return found, slopes

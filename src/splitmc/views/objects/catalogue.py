"""From draws whose objects come in no order to a list of objects, each with its probability."""

from typing import NamedTuple

import numpy as np

from splitmc._types import Array
from splitmc.results.quantities import QUANTILES
from splitmc.results.reading import Result, remembered

LEAST_PROBABILITY = 0.05
_LEAST_LIKENESS = 0.02


class Drawn(NamedTuple):
    """All the objects of the stored draws. `draw` says in which of the `draws` each lies.

    An outline's points are complex numbers.
    """

    draws: int
    draw: np.ndarray
    outline: np.ndarray
    contrast: Array


class Found(NamedTuple):
    """One object. Each figure has its 5 %, 50 % and 95 % points, given that it is there.

    Attributes:
        contrast: Its coefficient over the background's.
    """

    probability: float
    x: Array
    y: Array
    area: Array
    contrast: Array

    @property
    def high(self) -> bool:
        return bool(self.contrast[1] > 1)


def has_objects(result: Result) -> bool:
    return result.own and result.has("source_draws", "object_outline")


@remembered
def drawn(result: Result) -> Drawn:
    contrast = result.values("source_draws", "object_contrast")
    contrast = contrast.reshape(-1, contrast.shape[-1])
    curves = result.values("source_draws", "object_outline") @ np.array([1, 1j])
    draw, place = np.nonzero(np.isfinite(contrast))
    curves = curves.reshape(*contrast.shape, -1)[draw, place]
    return Drawn(len(contrast), draw, curves, contrast[draw, place])


@remembered
def catalogue(result: Result) -> list[Found]:
    """The most probable first, and then the largest.

    The object that is most like those of other draws founds an entry, and each draw gives it the
    one of its own that is most like that. Likeness is by kind, centre and size.
    """
    from splitmc.problems.objects.outlines import area_and_centroid

    draws, draw, curves, contrast = drawn(result)
    area, centre = area_and_centroid(curves)
    radius = np.sqrt(np.abs(area) / np.pi)
    apart = np.abs(centre[:, None] - centre) / (radius[:, None] + radius)
    likeness = np.exp(-2 * apart**2 - np.log(radius[:, None] / radius) ** 2)
    likeness *= np.equal.outer(contrast > 1, contrast > 1)
    left, entries = np.ones(len(draw), dtype=bool), []
    while left.sum() >= LEAST_PROBABILITY * draws:
        own = left * likeness[(left * (likeness @ left)).argmax()]
        near = np.flatnonzero(own > _LEAST_LIKENESS)
        near = near[np.argsort(-own[near], kind="stable")]
        members = near[np.unique(draw[near], return_index=True)[1]]
        if len(members) < LEAST_PROBABILITY * draws:
            break
        left[members] = False
        figures = (centre.real, centre.imag, area, contrast)
        points = (np.quantile(values[members], QUANTILES) for values in figures)
        entries.append(Found(len(members) / draws, *points))
    return sorted(entries, key=lambda entry: (-round(entry.probability, 2), -entry.area[1]))

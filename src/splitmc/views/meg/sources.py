"""The sources that the patches of many draws stand for.

Patches have no order. So the place where the most draws have one makes the first source, which
takes from each draw the nearest patch within its reach. The rest make the next, and so on.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import optimize, special
from scipy.spatial import KDTree

from splitmc._types import Array, Indices
from splitmc.results.quantities import QUANTILES
from splitmc.results.reading import Result, remembered

LEAST_PROBABILITY = 0.05
REACH = 0.03
_CORE = 0.012
_FEWEST_DRAWS = 5


class FoundSource(NamedTuple):
    """All but the `probability` hold given that the source is there. Lengths are in m.

    Attributes:
        place: The mean of its patches. Where sources have no positions, its number is x.
        radius: Of the ball about that place which holds it with 95 %, also between sources.
        extent: The median of its patches' standard deviations.
        parcels: Each with the share of its centres, the largest first.
        direction: That of its moment at the peak, along the result's `orientation`.
        course: (3, time): the 5 %, 50 % and 95 % points of the moment along that direction.
    """

    probability: float
    place: Array
    radius: float
    extent: float
    parcels: list[tuple[str, float]]
    direction: Array
    course: Array

    @property
    def peak(self) -> int:
        """The sample of the largest median moment."""
        return int(self.course[1].argmax())


def has_patches(result: Result) -> bool:
    """A run that has no draws yet is known by its settings."""
    settings = result.decoded("settings") if result.own and result.model == "meg" else {}
    return settings.get("model", {}).get("prior") == "patches"


def is_placed(result: Result) -> bool:
    return result.has("constant_data", "source_positions")


def moment_unit(result: Result) -> tuple[float, str]:
    """The factor on a moment for people to read, and its unit then."""
    known = result.variable("source_draws", "patch_moment").attrs.get("units") == "A m"
    return (1e9, "nA m") if known else (1.0, "")


def milliseconds(time: float) -> str:
    """A time in s for people to read. Adding 0 takes the sign off −0."""
    return f"{round(1000 * time, 1) + 0:g} ms"


def parcel_names(result: Result) -> list[str]:
    known = result.has("summary", "parcel_probability")
    return [str(name) for name in result.groups["summary"]["parcel"].values] if known else []


@remembered
def sources_of(result: Result) -> list[FoundSource]:
    """Most probable first."""
    centres, extents, offsets, moments = (
        np.concatenate(result.values("source_draws", f"patch_{name}"))
        for name in ("source", "extent", "offset", "moment")
    )
    centres, names, draws = centres.astype(np.intp), parcel_names(result), len(centres)
    if is_placed(result):
        positions, spacing = (result.constant(f"source_{n}") for n in ("positions", "spacing"))
    else:
        positions = np.outer(result.groups["summary"]["source"].values, [1.0, 0, 0])
        spacing = np.zeros(len(positions))
    for first, second in itertools.combinations(range(centres.shape[1]), 2):
        a, b = centres[:, first], centres[:, second]
        gaps = np.linalg.norm(positions[a] - positions[b], axis=1)
        twins = (a >= 0) & (b >= 0) & (gaps <= np.minimum(1.1 * spacing[a], _CORE))
        moments[twins, first] += moments[twins, second]
        b[twins] = -1
    draw, slot = np.nonzero(centres >= 0)
    centres, extents, moments = centres[draw, slot], extents[draw, slot], moments[draw, slot]

    found = []
    for own in _groups(positions[centres], draw, draws):
        at, parcels = centres[own], []
        place = np.mean(positions[at] + offsets[draw[own], slot[own]], axis=0)
        if names:
            shares = np.bincount(result.constant("source_parcel").astype(np.intp)[at]) / len(at)
            order = np.argsort(-shares, kind="stable")
            parcels = [(names[i], float(shares[i])) for i in order if shares[i]]
        radius = _radius(np.linalg.norm(positions[at] - place, axis=1), spacing[at])
        extent, course = float(np.median(extents[own])), _course(moments[own], at)
        found.append(FoundSource(len(at) / draws, place, radius, extent, parcels, *course))
    return sorted(found, key=lambda source: -source.probability)


def _radius(gaps: Array, spacing: Array) -> float:
    """A centre stands for any place in its share of the grid, whose variance is spacing² / 12."""
    blur = np.clip(spacing, 1e-4, REACH) / np.sqrt(12)

    def excess(radius: float) -> float:
        return special.chndtr((radius / blur) ** 2, 3, (gaps / blur) ** 2).mean() - 0.95

    return optimize.brentq(excess, 0, gaps.max() + 5 * blur.max(), xtol=1e-5)


def _groups(points: Array, draw: Indices, draws: int) -> list[Indices]:
    """Sets of patches, each with at most one from a draw."""
    left, groups, least = np.arange(len(points)), [], max(LEAST_PROBABILITY * draws, _FEWEST_DRAWS)
    while len(left) >= least:
        crowd = KDTree(points[left]).query_ball_point(points[left], _CORE, return_length=True)
        place = points[left[crowd.argmax()]]
        for reach in (_CORE, REACH, REACH):
            gaps = np.linalg.norm(points[left] - place, axis=1)
            order = np.argsort(gaps, kind="stable")[: max(1, np.count_nonzero(gaps <= reach))]
            own = left[order][np.unique(draw[left[order]], return_index=True)[1]]
            place = np.median(points[own], axis=0)
        left = np.setdiff1d(left, own)
        if len(own) >= least:
            groups.append(own)
    return groups


def _course(moments: Array, centres: Indices) -> tuple[Array, Array]:
    """The direction and the course, from (draw, orientation, time)."""
    if moments.shape[1] == 1:  # The normals on the two banks of a fold are opposed.
        usual = moments[centres == np.bincount(centres).argmax(), 0].mean(axis=0)
        agreement = np.bincount(centres, moments[:, 0] @ usual)[centres]
        moments = moments * np.where(agreement < 0, -1, 1)[:, None, None]
    direction = np.linalg.svd(moments.mean(axis=0), full_matrices=False)[0][:, 0]
    middle = np.median(direction @ moments, axis=0)
    direction = direction * np.copysign(1, middle[np.abs(middle).argmax()])
    return direction, np.quantile(direction @ moments, QUANTILES, axis=0)

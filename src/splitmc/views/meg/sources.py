"""The sources that the patches of many draws stand for.

Patches have no order. So the place where the most draws have one makes the first source, which
takes from each draw the nearest patch within its reach. The rest make the next, and so on.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from splitmc._types import Array, Indices
from splitmc.results.reading import Result, remembered

LEAST_PROBABILITY = 0.05
REACH = 0.03
_CORE = 0.012
_INTERVAL = (0.05, 0.5, 0.95)


class FoundSource(NamedTuple):
    """All but the `probability` hold given that the source is there. Lengths are in m.

    Attributes:
        place: The mean of its centres. Where sources have no positions, its number is x.
        radius: Of the ball about that place which holds 95 % of them.
        extent: The median of its patches' standard deviations.
        parcels: Each with the share of its centres, the largest first.
        course: (3, time): the 5 %, 50 % and 95 % points of the moment along its usual direction.
    """

    probability: float
    place: Array
    radius: float
    extent: float
    parcels: list[tuple[str, float]]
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


def parcel_names(result: Result) -> list[str]:
    known = result.has("summary", "parcel_probability")
    return [str(name) for name in result.groups["summary"]["parcel"].values] if known else []


@remembered
def sources_of(result: Result) -> list[FoundSource]:
    """Most probable first."""
    stored = {
        name: np.concatenate(result.values("source_draws", f"patch_{name}"))
        for name in ("source", "extent", "moment")
    }
    draw, slot = np.nonzero(stored["source"] >= 0)
    centres, names = stored["source"][draw, slot].astype(np.intp), parcel_names(result)
    if is_placed(result):
        points = result.constant("source_positions")[centres]
    else:
        points = np.outer(result.groups["summary"]["source"].values[centres], [1.0, 0, 0])
    found = []
    for own in _groups(points, draw, len(stored["source"])):
        place, parcels = points[own].mean(axis=0), []
        if names:
            owners = result.constant("source_parcel").astype(np.intp)[centres[own]]
            shares = np.bincount(owners) / len(own)
            order = np.argsort(-shares, kind="stable")
            parcels = [(names[i], float(shares[i])) for i in order if shares[i]]
        found.append(
            FoundSource(
                len(own) / len(stored["source"]),
                place,
                float(np.quantile(np.linalg.norm(points[own] - place, axis=1), 0.95)),
                float(np.median(stored["extent"][draw[own], slot[own]])),
                parcels,
                _course(stored["moment"][draw[own], slot[own]]),
            )
        )
    return sorted(found, key=lambda source: -source.probability)


def _groups(points: Array, draw: Indices, draws: int) -> list[Indices]:
    """Sets of patches, each with at most one from a draw."""
    left, groups = np.arange(len(points)), []
    while len(left) >= LEAST_PROBABILITY * draws:
        crowd = KDTree(points[left]).query_ball_point(points[left], _CORE, return_length=True)
        place = points[left[crowd.argmax()]]
        for reach in (_CORE, REACH, REACH):
            gaps = np.linalg.norm(points[left] - place, axis=1)
            order = np.argsort(gaps, kind="stable")[: max(1, np.count_nonzero(gaps <= reach))]
            own = left[order][np.unique(draw[left[order]], return_index=True)[1]]
            place = np.median(points[own], axis=0)
        left = np.setdiff1d(left, own)
        if len(own) >= LEAST_PROBABILITY * draws:
            groups.append(own)
    return groups


def _course(moments: Array) -> Array:
    """From (draw, orientation, time). It is positive at its peak."""
    if moments.shape[1] == 1:  # The normals on the two banks of a fold are opposed.
        usual = np.linalg.svd(moments[:, 0], full_matrices=False)[2][0]
        moments = moments * np.sign(moments @ usual)[:, :, None]
    direction = np.linalg.svd(moments.mean(axis=0), full_matrices=False)[0][:, 0]
    courses = direction @ moments
    middle = np.median(courses, axis=0)
    return np.quantile(courses * np.copysign(1, middle[np.abs(middle).argmax()]), _INTERVAL, axis=0)

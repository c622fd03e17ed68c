"""The maps over the sources that an MEG result holds, whatever its prior."""

from typing import NamedTuple

import numpy as np

from splitmc._types import Array, Mask
from splitmc.results.reading import Result, remembered
from splitmc.views.groups.activity import activity_of


class SourceMap(NamedTuple):
    """A value for each source. A map that changes in time also has `courses`, as (source, time)."""

    name: str
    label: str
    values: Array
    courses: Array | None = None


_OF_PATCHES = {
    "probability": "Probability of a centre here",
    "nearby": "Probability of a source within 10 mm",
    "amplitude": "Amplitude",
}


@remembered
def maps_of(result: Result) -> dict[str, SourceMap]:
    """By their names, with the probability first."""
    if result.has("summary", "source_probability"):
        return {
            name: SourceMap(name, label, result.values("summary", f"source_{name}"))
            for name, label in _OF_PATCHES.items()
        }
    parcels = result.constant("source_parcel").astype(np.intp)
    sizes = result.variable("summary", "sources_mean").sizes
    mean = result.values("summary", "sources_mean")
    lengths = np.linalg.norm(mean.reshape(len(parcels), sizes.get("orientation", 1), -1), axis=1)
    maps = [
        SourceMap(
            "probability", "Probability of the parcel", activity_of(result).probability[parcels]
        ),
        SourceMap("amplitude", "Amplitude", np.sqrt(np.mean(lengths**2, axis=1)), lengths),
    ]
    return {each.name: each for each in maps}


def pictured_map(result: Result) -> SourceMap:
    """The probability that pictures show. It is near 1 at a sure source, however fine the mesh."""
    maps = maps_of(result)
    return maps.get("nearby", maps["probability"])


def has_surface(result: Result) -> bool:
    """Whether any source has a vertex number on a hemisphere."""
    known = result.has("constant_data", "source_vertex")
    return known and bool((result.constant("source_hemisphere") >= 0).any())


def has_mesh(result: Result) -> bool:
    return result.has("constant_data", "cortex_triangles")


def has_grid(result: Result) -> bool:
    return result.has("constant_data", "source_voxel") and bool(on_grid(result).any())


def on_grid(result: Result) -> Mask:
    return result.constant("source_voxel").min(axis=1) >= 0


def as_volume(result: Result, values: Array, outside: float = 0.0) -> Array:
    """Values of the sources, along their first axis, on the grid.

    Where two structures share a voxel, it takes the larger value.
    """
    inside = on_grid(result)
    volume = np.full((*result.constant("grid_shape").astype(int), *values.shape[1:]), np.nan)
    np.fmax.at(volume, tuple(result.constant("source_voxel")[inside].astype(int).T), values[inside])
    return np.where(np.isnan(volume), outside, volume)

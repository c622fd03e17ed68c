"""Maps on the cortex, for MNE and as GIFTI."""

import re
from pathlib import Path

import numpy as np

from splitmc._types import Array, Indices
from splitmc.results.reading import Result
from splitmc.views.groups.activity import activity_of

_STRUCTURES = ("CortexLeft", "CortexRight")
_SIDE_NAMES = (r"(^|[-_.])(lh|hemi-L)[-_.]|\.L\.", r"(^|[-_.])(rh|hemi-R)[-_.]|\.R\.")


def stc_paths(path: Path) -> list[Path]:
    """MNE keeps a source estimate as NAME-lh.stc and NAME-rh.stc."""
    stem = re.sub(r"(-[lr]h)?\.stc$", "", path.name, flags=re.IGNORECASE)
    return [path.with_name(f"{stem}-{side}.stc") for side in ("lh", "rh")]


def write_stc(result: Result, side: int, file: Path) -> None:
    """The amplitudes of one hemisphere. Written here, so that an export needs no MNE.

    The format is big-endian: the first time and the time step in ms, the count of vertices and
    their numbers in rising order, the count of times, and the values time after time.
    """
    sources, vertices = _hemisphere(result, side)
    values = _amplitudes(result)[sources]
    times = np.zeros(1)
    if result.has("constant_data", "times"):
        times = 1000 * result.constant("times").ravel()
    step = times[1] - times[0] if len(times) > 1 else 1.0
    parts = [
        np.array([times[0], step], ">f4"),
        np.array([len(vertices), *vertices, values.shape[1]], ">u4"),
        values.T.astype(">f4"),
    ]
    file.write_bytes(b"".join(part.tobytes() for part in parts))


def sides_named(path: Path) -> list[int]:
    """The hemisphere that a name such as lh.x.func.gii or x.R.func.gii gives, or else both."""
    return [side for side in (0, 1) if re.search(_SIDE_NAMES[side], path.name)] or [0, 1]


def write_gifti(result: Result, sides: list[int], file: Path) -> None:
    """Probability, then amplitude, at every vertex of the surface: zero where no source lies."""
    from nibabel import gifti

    parcels = result.constant("source_parcel").astype(np.intp)
    maps = {
        "probability": activity_of(result).probability[parcels],
        "amplitude": np.sqrt(np.mean(_amplitudes(result) ** 2, axis=1)),
    }
    image = gifti.GiftiImage()
    if len(sides) == 1:
        image.meta["AnatomicalStructurePrimary"] = _STRUCTURES[sides[0]]
    for name, values in maps.items():
        for side in sides:
            sources, vertices = _hemisphere(result, side)
            count = vertices.max(initial=0) + 1
            if result.has("constant_data", "surface_vertices"):
                count = result.constant("surface_vertices")[side]
            surface = np.zeros(count, dtype=np.float32)
            surface[vertices] = values[sources]
            meta = gifti.GiftiMetaData(Name=name, AnatomicalStructurePrimary=_STRUCTURES[side])
            image.add_gifti_data_array(gifti.GiftiDataArray(surface, meta=meta))
    file.write_bytes(image.to_bytes())


def _hemisphere(result: Result, side: int) -> tuple[Indices, Indices]:
    """Its sources and their vertices, in the order of the vertices."""
    vertices = result.constant("source_vertex").astype(np.intp)
    sources = np.flatnonzero(result.constant("source_hemisphere") == side)
    sources = sources[np.argsort(vertices[sources])]
    return sources, vertices[sources]


def _amplitudes(result: Result) -> Array:
    """The length of each source's posterior mean, as (source, time)."""
    stored = result.variable("summary", "sources_mean")
    shape = stored.sizes["source"], stored.sizes.get("orientation", 1), -1
    return np.linalg.norm(result.values("summary", "sources_mean").reshape(shape), axis=1)

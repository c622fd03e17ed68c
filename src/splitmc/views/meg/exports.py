"""Maps of the sources as files: for MNE, as GIFTI and as NIfTI."""

import gzip
import re
from functools import partial
from pathlib import Path

import numpy as np

from splitmc._types import Array, Indices
from splitmc.errors import InputError
from splitmc.reports.view import Exporter, Writer, one_file
from splitmc.results.reading import Result
from splitmc.views.meg.maps import SourceMap, as_volume, has_grid, has_surface, maps_of

_STRUCTURES = ("CortexLeft", "CortexRight")
_SIDE_NAMES = (r"(^|[-_.])(lh|hemi-L)[-_.]|\.L\.", r"(^|[-_.])(rh|hemi-R)[-_.]|\.R\.")


def map_exporters(result: Result, quantity: str) -> dict[str, Exporter]:
    """The formats that suit the source space. Those that hold a single map get `quantity`."""
    maps = maps_of(result)
    if quantity not in maps:
        raise InputError(
            f"quantity must be one of {', '.join(maps)} for {result.name}, not {quantity!r}."
        )
    exporters: dict[str, Exporter] = {}
    if has_surface(result):
        exporters[".stc"] = partial(_stc_files, result, maps[quantity])
        exporters[".func.gii"] = lambda path: {path: partial(_write_gifti, result, _sides(path))}
    if has_grid(result):
        exporters[".nii"] = one_file(partial(_write_nifti, result, maps[quantity], False))
        exporters[".nii.gz"] = one_file(partial(_write_nifti, result, maps[quantity], True))
    return exporters


def _stc_files(result: Result, chosen: SourceMap, path: Path) -> dict[Path, Writer]:
    """NAME-lh.stc and NAME-rh.stc. A morph needs every source of the forward model in them."""
    stem = re.sub(r"(-[lr]h)?\.stc$", "", path.name, flags=re.IGNORECASE)
    courses, writers = _courses(chosen), {}
    for side, name in enumerate(("lh", "rh")):
        sources, used = _hemisphere(result, side)
        vertices = np.sort(used)
        if result.has("constant_data", "forward_vertex"):
            here = result.constant("forward_hemisphere") == side
            vertices = np.union1d(used, result.constant("forward_vertex")[here].astype(np.intp))
        values = np.zeros((len(vertices), courses.shape[1]))
        values[np.searchsorted(vertices, used)] = courses[sources]
        write: Writer = partial(_write_stc, result, vertices, values)
        writers[path.with_name(f"{stem}-{name}.stc")] = write
    return writers


def _write_stc(result: Result, vertices: Indices, values: Array, file: Path) -> None:
    """Written here, so that an export needs no MNE.

    The format is big-endian: the first time and the time step in ms, the count of vertices and
    their numbers in rising order, the count of times, and the values time after time.
    """
    parts = [
        np.array(_milliseconds(result), ">f4"),
        np.array([len(vertices), *vertices, values.shape[1]], ">u4"),
        values.T.astype(">f4"),
    ]
    file.write_bytes(b"".join(part.tobytes() for part in parts))


def _sides(path: Path) -> list[int]:
    """The hemisphere that a name such as lh.x.func.gii or x.R.func.gii gives, or else both."""
    return [side for side in (0, 1) if re.search(_SIDE_NAMES[side], path.name)] or [0, 1]


def _write_gifti(result: Result, sides: list[int], file: Path) -> None:
    """Every map, at every vertex of the surface: zero where no source lies."""
    from nibabel import gifti

    image = gifti.GiftiImage()
    if len(sides) == 1:
        image.meta["AnatomicalStructurePrimary"] = _STRUCTURES[sides[0]]
    for name, each in maps_of(result).items():
        for side in sides:
            sources, vertices = _hemisphere(result, side)
            count = vertices.max(initial=0) + 1
            if result.has("constant_data", "surface_vertices"):
                count = result.constant("surface_vertices")[side]
            surface = np.zeros(count, dtype=np.float32)
            surface[vertices] = each.values[sources]
            meta = gifti.GiftiMetaData(Name=name, AnatomicalStructurePrimary=_STRUCTURES[side])
            image.add_gifti_data_array(gifti.GiftiDataArray(surface, meta=meta))
    file.write_bytes(image.to_bytes())


def _write_nifti(result: Result, chosen: SourceMap, compress: bool, file: Path) -> None:
    """One map on the source grid, with time as a fourth axis where it changes."""
    from nibabel import Nifti1Image

    volume = as_volume(result, _courses(chosen)).astype(np.float32)
    image = Nifti1Image(
        volume if volume.shape[3] > 1 else volume[..., 0], result.constant("grid_affine")
    )
    image.header.set_xyzt_units("mm", "msec")
    image.header["descrip"] = chosen.label
    if volume.shape[3] > 1:
        image.header["toffset"], image.header["pixdim"][4] = _milliseconds(result)
    file.write_bytes(gzip.compress(image.to_bytes(), 6, mtime=0) if compress else image.to_bytes())


def _hemisphere(result: Result, side: int) -> tuple[Indices, Indices]:
    """Its sources and their vertices."""
    sources = np.flatnonzero(result.constant("source_hemisphere") == side)
    return sources, result.constant("source_vertex").astype(np.intp)[sources]


def _courses(chosen: SourceMap) -> Array:
    return chosen.values[:, None] if chosen.courses is None else chosen.courses


def _milliseconds(result: Result) -> tuple[float, float]:
    """The first time, and the step."""
    if not result.has("constant_data", "times"):
        return 0.0, 1.0
    times = 1000 * result.constant("times").ravel()
    return times[0], times[1] - times[0] if len(times) > 1 else 1.0

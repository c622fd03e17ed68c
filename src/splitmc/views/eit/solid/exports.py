"""Volumes for other programs: ParaView's .vtu, and NIfTI."""

import gzip
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path

import numpy as np

from splitmc.reports.view import Exporter, Writer, one_file
from splitmc.results.reading import Result
from splitmc.views.eit import lattice
from splitmc.views.eit.geometry import is_body
from splitmc.views.eit.series import frames

Volumes = Callable[[], Mapping[str, np.ndarray]]
"""Gives arrays (z, y, x) or (frame, z, y, x) over the bounding box, with NaN outside."""

_CORNERS = np.array([[x, y, z] for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))])


def exporters(result: Result, volumes: Volumes, maps: tuple[str, ...]) -> dict[str, Exporter]:
    """The first of the `maps` goes to the NIfTI file that is named, and the others beside it."""

    def nifti(suffix: str, path: Path) -> dict[Path, Writer]:
        stem, ending = path.name[: -len(suffix)], path.name[-len(suffix) :]
        paths = [path, *(path.with_name(f"{stem}-{name}{ending}") for name in maps[1:])]
        write = partial(_write_nifti, result, volumes(), suffix.endswith("gz"))
        return {file: partial(write, name) for file, name in zip(paths, maps, strict=True)}

    return {
        ".vtu": one_file(partial(_write_vtu, result, volumes)),
        **{suffix: partial(nifti, suffix) for suffix in (".nii", ".nii.gz")},
    }


def _write_vtu(result: Result, volumes: Volumes, file: Path) -> None:
    import meshio

    still = {name: values for name, values in volumes().items() if values.ndim == 3}
    inside, bounds = ~np.isnan(next(iter(still.values()))), lattice.bounds(result)
    corners = np.argwhere(inside)[:, None, ::-1] + _CORNERS
    counts = np.add(inside.shape[::-1], 1)
    used, cells = np.unique(np.ravel_multi_index(tuple(corners.T), counts).T, return_inverse=True)
    points = bounds[:, 0] + np.transpose(np.unravel_index(used, counts)) * _steps(result, inside)
    data = {name: [values[inside]] for name, values in still.items()}
    mesh = meshio.Mesh(points, [("hexahedron", cells.reshape(-1, 8))], cell_data=data)
    mesh.write(file, file_format="vtu")


def _write_nifti(
    result: Result, volumes: Mapping[str, np.ndarray], compress: bool, name: str, file: Path
) -> None:
    """In mm. NIfTI's x runs to a body's right, and ours to its left."""
    from nibabel import Nifti1Image

    steps, affine = _steps(result, volumes[name]), np.eye(4)
    affine[:3] = 1000 * np.column_stack([np.diag(steps), lattice.bounds(result)[:, 0] + steps / 2])
    affine[0] *= -1 if is_body(result) else 1
    image = Nifti1Image(volumes[name].T.astype(np.float32), affine)
    image.header.set_xyzt_units("mm", "sec")
    image.header["descrip"] = name
    if volumes[name].ndim == 4 and (time := frames.time(result)) is not None:
        image.header["pixdim"][4] = np.ptp(time) / max(len(time) - 1, 1)
    file.write_bytes(gzip.compress(image.to_bytes(), 6, mtime=0) if compress else image.to_bytes())


def _steps(result: Result, volume: np.ndarray) -> np.ndarray:
    return np.ptp(lattice.bounds(result), axis=1) / volume.shape[:-4:-1]

"""Results for other programs. The suffix picks the format."""

import os
import re
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from splitmc.diagnostics import geometry, parcel_files, quantities
from splitmc.diagnostics.activity import activity_of, has_groups
from splitmc.diagnostics.reading import Result, opened
from splitmc.diagnostics.verdict import diagnose
from splitmc.diagnostics.writing import check_target, write_all
from splitmc.errors import ConvergenceWarning, InputError

Arrays = dict[str, Any]


def export(
    run: Any, path: str | os.PathLike[str], *, contrast: float | None = None, force: bool = False
) -> list[Path]:
    """Write a run's result in the format that the suffix names, and return the files written.

    Every run goes to `.npz` and `.mat`, for EIT as 256 × 256 images. A run on triangles also goes
    to `.vtu`, a group-sparse one to `.csv`, and MEG to `.stc` (a file for each hemisphere) and to
    `.func.gii`. A run that has not converged gives a `ConvergenceWarning`.

    Args:
        run: What `sample` or `load` returns, or the path of a result or of any ArviZ file.
        path: The file to write.
        contrast: For EIT, the factor by which an inclusion lies below or above the background.
            By default, the one that the run stores.
        force: Replace an existing file.
    """
    path = Path(path).expanduser()
    with opened(run) as result:
        result.field(result.main)
        known = _suffixes(result)
        suffix = next((s for s in known if path.name.lower().endswith(s)), None)
        if suffix is None:
            raise InputError(
                f"{path} has no suffix that this run can be exported to. "
                f"Use one of {', '.join(known)}."
            )
        if result.model == "eit":
            contrast = quantities.chosen_contrast(result, contrast)
        elif contrast is not None:
            raise InputError(f"{result.name} is no EIT run, so it takes no contrast. Leave it out.")
        targets = parcel_files.stc_paths(path) if suffix == ".stc" else [path]
        for target in targets:
            check_target(target, force, result.path)

        verdict = diagnose(result)
        writers: list[Callable[[Path], Any]]
        if suffix == ".stc":
            writers = [partial(parcel_files.write_stc, result, side) for side in (0, 1)]
        elif suffix == ".func.gii":
            writers = [partial(parcel_files.write_gifti, result, parcel_files.sides_named(path))]
        elif suffix == ".csv":
            writers = [partial(parcel_files.write_csv, result)]
        elif suffix == ".vtu":
            writers = [partial(_write_vtu, result, contrast)]
        else:
            arrays = _tank_images(result, contrast) if contrast else _statistics(result)
            arrays |= {"converged": verdict.converged, "draw_kind": result.draw_kind}
            writers = [partial(_write_npz if suffix == ".npz" else _write_mat, arrays)]
        write_all(dict(zip(targets, writers, strict=True)))
        if not verdict.converged:
            message = f"{result.name} has not converged. {verdict.failures[0]}"
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return targets


def _suffixes(result: Result) -> list[str]:
    on_surface = has_groups(result) and result.has("constant_data", "source_vertex")
    return [
        ".npz",
        ".mat",
        *[".vtu"] * (geometry.layout_of(result) in ("tank", "mesh")),
        *[".csv"] * has_groups(result),
        *[".stc", ".func.gii"] * on_surface,
    ]


def _tank_values(result: Result, contrast: float) -> Arrays:
    """The five quantities in all triangles. A known collar has the background and no inclusion."""
    values = {}
    for which in ("mean", "std"):
        collar = quantities.background(result, which)
        inner = quantities.statistic(result, "conductivity", which)
        values[which] = geometry.with_collar(result, inner, collar)
    for name, inner in quantities.inclusions(result, contrast).items():
        values[name] = geometry.with_collar(result, inner, 0)
    return values


def _tank_images(result: Result, contrast: float) -> Arrays:
    """Outside the domain `mean` is the background and the rest zero, so that no image holds NaN."""
    background = quantities.background(result, "mean")
    triangle = geometry.pixel_triangles(result)
    inside = triangle >= 0
    images = {
        name: np.where(inside, values[triangle], background if name == "mean" else 0)
        for name, values in _tank_values(result, contrast).items()
    }
    x, y = geometry.pixel_centres(result)
    return images | {
        "inside": inside,
        "x": x,
        "y": y,
        "contrast": contrast,
        "background": background,
        "unit": result.unit("conductivity"),
    }


def _statistics(result: Result) -> Arrays:
    """`mean` and so on for the unknown x, and `<field>_mean` for any other field."""
    arrays: Arrays = {}
    layout = geometry.layout_of(result)
    for name in result.fields:
        prefix = "" if name == "x" else f"{name}_"
        for which in quantities.STATISTICS:
            values = quantities.statistic(result, name, which)
            arrays[prefix + which] = values.reshape(result.shape(name))
            if layout == "grid" and name == "x":
                arrays[f"{which}_image"] = geometry.on_grid(result, values)
    if not result.own:
        return arrays
    for key in map(str, result.groups.get("summary", ())):
        if key.rpartition("_")[0] not in result.fields:
            arrays[key] = result.values("summary", key)
    for key in map(str, result.groups.get("constant_data", ())):
        arrays[key] = result.constant(key)
    if has_groups(result):
        activity = activity_of(result)
        arrays |= {"names": np.array(activity.names), "probability": activity.probability}
    return arrays


def _write_npz(arrays: Arrays, file: Path) -> None:
    with file.open("wb") as stream:
        np.savez_compressed(stream, **arrays)


def _write_mat(arrays: Arrays, file: Path) -> None:
    from scipy.io import savemat

    variables: Arrays = {}
    for key, value in arrays.items():
        name = re.sub(r"^(?![A-Za-z])", "v", re.sub(r"\W", "_", key, flags=re.ASCII))[:58]
        if name in variables:
            name += f"_{len(variables)}"
        names = isinstance(value, np.ndarray) and value.dtype.kind == "U"
        variables[name] = value.astype(object) if names else value
    with file.open("wb") as stream:
        savemat(stream, variables, do_compression=True, oned_as="column")


def _write_vtu(result: Result, contrast: float | None, file: Path) -> None:
    import meshio

    points = np.pad(result.constant("nodes"), ((0, 0), (0, 1)))
    data: Arrays
    if contrast:
        triangles = geometry.tank_triangles(result)
        values = _tank_values(result, contrast) | {"contrast": np.full(len(triangles), contrast)}
        data = {"cell_data": {name: [array] for name, array in values.items()}}
    else:
        triangles = result.constant("triangles")
        nodal = {
            which: geometry.on_nodes(result, quantities.statistic(result, "x", which))
            for which in quantities.STATISTICS
        }
        data = {"point_data": nodal}
    meshio.Mesh(points, [("triangle", triangles)], **data).write(file, file_format="vtu")

"""A series for other programs. Frames are numbered from 1, as on the page."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from splitmc.reports.view import Arrays, Deferred, Writer
from splitmc.results.quantities import QUANTILES, statistic
from splitmc.results.reading import Result
from splitmc.views.eit import geometry, lattice
from splitmc.views.eit.series import breaths, frames
from splitmc.views.spreadsheets import write_csv

_PHASES = ("start", "inspired", "end")
_POINTS = {"median": 1, "low": 0, "high": 2}


def arrays(result: Result) -> Arrays:
    inside, used, name = frames.inside(result), frames.used(result), breaths.main_image(result)
    solid = lattice.is_solid(result)
    axes = lattice.axes(result) if solid else geometry.pixel_centres(result, len(inside))
    found: Arrays = dict(zip("xyz", axes, strict=False)) | {"inside": inside, "frame_used": used}
    if (time := frames.time(result)) is not None:
        found["time"] = time
    kind, curve = name.removesuffix("_change"), frames.curve(result)
    for which in ("mean", "std"):
        make = partial(frames.images, result, which)
        found[f"change_{which}"] = Deferred(4 * used.size * inside.size, make)
        found[f"global_{which}"] = curve[which]
        found[f"{kind}_{which}"] = frames.image(result, statistic(result, name, which))
    found[f"{kind}_p_fall"] = frames.image(result, frames.probability_of_fall(result, name))
    found["peak_frame_number"] = frames.peak(result) + 1
    if not breaths.found(result):
        return found
    together = breaths.together(result)
    return found | {
        "quantile": np.array(QUANTILES),
        "region": np.array(breaths.REGIONS),
        "axis": np.array(breaths.AXES),
        "tidal_size": together["size"],
        "share": np.array([together[f"share_{region}"] for region in breaths.REGIONS]),
        "centre_of_ventilation": np.array([together[f"centre_{axis}"] for axis in breaths.AXES]),
        "breath_frame_numbers": result.constant("breath_frames") + 1,
        **{f"breath_{k}": result.constant(f"breath_{k}") for k in ("size", "share", "centre")},
    }


def tables(result: Result, path: Path) -> dict[Path, Writer]:
    curve = partial(_write_curve, result)
    if not breaths.found(result):
        return {path: curve}
    beside = path.with_name(f"{path.name[:-4]}-curve{path.name[-4:]}")
    return {path: partial(_write_breaths, result), beside: curve}


def _write_curve(result: Result, file: Path) -> None:
    used = frames.used(result)
    columns: dict[str, Any] = {"frame": range(1, len(used) + 1)}
    if (time := frames.time(result)) is not None:
        columns["time"] = time
    columns["used"] = used.astype(int)
    _write(file, columns | {f"global_{k}": v for k, v in frames.curve(result).items()})


def _write_breaths(result: Result, file: Path) -> None:
    """A line for all breaths together, and then one for each."""
    marks = result.constant("breath_frames")
    columns: dict[str, Any] = {"breath": ["all", *range(1, len(marks) + 1)]}
    for unit, at in (("frame", np.arange(1, marks.max() + 2)), ("time", frames.time(result))):
        if at is not None:
            overall = at[marks[0, 0]], "", at[marks[-1, -1]]
            for phase, first, rest in zip(_PHASES, overall, at[marks].T, strict=True):
                columns[f"{phase}_{unit}"] = [first, *rest]
    together = breaths.together(result)
    for name, points in breaths.each(result).items():
        for point, k in _POINTS.items():
            columns[f"{name}_{point}"] = [together[name][k], *points[:, k]]
    _write(file, columns)


def _write(file: Path, columns: Mapping[str, Any]) -> None:
    """No cell holds text of the user's, so none can be taken for a formula."""
    write_csv(file, columns, (map(_cell, row) for row in zip(*columns.values(), strict=True)))


def _cell(value: Any) -> str:
    if isinstance(value, float | np.floating):
        return "NaN" if np.isnan(value) else f"{value:.9g}"
    return str(value)

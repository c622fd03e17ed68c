"""What a result takes from the problem: names, constants, data, estimates, prior draws and fit."""

import json
import platform
from collections.abc import Mapping
from importlib import metadata
from typing import Any

import numpy as np

from splitmc._types import Array
from splitmc.run.segments import Cargo
from splitmc.run.settings import plain

Variable = tuple[list[str], Any, dict[str, str]]
"""Dimensions, values and attributes."""

Group = dict[str, Variable]

Frame = dict[str, Any]
"""Plain values and arrays, so that a checkpoint can be read without the problem."""

_PRIOR_DRAWS = 4
_LIBRARIES = ("splitmc", "numpy", "scipy", "numba", "arviz", "xarray", "h5netcdf")


def frame_of(problem: Any, cargo: Cargo, seed: int) -> Frame:
    layout = problem.layout
    frame: Frame = {
        "model": layout.model or problem.kind,
        "dims": {name: list(dims) for name, dims in layout.dims.items()},
        "coords": {dim: _storable(labels) for dim, labels in layout.coords.items()},
        "units": dict(layout.units),
        "settings": json.loads(json.dumps(dict(layout.settings), default=plain)),
        "facts": {**layout.facts, **getattr(cargo.kernel, "facts", {})},
        "notes": [*layout.notes, *getattr(cargo.kernel, "notes", ())],
        "versions": {"python": platform.python_version()}
        | {name: _version(name) for name in _LIBRARIES},
    }
    groups: dict[str, Group] = {
        "constant_data": {
            name: ([dims] if isinstance(dims, str) else [*dims], _storable(v), _unit(frame, name))
            for name, (dims, v) in layout.constants.items()
        },
        "observed_data": {"b": variable(frame, "b", np.asarray(problem.b))},
        "estimates": {},
    }
    with np.errstate(all="ignore"):
        for method, estimate in cargo.kernel.estimates.items():
            fields = cargo.fields_of({name: value[None] for name, value in estimate.items()})
            for name, value in fields.items():
                groups["estimates"][f"{name}_{method}"] = variable(frame, name, value[0])
        if prior := getattr(problem, "prior", None):
            rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(0, 0, 0)))
            x = prior.mean + prior.color(rng.standard_normal((len(prior.mean), _PRIOR_DRAWS))).T
            groups["prior"] = {
                name: variable(frame, name, np.array(value[None]), ("chain", "draw"))
                for name, value in cargo.fields_of({"x": x}).items()
                if name not in cargo.summary_only
            }
    return frame | {"groups": groups}


def fit_of(problem: Any, draws: list[Array]) -> Group:
    """The data, and what a few draws of x predict for them."""
    shown = problem.layout.measurements
    observed, predict = (shown.observed, shown.predict) if shown else (problem.b, problem.predict)
    label = {"label": shown.label} if shown else {}
    with np.errstate(all="ignore"):
        pairs = [(np.ravel(predict(x)).copy(), np.ravel(problem.residual(x))) for x in draws]
    predicted, residual = map(np.array, zip(*pairs, strict=True))
    return {
        "observed": (["measurement"], np.ravel(observed), label),
        "predicted": (["sample", "measurement"], predicted, label),
        "residual": (["sample", "datum"], residual, {}),
    }


def variable(frame: Frame, field: str, values: Any, front: tuple[str, ...] = ()) -> Variable:
    """Values in the shape of a field, behind the dimensions `front`."""
    dims = frame["dims"].get(field)
    if dims is None:
        dims = [f"{field}_dim_{axis}" for axis in range(len(values.shape) - len(front))]
    return [*front, *dims], values, _unit(frame, field)


def with_coordinates(frame: Frame, group: Group, own: Mapping[str, Any] | None = None) -> Group:
    """The group with labels along its dimensions: the layout's, `own`, or numbers from 0."""
    labels = {**frame["coords"], **(own or {})}
    coordinates: Group = {}
    for dims, values, _ in group.values():
        for dim, length in zip(dims, values.shape, strict=True):
            numbers = labels[dim] if dim in labels else np.arange(length)
            coordinates[dim] = ([dim], numbers, _unit(frame, dim))
    return coordinates | group


def _unit(frame: Frame, name: str) -> dict[str, str]:
    return {"units": frame["units"][name]} if name in frame["units"] else {}


def _storable(values: Any) -> np.ndarray:
    array = np.asarray(values)
    return array if array.dtype.kind in "fiubU" else np.array(array.astype(str).tolist())


def _version(name: str) -> str:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return "unknown"

"""All that a run learns from its problem, other than through the kernel's draws."""

import json
import platform
from importlib import metadata
from typing import Any

import numpy as np

from splitmc._types import Array
from splitmc.errors import InputError
from splitmc.problems.base import Problem
from splitmc.problems.calling.arguments import Arguments
from splitmc.results.contents import Group
from splitmc.run.record import tracks
from splitmc.run.record.frame import Frame, unit_of, variable
from splitmc.run.signatures import digest, same_arrays, same_but_turned
from splitmc.samplers.kernel import Kernel, Variables
from splitmc.samplers.table import SAMPLERS

_PRIOR_DRAWS = 4
_LIBRARIES = ("splitmc", "numpy", "scipy", "numba", "arviz", "xarray", "h5netcdf")


class Description:
    """A problem's kind, identity, names, constants and fit.

    Attributes:
        fields: Maps a kernel's variables to the result's.
        masked: Whether some of the data are.
    """

    def __init__(self, problem: Problem) -> None:
        self.kind: str = getattr(problem, "kind", "")
        if not isinstance(self.kind, str) or self.kind not in SAMPLERS:
            raise InputError(
                "problem must be a LinearProblem, a NonlinearProblem or a GroupSparseProblem, not "
                f"a {type(problem).__name__}."
            )
        self._problem, self._prior = problem, getattr(problem, "prior", None)
        self._hierarchy = problem.hierarchy
        self._layout = layout = problem.hierarchy.completed(problem.layout)
        self.traits, self.masked = problem.traits, bool(problem.data.masked)
        self.fields = layout.fields or dict
        self.unordered, self.averaged = layout.unordered, layout.averaged
        self.summary_only = (*layout.summary_only, *layout.unordered)

    def start(self, init: Any) -> Any:
        """A user's `init` as the kernel takes it: one flat point, or a row for each chain."""
        if init is None or not self._hierarchy.fields:
            return init
        arguments = getattr(self._problem, "arguments", Arguments(self._hierarchy.fields, False))
        shape = None if arguments.named else arguments.fields["x"].shape
        if shape is not None and len(shape) == 1:
            return init
        several = isinstance(init, list | tuple) if shape is None else np.shape(init)[1:] == shape
        if several:
            return np.array([arguments.flat(point, "init") for point in init])
        return arguments.flat(init, "init")

    def signature(self) -> list[Array]:
        """The problem's own, and that of its layout, which may hold a scale and names."""
        layout, parts, prior = self._problem.layout, list(self._problem.signature()), self._prior
        shown = [values for _, values in layout.constants.values()] + list(layout.coords.values())
        if layout.measurements:
            parts.append(layout.measurements.observed)
        parts += self._hierarchy.signature()
        with np.errstate(all="ignore"):
            if self._layout.fields and prior:
                probe = prior.mean + prior.color(0.1 * np.cos(np.arange(len(prior.mean))))
                fields = self.fields({"x": probe[None]})
                parts += fields.values()
                shown += [] if layout.fields else [list(fields)]
            return [np.array(part, dtype=float) for part in [*parts, *map(digest, shown)]]

    def agrees_with(self, stored: list[Array]) -> bool:
        """Whether a run with that signature has this posterior."""
        layout, own = self._problem.layout, len(self._problem.signature())
        if layout.align and stored:
            layout.align(stored[0])
        now = self.signature()
        if same_arrays(stored, now):
            return True
        turned = layout.measurements and same_but_turned(
            stored[:own], now[:own], self._problem.b.size
        )
        return bool(turned) and same_arrays(stored[own:], now[own:])

    def draw_sizes(self) -> dict[str, int]:
        """The bytes that one draw adds to each track, but for the kernel's statistics."""
        variables = {name: np.ones((1, *shape)) for name, shape in self._problem.shapes.items()}
        if self._hierarchy.scales.size:
            variables["scales"] = self._hierarchy.scales.medians[None]
        with np.errstate(all="ignore"):
            fields = {k: v for k, v in self.fields(variables).items() if k not in self.averaged}
        return tracks.sizes(tracks.by_track(fields, variables, self.summary_only, {}))

    def frame(self, kernel: Kernel, seed: int) -> Frame:
        layout = self._layout
        frame: Frame = {
            "model": layout.model or self.kind,
            "dims": {name: list(dims) for name, dims in layout.dims.items()},
            "coords": {dim: _storable(labels) for dim, labels in layout.coords.items()},
            "units": dict(layout.units),
            "averaged": list(layout.averaged),
            "settings": as_json(dict(layout.settings)),
            "facts": {**layout.facts, **getattr(kernel, "facts", {})},
            "notes": list(layout.notes),
            "warnings": list(layout.warnings),
            "versions": {"python": platform.python_version()}
            | {name: _version(name) for name in _LIBRARIES},
        }
        groups: dict[str, Group] = {
            "constant_data": {
                name: (np.ravel(dims).tolist(), _storable(values), unit_of(frame, name))
                for name, (dims, values) in {**layout.constants, **layout.scenery}.items()
            },
            "observed_data": {"b": variable(frame, "b", np.asarray(self._problem.b))},
            "estimates": {},
        }
        with np.errstate(all="ignore"):
            for method, estimate in kernel.estimates.items():
                fields = self.fields({name: value[None] for name, value in estimate.items()})
                for name, value in fields.items():
                    groups["estimates"][f"{name}_{method}"] = variable(frame, name, value[0])
            rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(0, 0, 0)))
            if draws := self._hierarchy.prior_draws(rng, _PRIOR_DRAWS):
                groups["prior"] = {
                    name: variable(frame, name, np.array(value[None]), ("chain", "draw"))
                    for name, value in self.fields(draws).items()
                    if name not in self.summary_only
                }
        return frame | {"groups": groups}

    def fit(self, draws: list[Variables], centre: Variables | None = None) -> Group:
        """The data, and what a few draws predict for them. Approximate ones have a `centre`."""
        problem, shown = self._problem, self._layout.measurements
        observed = shown.observed if shown else problem.b[~problem.data.gaps]
        label = {"label": shown.label} if shown else {}

        def fitted(draw: Variables) -> tuple[Array, Array]:
            values, residual = problem.fitted(draw["x"], draw.get("scales", np.empty(0)))
            return np.ravel(shown.predict(draw["x"]) if shown else values).copy(), residual

        with np.errstate(all="ignore"):
            predicted, residual = map(np.array, zip(*map(fitted, draws), strict=True))
            central: Group = (
                {"centre_residual": (["datum"], fitted(centre)[1], {})} if centre else {}
            )
        return {
            "observed": (["measurement"], np.ravel(observed), label),
            "predicted": (["sample", "measurement"], predicted, label),
            "residual": (["sample", "datum"], residual, {}),
            **central,
        }


def as_json(value: Any) -> Any:
    """The value as JSON gives it back, with lists for arrays and text for paths."""

    def plain(item: Any) -> Any:
        return item.tolist() if isinstance(item, np.ndarray | np.generic) else str(item)

    return json.loads(json.dumps(value, default=plain))


def _storable(values: Any) -> np.ndarray:
    array = np.asarray(values)
    return array if array.dtype.kind in "fiubU" else np.array(array.astype(str).tolist())


def _version(name: str) -> str:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return "unknown"

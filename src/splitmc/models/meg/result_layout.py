"""How an MEG problem appears in a result: sources, parcels and time courses."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse

from splitmc._types import Array, Indices
from splitmc.models.meg.inputs import LeadField
from splitmc.models.meg.scenery import surface_numbers
from splitmc.problems.group_sparse import GroupSparseProblem
from splitmc.problems.layout import Entries, Layout


@dataclass(frozen=True)
class _Fields:
    """From x to the result's fields. `to_times` is (column of x, time), for a window."""

    shape: tuple[int, ...]
    to_times: Array | None = None
    courses: Any = None

    def __call__(self, variables: dict[str, Array]) -> dict[str, Array]:
        fields = {name: value for name, value in variables.items() if name != "x"}
        if (x := variables.get("x")) is None:
            return fields
        if self.to_times is not None:
            x = x.reshape(len(x), -1, len(self.to_times)) @ self.to_times
            fields["time_course"] = np.stack([self.courses @ draw for draw in x])
        return fields | {"sources": x.reshape(len(x), *self.shape)}


def meg_layout(
    problem: GroupSparseProblem,
    lead: LeadField,
    sources: Indices,
    times: Array,
    to_times: Array | None = None,
) -> Layout:
    """The layout for a problem on these sources of `lead`, at one time or in a window."""
    dictionary = problem.dictionary
    orientations = len(dictionary.group_of) // len(sources)
    sizes = {"source": len(sources)}
    coords: dict[str, Any] = {"parcel": dictionary.labels, "source": sources}
    if orientations == 3:
        sizes["orientation"], coords["orientation"] = 3, ["x", "y", "z"]
    dims: dict[str, tuple[str, ...]] = {"theta": ("parcel",)}
    courses = None
    if to_times is not None:
        sizes["time"], coords["time"] = len(times), times
        dims["time_course"], courses = ("parcel", "time"), _courses(problem, orientations)
    dims["sources"] = tuple(sizes)

    constants: Entries = {
        "group_power": (("parcel",), problem.group_power),
        "noise_power_spread": ((), problem.noise_power_spread),
        "source_parcel": (("source",), dictionary.group_of[::orientations]),
    }
    shared, axes, units = places_and_times(lead, sources, times)
    constants, coords = constants | shared, coords | axes
    large = tuple(name for name in dims if name != "theta")
    if lead.unit:
        units |= dict.fromkeys(large, lead.unit) | {"theta": f"({lead.unit})²"}
    return Layout(
        model="meg",
        fields=_Fields(tuple(sizes.values()), to_times, courses),
        dims=dims,
        coords=coords,
        units=units,
        summary_only=large,
        constants=constants,
        align=None if to_times is None else partial(_align, problem, to_times),
    )


def places_and_times(
    lead: LeadField, sources: Indices, times: Array
) -> tuple[Entries, dict[str, Any], dict[str, str]]:
    """The constants that every prior's result has, with their coordinates and units."""
    constants: Entries = {"times": (("time",), times)}
    coords: dict[str, Any] = {}
    units = {"times": "s"}
    if lead.positions is not None:
        constants["source_positions"] = (("source", "xyz"), lead.positions[sources])
        units["source_positions"], coords["xyz"] = "m", ["x", "y", "z"]
    if lead.surfaces is not None and not lead.volume:
        constants |= surface_numbers(lead.surfaces, sources)
    return constants, coords, units


def mode_signs(b: Array, stored: Array) -> Array:
    """The signs that a window's modes had. If all differ, it is the data that do."""
    if stored.shape != b.shape or (agreement := np.sum(stored * b, axis=0)).max() < 0:
        return np.ones(b.shape[1])
    return np.where(agreement < 0, -1.0, 1.0)


def _align(problem: GroupSparseProblem, to_times: Array, stored: Array) -> None:
    signs = mode_signs(problem.b, stored)
    problem.b, problem.whitened = problem.b * signs, problem.whitened * signs
    to_times *= signs[:, None]


def _courses(problem: GroupSparseProblem, orientations: int) -> Any:
    """The sparse map from the sources to one signed amplitude for each parcel.

    A plain sum would cancel across a fold. So each parcel gets the pattern p that is strongest in
    the minimum-norm estimate. Sources a·p have the amplitude a Σ|p_j|: their summed moments.
    """
    dictionary = problem.dictionary
    A, energy = dictionary.matrix, np.where(dictionary.energy > 0, problem.group_power, np.inf)
    variances = (problem.signal_power / len(energy) / energy)[dictionary.group_of]
    estimate = A.T @ np.linalg.solve((A * variances) @ A.T + np.eye(len(A)), problem.whitened)
    weights = np.empty(len(estimate))
    for at in dictionary.columns:
        pattern = np.linalg.svd(estimate[at], full_matrices=False)[0][:, 0]
        moments = np.linalg.norm(pattern.reshape(-1, orientations), axis=1).sum()
        weights[at] = pattern * np.copysign(moments, pattern.sum())
    return scipy.sparse.csr_array((weights, (dictionary.group_of, np.arange(len(weights)))))

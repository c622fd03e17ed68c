"""The prior of patches on a head's sources, and how it appears in a result."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from splitmc._types import Array, Indices
from splitmc.errors import InputError
from splitmc.models.meg.inputs import LeadField
from splitmc.models.meg.preparation import Prepared
from splitmc.models.meg.result_layout import mode_signs, places_and_times
from splitmc.problems.layout import Layout
from splitmc.problems.patches import MOST_PATCHES
from splitmc.problems.patches.problem import PatchProblem
from splitmc.problems.patches.residue import scales_at
from splitmc.problems.patches.shapes import SHAPES, members, offset
from splitmc.problems.patches.space import SourceSpace, Surface

_NEARBY = 0.01
_LANDMARKS = 16
_WIDEST_HEAD = 0.5
_SCALES = ("noise_scale", "background", "background_roughness", "lead_field_error")


def space_of(
    lead: LeadField, sources: Indices, loose: float, gain: Array, whiten: Array
) -> SourceSpace:
    """`loose` is 1 for free orientations. Sources without a normal are free in any case."""
    positions = None if lead.positions is None else lead.positions[sources]
    width = 0.1 if positions is None or len(sources) == 1 else np.ptp(positions, axis=0).max()
    if not 0 < width <= _WIDEST_HEAD:
        raise InputError(
            f"The sources of {lead.channels.where} lie up to {width:.3g} m apart, and a patch is "
            "some mm wide. Give the positions in m."
        )
    normals = None if lead.normals is None or loose == 1 else lead.normals[sources]
    surface = Surface(lead.mesh.graph, lead.mesh.vertex_of[sources]) if lead.mesh else None
    return SourceSpace(gain, whiten, positions, normals, surface, loose)


def patch_problem(
    space: SourceSpace,
    prepared: Prepared,
    lead: LeadField,
    sources: Indices,
    parcels: np.ndarray | None,
) -> PatchProblem:
    """`parcels` has the name of each source's parcel."""
    if not prepared.b.any():
        raise InputError(f"{prepared.response.channels.where} is all zero there. Check the time.")
    problem, to_times = PatchProblem(space, prepared.b), prepared.to_times
    constants, coords, units = places_and_times(lead, sources, prepared.times)
    coords |= {"source": sources, "time": prepared.times}
    averaged = dict.fromkeys(("source_probability", "source_nearby", "source_amplitude"), "source")
    parcel_of = None
    if parcels is not None:
        coords["parcel"], parcel_of = np.unique(parcels, return_inverse=True)
        constants["source_parcel"] = (("source",), parcel_of)
        averaged["parcel_probability"] = "parcel"
    coords["orientation"] = ["x", "y", "z"] if space.directed else ["normal"]
    unordered = {
        "patch_source": ("patch",),
        "patch_extent": ("patch",),
        "patch_offset": ("patch", "xyz"),
        "patch_moment": ("patch", "orientation", "time"),
    }
    if space.placed:
        constants["source_spacing"] = (("source",), space.sources.spacing)
        lengths = "landmark_distance", "patch_extent", "lead_field_error", "source_spacing"
        units |= dict.fromkeys((*lengths, "patch_offset"), "m")
    if lead.unit:
        units |= dict.fromkeys(("source_amplitude", "patch_moment"), lead.unit)
    positions = space.sources.positions
    fields = _PatchFields(problem, to_times, parcel_of, KDTree(positions), _landmarks(positions))
    within = "" if parcels is None else f", in {len(coords['parcel'])} parcels"
    problem.layout = Layout(
        model="meg",
        fields=fields,
        dims={"landmark_distance": ("landmark",), **unordered}
        | {name: (dim,) for name, dim in averaged.items()},
        coords=coords,
        units=units,
        unordered=tuple(unordered),
        averaged=tuple(averaged),
        constants=constants,
        settings={"prior": "patches", "loose": space.sources.loose},
        facts={"Sources": f"{len(sources):,} of {_orientation(space)}{within}"},
        notes=() if space.placed else ("The sources have no positions, so each patch is one.",),
        warnings=_doubts(problem.b),
        align=None if to_times is None else partial(_align, problem, to_times),
    )
    return problem


def _doubts(b: Array) -> tuple[str, ...]:
    if 1e-3 < (size := np.sqrt(np.mean(b**2))) < 1e5:
        return ()
    return (
        f"The data are {size:.2g} times as large as their noise should be. Check that they have "
        "the covariance's unit.",
    )


def _orientation(space: SourceSpace) -> str:
    oriented, loose = space.sources.normals.any(axis=1), space.sources.loose
    if not oriented.any():
        return "free orientation"
    words = f"loose orientation ({loose:g})" if loose else "fixed orientation"
    return words + ", and free in the volume" * (not oriented.all())


def _landmarks(positions: Array) -> Array:
    """A few of the sources, each as far as can be from those before it."""
    chosen, gaps = [], np.linalg.norm(positions - positions.mean(axis=0), axis=1)
    for number in range(min(_LANDMARKS, len(positions))):
        chosen.append(positions[gaps.argmax()])
        new = np.linalg.norm(positions - chosen[-1], axis=1)
        gaps = np.minimum(gaps, new) if number else new
    return np.array(chosen)


def _align(problem: PatchProblem, to_times: Array, stored: Array) -> None:
    signs = mode_signs(problem.b, stored)
    problem.flip(signs)
    to_times *= signs[:, None]


@dataclass(frozen=True, eq=False)
class _PatchFields:
    """From x to the result's fields. Those of `posterior` do not depend on the patches' order.

    The distance from each landmark to its nearest patch shows chains that disagree on a place.
    """

    problem: PatchProblem
    to_times: Array | None
    parcel_of: Indices | None
    tree: KDTree
    landmarks: Array

    def __call__(self, variables: dict[str, Array]) -> dict[str, Array]:
        draws = [self._of_draw(x) for x in variables["x"]]
        return {name: np.array([draw[name] for draw in draws]) for name in draws[0]}

    def _of_draw(self, x: Array) -> dict[str, Any]:
        problem, space = self.problem, self.problem.space
        draw, positions = problem.draw_of(x), space.sources.positions
        (centres, shapes, _), (fields, moments) = draw.patches.T, problem.parts(draw)
        moments = moments[:, : 3 if space.directed else 1]
        if self.to_times is not None:
            moments = moments @ self.to_times
        here, nearby, amplitude = np.zeros((3, len(space)))
        here[centres] = 1
        for centre, shape, moment in zip(centres, shapes, moments, strict=True):
            nearby[self.tree.query_ball_point(positions[centre], _NEARBY)] = 1
            index, weights = members(space.sources, centre, shape)
            amplitude[index] += weights * np.linalg.norm(moment) / np.sqrt(moment.shape[1])
        gaps = np.linalg.norm(positions[centres, None] - self.landmarks, axis=2)
        width = np.linalg.norm(self.tree.maxes - self.tree.mins) + _NEARBY
        steps = list(map(partial(offset, space.sources), centres, shapes, draw.amplitudes))
        found = {
            "source_count": len(centres),
            **dict(zip(_SCALES, scales_at(draw.scores), strict=True)),
            "patch_power": np.sum(fields.sum(axis=0) ** 2) / np.sum(problem.b**2),
            "landmark_distance": gaps.min(axis=0, initial=width),
            "source_probability": here,
            "source_nearby": nearby,
            "source_amplitude": amplitude,
            "patch_source": _padded(centres, -1),
            "patch_extent": _padded(SHAPES[shapes, 0] * space.placed, np.nan),
            "patch_offset": _padded(np.reshape(steps, (-1, 3)), np.nan),
            "patch_moment": _padded(moments, np.nan),
        }
        if self.parcel_of is not None:
            found["parcel_probability"] = np.bincount(self.parcel_of, here).clip(max=1)
        return found


def _padded(values: np.ndarray, blank: float) -> np.ndarray:
    return np.concatenate([values, np.full((MOST_PATCHES - len(values), *values.shape[1:]), blank)])

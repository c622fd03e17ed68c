"""Which parcel each source belongs to, from an atlas in any of its forms."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from splitmc._types import Array, Indices
from splitmc.errors import InputError
from splitmc.files.arrays import dense_numbers
from splitmc.files.limits import shape_text
from splitmc.models.meg.annotations import Annotation, is_annotation, read_annotation
from splitmc.models.meg.from_arrays import Variables, as_records, from_brainstorm_axes, triangulated
from splitmc.models.meg.from_mne import is_mne
from splitmc.models.meg.inputs import LeadField, Surfaces, listing
from splitmc.models.meg.mesh import CortexMesh

_NO_CORTEX = re.compile(
    r"medial.?wall|^([lr]h?[._])?(unknown|corpus.?callosum|background|\?+|)([- ][lr]h?)?$", re.I
)
_SUFFIXES, _SIDES = ("-lh", "-rh"), ("left", "right")
_LABELS = ("labels", "parcels", "groups")
_SAME_PLACE = 0.005  # in m: a head model may lie on the white surface, and the atlas on the pial


@dataclass(frozen=True)
class Parcels:
    """The sources that lie in a parcel, and the name of each one's parcel."""

    sources: Indices
    names: np.ndarray
    notes: tuple[str, ...] = ()


class Atlas:
    """An atlas as it was read, before it is laid on a lead field's sources.

    Attributes:
        sources: The number of sources, where the atlas has one label for each.
    """

    def __init__(self, source: Any) -> None:
        self.sources: int | None = None
        self._annotations: list[Annotation] = []
        self._labels: Sequence[Any] = []
        self._members: list[tuple[Any, Indices]] = []
        self._cortex: Variables | None = None
        self.where = "parcels"
        several = source if isinstance(source, list | tuple) else [source]
        if is_mne(source):
            self._labels = several
        elif several and all(map(is_annotation, several)):
            self._annotations = _left_and_right([read_annotation(path) for path in several])
            self.where = self._annotations[0].where
        else:
            paths = all(isinstance(one, str | os.PathLike) for one in several)
            if paths and len(several) == 2 and any(map(os.path.exists, several)):
                raise InputError(
                    f"{several[0]} and {several[1]} (parcels) must both be .annot or .label.gii "
                    "files. Labels in any other form come in one file."
                )
            stored = Variables(several[0] if paths and len(several) == 1 else source, "parcels")
            self.where = stored.where
            scouts = stored.get("Scouts", "Atlas") is not None
            self.sources, self._members = _scouts(stored) if scouts else _plain(stored)
            self._cortex = stored if scouts else None

    def mesh(self, lead: LeadField) -> CortexMesh | None:
        """The surface in Brainstorm's cortex file, if the sources are its vertices."""
        stored, positions = self._cortex, lead.positions
        if (
            stored is None
            or lead.volume
            or np.size(stored.get("Vertices")) != 3 * lead.gain.shape[1]
        ):
            return None
        points = stored.numbers("Vertices", shape=(lead.gain.shape[1], 3))
        if points is None or positions is None:
            return None
        points = from_brainstorm_axes(points)
        if np.median(np.linalg.norm(points - positions, axis=1)) > _SAME_PLACE:
            return None
        return triangulated(stored, "Faces", points)

    def on(self, lead: LeadField) -> Parcels:
        """Lay the atlas on the sources, leaving out the medial wall and what has no label."""
        count = lead.gain.shape[1]
        if self._annotations or self._labels:
            members = self._on_surfaces(_surfaces(lead, self.where), lead.channels.where)
        elif self.sources != count:
            raise InputError(
                f"{self.where} is for {self.sources:,} sources, but {lead.channels.where} has "
                f"{count:,}. Give the parcels of the same source space."
            )
        else:
            members = self._members
        members = [(name, at) for name, at in members if not _NO_CORTEX.search(str(name))]
        owner = np.full(count, -1)
        for index, (_, at) in reversed(list(enumerate(members))):
            owner[at] = index
        sources = np.flatnonzero(owner >= 0)
        if not len(sources):
            raise InputError(
                f"No source of {lead.channels.where} lies in a parcel of {self.where}. Give an "
                "atlas of the same cortex."
            )
        if lead.positions is not None and self.sources is None:
            self._check_whole(lead.positions[sources], owner[sources])
        notes, used = [], set(owner.tolist())
        if empty := [str(name) for i, (name, _) in enumerate(members) if i not in used]:
            notes.append(f"Empty parcels, with no source, are left out: {listing(empty, 20)}.")
        if twice := sum(len(at) for _, at in members) - len(sources):
            notes.append(f"Parcels overlap in {twice:,} sources. Each went to the first parcel.")
        return Parcels(sources, np.array([name for name, _ in members])[owner[sources]], (*notes,))

    def _on_surfaces(self, surfaces: Surfaces, forward: str) -> list[tuple[Any, Indices]]:
        members = []
        for side, annotation in enumerate(self._annotations):
            if len(annotation.labels) != surfaces.counts[side]:
                raise InputError(
                    f"{annotation.where} was made for another surface: it has "
                    f"{len(annotation.labels):,} vertices, and the {_SIDES[side]} hemisphere of "
                    f"{forward} has {surfaces.counts[side]:,}. Give this subject's own annotation."
                )
            at = np.flatnonzero(surfaces.hemisphere == side)
            labels = annotation.labels[surfaces.vertex[at]]
            # One table often serves both hemispheres, with names that only one of them uses.
            foreign = _names_used(self._annotations[1 - side]) - _names_used(annotation)
            members += [
                (name + _SUFFIXES[side], at[labels == index])
                for index, name in enumerate(annotation.names)
                if name not in foreign
            ]
        for number, label in enumerate(self._labels, 1):
            if not hasattr(label, "hemi"):
                raise InputError(f"parcels must be MNE Labels, not {type(label).__name__}.")
            inside = np.full(len(surfaces.vertex), False)
            for part in (label.lh, label.rh) if label.hemi == "both" else (label,):
                side = int(part.hemi == "rh")
                if np.max(part.vertices, initial=0) >= surfaces.counts[side]:
                    raise InputError(
                        f"The label {label.name} was made for another surface: it reaches vertex "
                        f"{part.vertices.max():,}, and {forward} has {surfaces.counts[side]:,} on "
                        "that side. Give this subject's own labels."
                    )
                inside |= (surfaces.hemisphere == side) & np.isin(surfaces.vertex, part.vertices)
            members.append((label.name or f"label {number}", np.flatnonzero(inside)))
        return members

    def _check_whole(self, positions: Array, owner: Indices) -> None:
        """Another surface with as many vertices shows in parcels that are strewn about."""
        if len(owner) < max(1000, 20 * len(np.unique(owner))):
            return
        nearest = KDTree(positions).query(positions, k=2)[1][:, 1]
        if np.mean(owner[nearest] == owner) < 0.3:
            raise InputError(
                f"{self.where} was made for another surface: on these sources its parcels are "
                "scattered all over the cortex. Give this subject's own annotation."
            )


def _names_used(annotation: Annotation) -> set[str]:
    return {annotation.names[index] for index in np.unique(annotation.labels) if index >= 0}


def _left_and_right(annotations: list[Annotation]) -> list[Annotation]:
    if len(annotations) != 2:
        raise InputError(
            f"{annotations[0].where} covers one hemisphere. Give two files: the left, the right."
        )
    first, second = annotations
    if first.side is not None and first.side == second.side:
        raise InputError(
            f"{first.where} and {second.where} are both for the {_SIDES[first.side]} hemisphere. "
            "Give one for each."
        )
    return [second, first] if first.side == 1 or second.side == 0 else annotations


def _surfaces(lead: LeadField, where: str) -> Surfaces:
    if lead.surfaces is not None and not lead.volume:
        return lead.surfaces
    cause = "has a volume source space" if lead.volume else "has no vertex numbers"
    raise InputError(
        f"{lead.channels.where} {cause}, so {where}, which labels the vertices of a surface, does "
        "not apply. Give a forward solution on both cortical surfaces, or one label per source."
    )


def _plain(stored: Variables) -> tuple[int, list[tuple[Any, Indices]]]:
    """A name or a whole number for each source. A negative number or NaN is no parcel."""
    named = stored.get(*_LABELS) if stored.variable is None else None
    value = stored.main(_LABELS) if named is None else named
    labels = np.asarray(value) if isinstance(value, list | np.ndarray) else None
    if labels is not None and labels.dtype.kind == "O":
        labels = np.array(labels.tolist())
    if labels is not None and labels.dtype.kind in "US":
        labels, known = labels.astype(str), np.full(labels.shape, True)
    else:
        numbers = dense_numbers(value if labels is None else labels, stored.where, missing=True)
        known = numbers >= 0
        if np.any(numbers[known] % 1):
            raise InputError(f"{stored.where} holds fractions. Give whole numbers, or names.")
        labels = np.where(known, numbers, -1).astype(np.int64)
    if labels.size != max(labels.shape, default=1):
        raise InputError(
            f"{stored.where} is {shape_text(labels.shape)}. Give one label per source."
        )
    members = [(name, np.flatnonzero(labels == name)) for name in np.unique(labels[known])]
    if labels.dtype.kind == "i" and (names := stored.get("names")) is not None:
        names = np.ravel(names)
        first = int(labels.max() == len(names) and not np.any(labels == 0))
        if labels.max() - first >= len(names):
            raise InputError(
                f"{stored.where} has {len(names)} names, but labels up to {labels.max()}. Give a "
                "name for every number."
            )
        members = [(str(name), np.flatnonzero(labels == i)) for i, name in enumerate(names, first)]
    return labels.size, members


def _scouts(stored: Variables) -> tuple[int, list[tuple[Any, Indices]]]:
    """Brainstorm's scouts: a file of them, or an atlas in a surface file. Vertices count from 1."""
    scouts, count = stored.get("Scouts"), stored.numbers("TessNbVertices", shape=())
    if scouts is None:
        atlases = {str(one.get("Name")): one for one in as_records(stored.get("Atlas"))}
        choices = {name.casefold(): name for name, one in atlases.items() if len(one["Scouts"])}
        wanted = (stored.variable or "").casefold()
        if wanted not in choices and (wanted or len(choices) != 1):
            raise InputError(
                f"{stored.where} holds the atlases {', '.join(choices.values()) or '(none)'}. "
                f"Name one, as in {stored.file}:NAME"
            )
        scouts = atlases[choices[wanted or next(iter(choices))]]["Scouts"]
        count = np.array(np.size(stored.get("Vertices")) // 3)
    members = []
    for scout in as_records(scouts):
        vertices = np.unique(scout.get("Vertices", [])).astype(np.intp) - 1
        if count is None or np.any((vertices < 0) | (vertices >= count)):
            raise InputError(
                f"{stored.where} has scouts that do not fit its count of vertices. Export them "
                "from Brainstorm again."
            )
        members.append((str(scout.get("Label")), vertices))
    return int(count or 0), members

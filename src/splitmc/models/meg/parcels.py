"""Which parcel each source belongs to, from an atlas in any of its forms."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from splitmc._types import Array, Indices
from splitmc.errors import InputError
from splitmc.files.paths import has_suffix
from splitmc.models.meg.annotations import Annotation, is_annotation, read_annotation
from splitmc.models.meg.atlas_volumes import (
    VOLUME_SUFFIXES,
    AtlasVolume,
    read_atlas_volume,
)
from splitmc.models.meg.from_arrays import Variables
from splitmc.models.meg.from_mne import is_mne
from splitmc.models.meg.inputs import LeadField, Surfaces, listing
from splitmc.models.meg.label_tables import TABLE_SUFFIXES
from splitmc.models.meg.mesh import CortexMesh
from splitmc.models.meg.scouts import cortex_mesh, read_scouts
from splitmc.models.meg.source_labels import read_source_labels

_NO_CORTEX = re.compile(
    r"medial.?wall|^([lr]h?[._])?(unknown|corpus.?callosum|background|\?+|)([- ][lr]h?)?$", re.I
)
_SUFFIXES, _SIDES = ("-lh", "-rh"), ("left", "right")


@dataclass(frozen=True)
class Parcels:
    """The sources that lie in a parcel, and the name of each one's parcel."""

    sources: Indices
    names: np.ndarray
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


class Atlas:
    """An atlas as it was read, before it is laid on a lead field's sources.

    Attributes:
        sources: The number of sources, where the atlas has one label for each.
    """

    def __init__(self, source: Any, corrected: bool = True) -> None:
        self.sources: int | None = None
        self._annotations: list[Annotation] = []
        self._labels: Sequence[Any] = []
        self._members: list[tuple[Any, Indices]] = []
        self._sides: list[str] = []
        self._cortex: Variables | None = None
        self._corrected, self.where = corrected, "parcels"
        self._volume, several = _volume_among(
            source if isinstance(source, list | tuple) else [source]
        )
        if is_mne(several):
            self._labels = several
            self._sides = [
                {"lh": "-lh", "rh": "-rh"}.get(getattr(one, "hemi", ""), "") for one in several
            ]
        elif several and all(map(is_annotation, several)):
            self._annotations = _left_and_right(
                [read_annotation(one, corrected) for one in several]
            )
            self.where = self._annotations[0].where
        elif self._volume is not None:
            self.where = self._volume.where
            if several:
                raise InputError(
                    f"{several[0]} (parcels) does not go with an atlas volume. Beside one, give "
                    "only a table of its names, or the two annotations of a mixed source space."
                )
        else:
            paths = all(isinstance(one, str | os.PathLike) for one in several)
            if paths and len(several) == 2 and any(map(os.path.exists, several)):
                raise InputError(
                    f"{several[0]} and {several[1]} (parcels) must both be .annot or .label.gii "
                    "files. Labels in any other form come in one file."
                )
            stored = Variables(several[0] if paths and len(several) == 1 else source, "parcels")
            self.where = stored.where
            if stored.get("Scouts", "Atlas") is None:
                self.sources, self._members = read_source_labels(stored)
            else:
                self.sources, self._members, self._sides = read_scouts(stored)
                self._cortex = stored

    def mesh(self, lead: LeadField) -> CortexMesh | None:
        """The surface that came with the atlas, if the sources are its vertices."""
        return cortex_mesh(self._cortex, lead) if self._cortex else None

    def on(self, lead: LeadField) -> Parcels:
        """Lay the atlas on the sources, leaving out the medial wall and what has no label."""
        count, volume = lead.gain.shape[1], self._volume
        notes = [note for one in self._annotations for note in one.notes]
        by_vertex = np.full(count, False)
        if self._annotations or self._labels:
            surfaces = _surfaces(lead, self.where, volume is not None)
            members = self._on_surfaces(surfaces, lead.channels.where)
            by_vertex = surfaces.hemisphere >= 0
        elif volume is not None:
            members = []
        elif self.sources != count:
            raise InputError(
                f"{self.where} is for {self.sources:,} sources, but {lead.channels.where} has "
                f"{count:,}. Give the parcels of the same source space."
            )
        else:
            members = self._members
        if self._sides and self._corrected:
            members = _told_apart(members, self._sides)
        if volume is not None:
            members = members + _in_volume(volume, lead, np.flatnonzero(~by_vertex), notes)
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
        if lead.positions is not None:
            at = sources[by_vertex[sources]]
            self._check_whole(lead.positions[at], owner[at])
        used = set(owner.tolist())
        if empty := [str(name) for i, (name, _) in enumerate(members) if i not in used]:
            notes.append(f"Empty parcels, with no source, are left out: {listing(empty, 20)}.")
        if twice := sum(len(at) for _, at in members) - len(sources):
            notes.append(f"Parcels overlap in {twice:,} sources. Each went to the first parcel.")
        uses = Counter(str(name) for i, (name, _) in enumerate(members) if i in used)
        if shared := [name for name, times in uses.items() if times > 1]:
            notes.append(f"Parcels that share a name count as one: {listing(shared)}.")
        names = np.array([name for name, _ in members])[owner[sources]]
        return Parcels(sources, names, (*notes,), volume.doubts(lead) if volume else ())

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


def _told_apart(members: list[tuple[Any, Indices]], sides: list[str]) -> list[tuple[Any, Indices]]:
    """Add its side to a name that is used on more than one."""
    pairs = list(zip(members, sides, strict=True))
    uses = Counter(name for name, _ in {(name, side) for (name, _), side in pairs})
    return [(name + side * (uses[name] > 1), at) for (name, at), side in pairs]


def _volume_among(given: Sequence[Any]) -> tuple[AtlasVolume | None, Sequence[Any]]:
    """The atlas volume among the files, with the names from its table, and the other files."""
    volumes = [one for one in given if has_suffix(one, VOLUME_SUFFIXES)]
    if not volumes:
        return None, given
    tables = [one for one in given if has_suffix(one, TABLE_SUFFIXES)]
    for files, kind in ((volumes, "atlas volumes"), (tables, "tables of names")):
        if len(files) > 1:
            raise InputError(f"{files[0]} and {files[1]} (parcels) are both {kind}. Give one.")
    rest = [one for one in given if not has_suffix(one, VOLUME_SUFFIXES + TABLE_SUFFIXES)]
    return read_atlas_volume(*volumes, *tables), rest


def _in_volume(
    volume: AtlasVolume, lead: LeadField, sources: Indices, notes: list[str]
) -> list[tuple[Any, Indices]]:
    """The volume's parcels among `sources`. Adds to `notes`."""
    if lead.surfaces is not None and not lead.volume:
        raise InputError(
            f"{lead.channels.where} has sources only on the cortical surfaces, so {volume.where}, "
            "which labels voxels, does not apply. Give only the two annotations."
        )
    members = volume.members(lead, sources)
    notes += volume.notes
    if outside := len(sources) - sum(len(at) for _, at in members):
        notes.append(
            f"{outside:,} of {len(sources):,} sources lie in no parcel of {volume.where}, and are "
            "left out."
        )
    if lead.surfaces is None:
        return members
    if np.any(lead.surfaces.hemisphere[sources] >= 0):
        notes.append(
            "The sources on the cortex have the labels of their voxels, which may be white "
            "matter. The two annotations beside the volume would label them better."
        )
    return [(name, at) for name, at in members if len(at)]  # Only a few structures have sources.


def _surfaces(lead: LeadField, where: str, with_volume: bool) -> Surfaces:
    if lead.surfaces is not None:
        if lead.volume and not with_volume:
            raise InputError(
                f"{lead.channels.where} has a mixed source space, and {where} labels only its "
                "surfaces. Add an atlas volume, such as aseg.mgz."
            )
        return lead.surfaces
    cause = "has a volume source space" if lead.volume else "has no vertex numbers"
    raise InputError(
        f"{lead.channels.where} {cause}, so {where}, which labels the vertices of a surface, does "
        "not apply. Give a forward solution on both cortical surfaces, an atlas volume alone, or "
        "one label per source."
    )

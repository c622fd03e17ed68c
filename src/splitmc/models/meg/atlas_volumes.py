"""Atlases as volumes (.mgz, .mgh, .nii, .nii.gz), through nibabel: a label for every voxel."""

import re
import warnings
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from splitmc._types import Array, Indices
from splitmc.errors import InputError
from splitmc.files.limits import check_dense, shape_text
from splitmc.files.paths import PathLike, existing_file, reading
from splitmc.linalg.points import median_spacing, transformed
from splitmc.models.meg.fif_files import import_mne
from splitmc.models.meg.inputs import LeadField, listing
from splitmc.models.meg.label_tables import read_label_table

VOLUME_SUFFIXES = (".mgz", ".mgh", ".nii", ".nii.gz")

_FREESURFER = re.compile(r"aseg|aparc|wmparc", re.I)
_WHITE_MATTER, _NO_LONGER_USED = {2, 41}, {1, 40}  # in FreeSurfer's numbering
_LEAST_OVERLAP = 0.3


@dataclass(frozen=True)
class AtlasVolume:
    """Labels in voxels, of which 0 is no parcel.

    Attributes:
        names: Those of all parcels that occur, by their numbers.
        affine: From voxels to scanner RAS, in m.
        surface_affine: In FreeSurfer's files, from voxels to surface RAS.
    """

    where: str
    labels: np.ndarray
    names: dict[int, str]
    affine: Array
    surface_affine: Array | None
    notes: tuple[str, ...]

    def members(self, lead: LeadField, sources: Indices) -> list[tuple[Any, Indices]]:
        """Each parcel's name, and those of `sources` that lie in its voxels."""
        if lead.positions is None:
            raise InputError(
                f"{lead.channels.where} has no positions, so {self.where} cannot be laid on its "
                "sources. Save positions beside the lead field, or give one label per source."
            )
        to_positions, points = self._to_positions(lead), lead.positions[sources]
        voxels = np.rint(transformed(np.linalg.inv(to_positions).astype(np.float64), points))
        inside = np.all((voxels >= 0) & (voxels < self.labels.shape), axis=1)
        found = np.zeros(len(points), dtype=np.int64)
        found[inside] = self.labels[tuple(voxels[inside].astype(np.intp).T)]
        labelled = int(np.sum(found > 0))
        few = labelled < _LEAST_OVERLAP * len(points)
        if few and self._share_near(points, to_positions) < _LEAST_OVERLAP:
            raise InputError(
                f"{self.where} hardly overlaps the sources of {lead.channels.where}: "
                f"{labelled:,} of {len(points):,} lie in a parcel. Give an atlas in the space of "
                "the MRI on which the sources were placed, and positions in m."
            )
        return [(name, sources[found == key]) for key, name in self.names.items()]

    def doubts(self, lead: LeadField) -> tuple[str, ...]:
        """A warning, where the way from the sources to the voxels had to be assumed."""
        if lead.to_mri is None or lead.to_scanner is not None or self.surface_affine is not None:
            return ()
        return (
            f"{lead.channels.where} does not tell the MRI's scanner coordinates, so those of "
            f"{self.where} are taken for surface RAS. That is right for fsaverage, and can be "
            "centimetres off for others. Give the atlas as .mgz, or make the source space with "
            "mri='T1.mgz'.",
        )

    def _to_positions(self, lead: LeadField) -> Array:
        """Scanner RAS serves where it is known, since it also holds for a cropped volume."""
        if lead.to_scanner is not None:
            return np.linalg.inv(lead.to_scanner) @ self.affine
        if lead.to_mri is not None:
            known = self.affine if self.surface_affine is None else self.surface_affine
            return np.linalg.inv(lead.to_mri) @ known
        if lead.unit:
            raise InputError(
                f"{lead.channels.where} does not tell where its sources lie in the MRI, so "
                f"{self.where} cannot be laid on them. Import the atlas into Brainstorm as volume "
                "scouts, and give those."
            )
        return self.affine

    def _share_near(self, points: Array, to_positions: Array) -> float:
        """How much of the parcels' volume has a source near it. A small atlas has few sources."""
        filled = np.flatnonzero(self.labels > 0)
        voxels = np.unravel_index(filled[:: 1 + len(filled) // 5000], self.labels.shape)
        distances = KDTree(points).query(transformed(to_positions, np.column_stack(voxels)))[0]
        return float(np.mean(distances <= median_spacing(points)))


def read_atlas_volume(path: PathLike, table: PathLike | None = None) -> AtlasVolume:
    """`table` names the numbers. By default one beside the file does, or else FreeSurfer's."""
    import nibabel

    file = existing_file(path, "parcels")
    where = f"{file} (parcels)"
    with reading(file, "an atlas volume"), warnings.catch_warnings(action="ignore"):
        image: Any = nibabel.load(file)
        shape = tuple(map(int, image.shape))
        if len(shape) < 3 or np.prod(shape[3:]) != 1:
            raise InputError(
                f"{where} is {shape_text(shape)}. Give a single volume, with the number of its "
                "parcel in each voxel."
            )
        check_dense(shape, where)
        affine, surface_affine = _affines(image, where)
        labels = _whole(np.array(image.dataobj).reshape(shape[:3]), where)
    keys = np.unique(labels[labels > 0]).tolist()
    if not keys:
        raise InputError(f"{where} has no parcel: no voxel is above 0. Give another atlas.")
    if len(keys) > 50 and np.abs(np.linalg.det(affine)) < 0.002**3 and _is_grainy(labels):
        raise InputError(
            f"{where} looks like an image, not an atlas: most neighbouring voxels differ. Give "
            "a segmentation, such as aparc+aseg.mgz."
        )
    names, notes = _names(file, keys, table)
    return AtlasVolume(where, labels, names, affine, surface_affine, notes)


def _affines(image: Any, where: str) -> tuple[Array, Array | None]:
    header, unit, surface = image.header, 1e-3, None
    placed = np.isfinite(image.affine).all() and np.linalg.det(image.affine) != 0
    if hasattr(header, "get_vox2ras_tkr"):
        surface = np.diag([unit, unit, unit, 1]) @ header.get_vox2ras_tkr()
    else:
        placed = placed and bool(header["sform_code"] or header["qform_code"])
        unit = {"meter": 1.0, "micron": 1e-6}.get(header.get_xyzt_units()[0], unit)
    if not placed:
        raise InputError(
            f"{where} does not say where its voxels lie. Save it with the affine of its MRI."
        )
    return np.diag([unit, unit, unit, 1]) @ image.affine, surface


def _whole(values: np.ndarray, where: str) -> np.ndarray:
    """The labels as integers. A scale factor in the file may have left them a little off."""
    if values.dtype.kind in "iu":
        return values
    if values.dtype.kind == "f":
        values = np.nan_to_num(values, copy=False, posinf=0.5, neginf=0.5)
        rounded = np.rint(values)
        if np.abs(values - rounded).max() < 0.01 and np.abs(rounded).max() < 2**31:
            return rounded.astype(np.int32)
    raise InputError(
        f"{where} holds fractions, as a map of probabilities or an interpolated atlas does. Give "
        "whole numbers, and resample an atlas by its nearest neighbour."
    )


def _is_grainy(labels: np.ndarray) -> bool:
    middle = labels[:, :, ::4]
    filled = middle[1:] > 0
    return bool(np.sum(filled & (middle[1:] == middle[:-1])) < 0.4 * filled.sum())


def _names(
    file: Path, keys: list[int], table: PathLike | None
) -> tuple[dict[int, str], tuple[str, ...]]:
    stem = re.sub(r"\.(mg[zh]|nii(\.gz)?)$", "", file.name, flags=re.I)
    beside = [f"{stem}.tsv", *["dseg.tsv"] * stem.endswith("_dseg")]
    table = table or next((one for one in map(file.with_name, beside) if one.is_file()), None)
    known, notes = read_label_table(table) if table else _freesurfer_names(stem, keys), []
    unnamed = [str(key) for key in keys if key not in known]
    if table and len(unnamed) == len(keys):
        raise InputError(
            f"{table} names none of the parcels in {file}, which are {listing(unnamed, 3)}. Give "
            "this atlas's own table."
        )
    if table and unnamed:
        notes.append(f"{table} has no names for the parcels {listing(unnamed)}.")
    elif unnamed:
        notes.append(f"The parcels of {file} go by their numbers. {stem}.tsv could name them.")
    names = {key: known.get(key, str(key)) for key in keys}
    uses = Counter(names.values())
    return {k: f"{name} ({k})" if uses[name] > 1 else name for k, name in names.items()}, (*notes,)


def _freesurfer_names(stem: str, keys: list[int]) -> dict[int, str]:
    """FreeSurfer's table, if the file's name or its numbers say so and the table knows them."""
    if not _FREESURFER.search(stem) and (_NO_LONGER_USED & {*keys} or _WHITE_MATTER - {*keys}):
        return {}
    try:
        numbers = import_mne().read_freesurfer_lut()[0]
    except ImportError:
        return {}
    names = {int(key): name for name, key in numbers.items()}
    return names if sum(key in names for key in keys) >= 0.9 * len(keys) else {}

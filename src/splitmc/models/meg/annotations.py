"""FreeSurfer's .annot and GIFTI's .label.gii, through nibabel: a label for every vertex."""

import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from splitmc._types import Indices
from splitmc.errors import InputError
from splitmc.files.paths import PathLike, existing_file, has_suffix, reading
from splitmc.models.meg.inputs import listing

_SIDES = (r"(^|[-_. ])(lh|l|left)[-_. ]", r"(^|[-_. ])(rh|r|right)[-_. ]")


@dataclass(frozen=True)
class Annotation:
    """One hemisphere's parcels.

    Attributes:
        labels: For each vertex an index into `names`, or −1.
        side: 0 for left and 1 for right, where the file or its name tells.
    """

    where: str
    names: list[str]
    labels: Indices
    side: int | None
    notes: tuple[str, ...] = ()


def is_annotation(source: Any) -> bool:
    return has_suffix(source, (".annot", ".gii"))


def read_annotation(path: PathLike, corrected: bool = True) -> Annotation:
    file = existing_file(path, "parcels")
    read = _read_gifti if file.suffix.lower() == ".gii" else _read_annot
    with reading(file, "an annotation"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        values, table, structure = read(file)
    codes, inverse = np.unique(values, return_inverse=True)
    notes: tuple[str, ...] = ()
    if read is _read_gifti and corrected:
        table, notes = _completed(table, [int(code) for code in codes if code > 0], file)
    names = list(dict.fromkeys(table.values()))
    used = [table[code] for code in codes.tolist() if table.get(code)]
    if shared := sorted({name for name in used if used.count(name) > 1}):
        notes += (f"Parcels of {file} that share a name count as one: {listing(shared)}.",)
    labels = np.array([names.index(table[c]) if c in table else -1 for c in codes.tolist()])
    side = {"CortexLeft": 0, "CortexRight": 1}.get(structure)
    named = [i for i in (0, 1) if re.search(_SIDES[i], file.name.lower())]
    if side is None and len(named) == 1:
        side = named[0]
    return Annotation(f"{file} (parcels)", names, labels[inverse], side, notes)


def _completed(
    table: dict[int, str], keys: list[int], file: Path
) -> tuple[dict[int, str], tuple[str, ...]]:
    """Keys go by their numbers where their names are empty, or the table has none of them."""
    lacking = [key for key in keys if key not in table]
    unnamed = keys if lacking == keys else [key for key in keys if table.get(key) == ""]
    notes = []
    if unnamed:
        numbers = listing(list(map(str, unnamed)))
        notes.append(f"The table of {file} has no names for {numbers}, which go by their numbers.")
    if lacking and lacking != keys:
        numbers = listing(list(map(str, lacking)))
        notes.append(f"The table of {file} lacks the keys {numbers}, whose vertices are left out.")
    return table | {key: str(key) for key in unnamed}, (*notes,)


def _read_annot(file: Path) -> tuple[np.ndarray, dict[int, str], str]:
    """Vertices carry their parcel's colour, which the table turns into a name."""
    from nibabel.freesurfer import read_annot

    with file.open("rb") as stream:
        vertices = int.from_bytes(stream.read(4))
    if not 0 < 8 * vertices < file.stat().st_size:
        raise InputError(
            f"{file} (parcels) is truncated, or is no FreeSurfer annotation. Copy it again."
        )
    values, colours, names = read_annot(file, orig_ids=True)
    if len(colours) > len(names):  # The table's numbering has gaps.
        colours = colours[colours.any(axis=1)]
    table: dict[int, str] = {}
    for code, name in zip(colours[:, 4].tolist(), names[-len(colours) :], strict=True):
        table.setdefault(code, bytes(name).decode(errors="replace"))
    return values, table, ""


def _read_gifti(file: Path) -> tuple[np.ndarray, dict[int, str], str]:
    from nibabel.gifti import GiftiImage

    image = GiftiImage.from_bytes(file.read_bytes())
    table = {int(label.key): getattr(label, "label", "") for label in image.labeltable.labels}
    if not table or len(image.darrays) != 1 or np.squeeze(image.darrays[0].data).ndim != 1:
        raise InputError(
            f"{file} (parcels) must hold a table of labels and one label for each vertex. Give "
            "the .label.gii file of a single atlas."
        )
    array, key = image.darrays[0], "AnatomicalStructurePrimary"
    return np.ravel(array.data), table, image.meta.get(key) or array.meta.get(key, "")

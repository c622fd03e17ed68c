"""An atlas as a plain array: one label for each source."""

from typing import Any

import numpy as np

from splitmc._types import Indices
from splitmc.errors import InputError
from splitmc.files.arrays import dense_numbers
from splitmc.files.limits import shape_text
from splitmc.models.meg.from_arrays import Variables
from splitmc.problems.validation import own_shape

_LABELS = ("labels", "parcels", "groups")


def read_source_labels(stored: Variables) -> tuple[int, list[tuple[Any, Indices]]]:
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
    if len(own_shape(labels.shape)) > 1:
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

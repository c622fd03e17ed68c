"""What a result holds besides draws, and the names that it gives to draws."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from splitmc.results.contents import Group, Variable

Frame = dict[str, Any]
"""Plain values and arrays, so that a checkpoint can be read without the problem."""


def variable(frame: Frame, field: str, values: Any, front: tuple[str, ...] = ()) -> Variable:
    """Values in the shape of a field, behind the dimensions `front`."""
    dims = frame["dims"].get(field)
    if dims is None:
        dims = [f"{field}_dim_{axis}" for axis in range(len(values.shape) - len(front))]
    return [*front, *dims], values, unit_of(frame, field)


def with_coordinates(frame: Frame, group: Group, own: Mapping[str, Any] | None = None) -> Group:
    """The group with labels along its dimensions: the layout's, `own`, or numbers from 0."""
    labels = {**frame["coords"], **(own or {})}
    coordinates: Group = {}
    for dims, values, _ in group.values():
        for dim, length in zip(dims, values.shape, strict=True):
            numbers = labels[dim] if dim in labels else np.arange(length)
            coordinates[dim] = ([dim], numbers, unit_of(frame, dim))
    return coordinates | group


def unit_of(frame: Frame, name: str) -> dict[str, str]:
    return {"units": frame["units"][name]} if name in frame["units"] else {}

"""A result before it is written."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

Variable = tuple[list[str], Any, dict[str, str]]
"""Dimensions, values and attributes."""

Group = dict[str, Variable]


@dataclass(frozen=True)
class Stored:
    """Stands for the values of a variable whose draws come `at_once` at a time."""

    shape: tuple[int, ...]
    dtype: np.dtype
    at_once: int


@dataclass(frozen=True)
class Contents:
    """The attributes and groups of a result.

    Attributes:
        rows: For a group's name, its `Stored` variables block by block: the chain, the place along
            the draws, and records with a field for each variable.
    """

    attrs: dict[str, Any]
    groups: dict[str, Group]
    group_attrs: dict[str, dict[str, Any]]
    rows: Callable[[str], Iterator[tuple[int, slice, np.ndarray]]]

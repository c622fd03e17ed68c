"""How a problem's unknowns appear in a result. Models fill this in, and the driver reads it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from splitmc._types import Array

Entries = dict[str, tuple[tuple[str, ...], Any]]
"""For `Layout.constants` and `Layout.scenery`: name -> (dimensions, values)."""


@dataclass(frozen=True)
class Measurements:
    """The data as the user knows them, for a problem whose `b` is a transform of them."""

    observed: Array
    predict: Callable[[Array], Array]
    label: str


@dataclass(frozen=True)
class Layout:
    """Names, dimensions and constants for the result file.

    Attributes:
        model: Picks the result's view. Empty for a plain problem, whose `kind` is then stored.
        fields: Maps a kernel's variables (`x`, and `theta` where there is one) to the result's.
            Every array has one leading axis of draws. None keeps the kernel's variables.
        dims: The dimensions of each field, after chain and draw.
        coords: Labels along those dimensions.
        units: The unit of each field or constant that has one.
        summary_only: Fields too large for `posterior`. They go to `summary`, and a few hundred
            of their draws to `source_draws`.
        unordered: Fields of which only those few hundred draws are kept, and no summary.
        averaged: Fields of a Markov chain of which only the mean is kept, under their own names.
        constants: The `constant_data` group: name -> (dimensions, values).
        scenery: More of that group, which only serves pictures and exports. A run resumes even
            if it has changed.
        settings: The model's settings, as JSON-compatible values.
        facts: Lines for the summary, as label -> text with its unit.
        notes: Sentences about the input that the user should read.
        warnings: Sentences that cast doubt on the result. The verdict repeats them.
        measurements: What to show as data against prediction, if not `b` itself. They then stand
            for the data in the signature too, and `b` may be in any orthonormal basis.
        align: Where rounding decides the signs in `b`: takes on those of a stored `b`.
        earlier: Builds the problem as earlier releases did, for a run that one of them began.
    """

    model: str = ""
    fields: Callable[[dict[str, Array]], dict[str, Array]] | None = None
    dims: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    coords: Mapping[str, Any] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    summary_only: tuple[str, ...] = ()
    unordered: tuple[str, ...] = ()
    averaged: tuple[str, ...] = ()
    constants: Mapping[str, tuple[tuple[str, ...], Any]] = field(default_factory=dict)
    scenery: Mapping[str, tuple[tuple[str, ...], Any]] = field(default_factory=dict)
    settings: Mapping[str, Any] = field(default_factory=dict)
    facts: Mapping[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    measurements: Measurements | None = None
    align: Callable[[Array], None] | None = None
    earlier: Callable[[], Any] | None = None


def with_notes(layout: Layout, *notes: str) -> Layout:
    """A copy with these after its own notes."""
    return replace(layout, notes=(*layout.notes, *notes))


def with_background(
    shown: Callable[[Array], tuple[Array, Array]], variables: dict[str, Array]
) -> dict[str, Array]:
    """A result's fields, where `shown` gives each draw's field and its background."""
    return dict(zip(("x", "background"), shown(variables["x"]), strict=True))

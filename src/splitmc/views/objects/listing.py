"""The objects in words and numbers: for the summary, the page and the exports."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from splitmc._types import Array
from splitmc.errors import significant
from splitmc.reports.view import Arrays
from splitmc.results.reading import Result
from splitmc.views.counts import count_chances, counts_in_words
from splitmc.views.objects.catalogue import LEAST_PROBABILITY, Found, catalogue

if TYPE_CHECKING:
    from splitmc.reports.tiles import Block, Picture

_FIGURES = ("x", "y", "area", "contrast")


class Terms(NamedTuple):
    """A model's words for a low and a high object, and a unit of length with its `factor`."""

    kinds: tuple[str, str] = ("low", "high")
    unit: str = ""
    factor: float = 1.0


def rows(result: Result, terms: Terms) -> list[tuple[str, str]]:
    """For the summary."""
    found = [("Number of objects", _counts(result))]
    for number, entry in enumerate(catalogue(result), 1):
        _, kind, probability, x, y, area, contrast = _cells(number, entry, terms)
        found.append((f"Object {number}", f"{kind}, with probability {probability}"))
        found += [("  centre", f"x {x}, y {y}"), ("  area", area), ("  contrast", contrast)]
    return found


def block(result: Result, terms: Terms, bundle: "Picture") -> "Block":
    from splitmc.reports.tiles import Block, TextTable

    head = ("", "Kind", "Probability", "Centre, x", "Centre, y", "Area", "Contrast")
    cells = [_cells(number, entry, terms) for number, entry in enumerate(catalogue(result), 1)]
    text = (
        f"The number of objects is {_counts(result)}. Each line is one object in one draw: blue if "
        f"it is {terms.kinds[0]}, and red if {terms.kinds[1]}. "
    )
    if not cells:
        return Block(
            "Objects", f"{text}None reaches a probability of {LEAST_PROBABILITY}.", [bundle]
        )
    text += (
        "The table has medians and 90 % intervals, given that the object is there. Its contrast is "
        "the factor by which it differs from the background."
    )
    return Block("Objects", text, [bundle, TextTable(head, cells, 12, 2)])


def arrays(result: Result) -> Arrays:
    entries = catalogue(result)
    figures = {name: [getattr(entry, name) for entry in entries] for name in _FIGURES}
    return {
        "object_count_probability": count_chances(result, "object_count"),
        "object_probability": np.array([entry.probability for entry in entries]),
        **{f"object_{name}": np.reshape(values, (-1, 3)) for name, values in figures.items()},
    }


def _counts(result: Result) -> str:
    return counts_in_words(count_chances(result, "object_count"))


def _cells(number: int, entry: Found, terms: Terms) -> tuple[str, ...]:
    digits = max(0, 2 - int(np.floor(np.log10(terms.factor * abs(entry.area[1]) ** 0.5))))

    def interval(points: Array, show: Callable[[float], str], unit: str = "") -> str:
        low, median, high = map(show, points)
        return f"{median} {unit}".strip() + f" ({low} to {high})"

    def rounded(count: int) -> Callable[[float], str]:
        return lambda value: f"{significant(value, count):g}"

    return (
        str(number),
        terms.kinds[entry.high],
        f"{entry.probability:.2f}",
        *(interval(terms.factor * v, f"{{:.{digits}f}}".format, terms.unit) for v in entry[1:3]),
        interval(terms.factor**2 * entry.area, rounded(3), terms.unit and f"{terms.unit}²"),
        interval(entry.contrast if entry.high else 1 / entry.contrast[::-1], rounded(2)),
    )

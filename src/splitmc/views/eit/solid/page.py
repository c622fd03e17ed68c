"""What the page of any 3-D run begins with."""

from collections.abc import Iterator, Sequence

import numpy as np

from splitmc._types import Array
from splitmc.reports import style
from splitmc.reports.player import ColourScale, Stroke
from splitmc.reports.slicer import Layer, slicer
from splitmc.reports.tiles import Block, TextTable
from splitmc.results.reading import Result
from splitmc.views.eit import lattice, percent, rim
from splitmc.views.eit.geometry import is_body
from splitmc.views.eit.peaks import strongest
from splitmc.views.eit.slices import focus
from splitmc.views.images import finite

_SIDES = (("right", "left"), ("back", "front"))
_CHANCES = [(p, f"{p:g}") for p in (0, 0.25, 0.5, 0.75, 1)]


def slices(
    result: Result, heading: str, change: Array, spread: Array, chances: Sequence[tuple[str, Array]]
) -> Iterator[Block]:
    """For the mean and the spread of a change of log conductivity, and some probabilities."""
    span, top = (max(float(np.abs(finite(values)).max()), 1e-6) for values in (change, spread))
    scales = [
        percent.change_scale(span),
        percent.spread_scale(top),
        *[ColourScale(style.PROBABILITY, 0, 1, "Probability", _CHANCES)] * len(chances),
    ]
    named = [("Posterior mean", change), ("Posterior standard deviation", spread), *chances]
    layers = [
        Layer(title, lattice.volume(result, values), scale)
        for (title, values), scale in zip(named, scales, strict=True)
    ]
    marks = list(map(Stroke, result.constant("electrodes"), rim.inks(result)))
    tile = slicer(layers, lattice.bounds(result), focus(result), marks, _SIDES * is_body(result))
    text = (
        "Move the slices with the sliders, or click on one. They begin at the strongest change. "
        "Blue conducts less, and red more. Electrodes that a slice meets are bold and numbered."
    )
    yield Block(heading, text, [tile])
    rows = [
        (
            f"{percent.of_log(peak.height):+,.1f} %",
            *(
                f"{at:.1f} ({a:.1f} to {b:.1f})"
                for at, (a, b) in zip(100 * peak.place, 100 * peak.reach, strict=True)
            ),
        )
        for peak in strongest(result, change)
    ]
    yield Block(
        "The strongest changes",
        "The peaks of the mean that are at least half as high as the highest. In brackets is how "
        "far each reaches at half its height: a small object may lie anywhere in there, and its "
        "true contrast is then far higher. Check the probabilities before you trust a peak.",
        [TextTable(("Change", "x (cm)", "y (cm)", "z (cm)"), rows)],
    )

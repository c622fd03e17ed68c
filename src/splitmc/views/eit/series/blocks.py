"""What the page says of a series."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from splitmc.diagnostics.findings import counted
from splitmc.reports.tiles import Block, TextTable, picture
from splitmc.results.reading import Result
from splitmc.views.eit import lattice, rim
from splitmc.views.eit.geometry import is_body
from splitmc.views.eit.series import breaths, curves, frames, pictures
from splitmc.views.eit.view import ABOUT_DRAWS
from splitmc.views.images import ImageView

_DRAWS_SHOWN = 3
_STRIP = 8
_OPEN_SIGN = "A probability near one half means that the data leave the sign open."
_BY_BREATH = {
    "Size": {"size": ""},
    "Right and left share": {"share_right": "Right", "share_left": "Left"},
    "Front and back share": {"share_front": "Front", "share_back": "Back"},
}


def of_series(view: ImageView) -> Iterator[Block]:
    result = view.result
    yield _recording(result)
    images = view.pictures(["mean", "std", "p_fall"], 4, 3.0)
    if breaths.found(result):
        yield Block(
            "Tidal image",
            "The change from the start to the end of inspiration, averaged over "
            f"{counted(len(result.constant('breath_frames')), 'breath')}. Where air comes in, the "
            f"conductivity falls. {_OPEN_SIGN}",
            images,
        )
        yield from _ventilation(result)
    else:
        none = "No breaths were found, so there is no tidal image and there are no shares. "
        yield Block(
            "The frame that changed most",
            f"{none * is_body(result)}This is frame {frames.peak(result) + 1}. {_OPEN_SIGN}",
            images,
        )
        yield _strip(
            result, "Through the recording", "Evenly spaced", frames.spaced(result, _STRIP)
        )
    yield Block(
        f"Posterior draws of the {breaths.main_title(result)}",
        ABOUT_DRAWS,
        view.pictures(["draw"], 4, 3.0, min(_DRAWS_SHOWN, result.chains * result.draws)),
    )


def _recording(result: Result) -> Block:
    air = ", as with more air," if is_body(result) else ","
    text = (
        "All frames share one colour scale for the change from the reference: blue conducts "
        f"less{air} and red more. The curve is that change averaged over the domain. Click on it, "
        "or use the arrow keys."
    )
    if lost := int(np.count_nonzero(~frames.used(result))):
        text += f" It marks the {counted(lost, 'frame')} left out."
    return Block("The recording", rim.caption(result, text), [pictures.film(result)])


def _ventilation(result: Result) -> Iterator[Block]:
    marks, together = result.constant("breath_frames"), breaths.together(result)
    rows = []
    for name, label in breaths.LABELS.items():
        low, median, high = 100 * together[name]
        rows.append((label, f"{median:.1f} %", f"{low:.1f} to {high:.1f} %"))
    pace = "" if (rate := breaths.rate(result)) is None else f", at {rate:.1f} a minute"
    head = ("Median", "90 % interval")
    yield Block(
        "Ventilation",
        f"{counted(len(marks), 'breath')}{pace}. The shares divide the tidal image between the "
        "subject's right and left, and between front and back. The centre is measured across the "
        "body's width from the subject's right, and across its depth from the front.",
        [TextTable(("", *head), part, 6) for part in (rows[:4], rows[4:])],
    )
    yield Block(
        "Breath by breath",
        "The median and the 90 % interval of each breath.",
        [
            picture(curves.plot_breaths, result, title, names, columns=4, height=2.4)
            for title, names in _BY_BREATH.items()
        ],
    )
    start, _, end = marks[typical := breaths.typical(result)]
    shown = frames.between(start, end, _STRIP)
    which = f"Breath {typical + 1}, whose size is the median. Its"
    yield _strip(result, "Through one breath", which, shown[frames.used(result)[shown]])


def _strip(result: Result, heading: str, which: str, shown: np.ndarray) -> Block:
    tile = picture(pictures.plot_strip, result, shown, columns=12, height=1.7)
    text = f"{which} frames show the change from the reference, each above its number."
    text += " They are slices at half the height." * lattice.is_solid(result)
    return Block(heading, text, [replace(tile, title=heading) if tile.png else tile])

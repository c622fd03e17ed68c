"""What the page of an MEG run shows under any prior: the sources' places, and the sensors."""

from collections.abc import Iterator

import numpy as np

from splitmc.reports.tiles import Block, picture
from splitmc.results.reading import Result
from splitmc.views.groups.figures import NOTABLE
from splitmc.views.meg import cortex, sensors, slices
from splitmc.views.meg.maps import has_grid, has_mesh, has_surface, on_grid, pictured_map
from splitmc.views.meg.sources import is_placed


def places(result: Result) -> Iterator[Block]:
    """The surface and the slices, and dots if those leave any source out."""
    shown = pictured_map(result)
    colour = f"Colour gives the {shown.label.lower()}, and grey means less than {NOTABLE}."
    stars = " Stars mark the true dipoles." * result.has("constant_data", "true_sources")
    drawn = np.zeros(len(shown.values), dtype=bool)
    if has_mesh(result):
        drawn |= result.constant("source_hemisphere") >= 0 if has_surface(result) else True
        yield Block(
            "The cortex",
            f"{colour} The surface is inflated: gyri are light and sulci dark.{stars}",
            [picture(cortex.plot_cortex, result, "all", columns=12, height=cortex.ALL_INCHES)],
        )
    if has_grid(result):
        drawn |= on_grid(result)
        rows = min(3, len(slices.peaks_of(result)))
        yield Block(
            "The volume",
            f"{colour} Each row of slices cuts one peak. The subject's left is on the left.",
            [picture(slices.plot_slices, result, top=rows, columns=12, height=slices.inches(rows))],
        )
    if not drawn.all() and is_placed(result):
        yield Block(
            "All sources" if drawn.any() else "The cortex",
            f"{colour} Sources in folds and on the inner face show through.{stars}",
            [
                picture(cortex.draw_cortex, result, view, dots=True, columns=4)
                for view in ("left", "top", "right")
            ],
        )


def at_sensors(result: Result) -> Iterator[Block]:
    if not sensors.has_sensors(result):
        return
    rows = sensors.rows_of(result)
    text = (
        f"{sensors.caption(result)}. A residual with a pattern of its own points to a source that "
        "the fit lacks."
    )
    if any(row.places is not None for row in rows):
        text += " The head is seen from above, with the nose at the top."
    if any(row.combined for row in rows):
        text += " Sensors that share a place are shown as their root mean square (RMS)."
    columns = 6 if len(rows) > 1 else 9
    tiles = [
        picture(sensors.draw_rows, [row], row.title, columns=columns, height=0.37 * columns)
        for row in rows
    ]
    yield Block("At the sensors", text, tiles)

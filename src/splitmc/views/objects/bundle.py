"""The outlines of many draws, in one picture."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.patches import Polygon

from splitmc._types import Array
from splitmc.reports import style
from splitmc.results.reading import Result
from splitmc.views.objects.catalogue import catalogue, drawn

_DRAWS = 60


def draw_bundle(ax: Axes, result: Result, wall: Array) -> None:
    """With the numbers that the objects have in the list."""
    ax.add_patch(Polygon(wall, facecolor="#f4f4f4", edgecolor=style.GREY, linewidth=0.6))
    draws, draw, curves, contrast = drawn(result)
    shown = np.isin(draw, np.linspace(0, draws - 1, _DRAWS).round())
    lines = list(np.stack([curves.real, curves.imag], axis=-1)[shown])
    inks = np.where(contrast[shown] > 1, style.HIGH, style.LOW).tolist()
    ax.add_collection(
        PolyCollection(lines, facecolors="none", edgecolors=inks, linewidths=0.5, alpha=0.35)
    )
    for number, entry in enumerate(catalogue(result), 1):
        ax.text(entry.x[1], entry.y[1], str(number), weight="bold", ha="center", va="center")
    ax.autoscale_view()
    ax.set_aspect("equal")

"""Changes of log conductivity, shown in per cent."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.ticker import MaxNLocator

from splitmc.errors import significant
from splitmc.reports import style
from splitmc.reports.player import ColourScale

WEAK = 1.5
"""The factor below which a change reads better in per cent."""

Ticks = list[tuple[float, str]]


def of_log(change: Any) -> Any:
    return 100 * np.expm1(change)


def limits(contrast: float) -> tuple[str, str]:
    """How far that factor reaches below and above the background."""
    return f"{100 * (1 - 1 / contrast):.3g} %", f"{100 * (contrast - 1):.3g} %"


def change_ticks(span: float) -> Ticks:
    """Round percentages among the logarithms from −`span` to `span`."""
    if span < np.log(WEAK):
        shown = _round_values(of_log(-span), of_log(span))
    else:
        factors = [significant(f, 2) for f in np.exp(min(span, 12) * np.linspace(-0.9, 0.9, 5))]
        shown = [100 * (factor - 1) for factor in factors]
    return [(float(np.log1p(v / 100)), f"{v:+g}".replace("-", "−") if v else "0") for v in shown]


def spread_ticks(top: float) -> Ticks:
    """The same for a relative standard deviation from 0 to `top`."""
    return [(v / 100, f"{v:g}") for v in _round_values(0, 100 * top)]


def _round_values(low: float, high: float) -> list[float]:
    values = MaxNLocator(7, steps=[1, 2, 5, 10]).tick_values(low, high)
    return [round(float(v), 12) for v in values if low <= v <= high]


def bar(ax: Axes, colours: ScalarMappable, label: str, ticks: Ticks, extend: str) -> None:
    set_ticks(style.colour_bar(ax, colours, label, extend=extend), ticks)


def set_ticks(drawn: Colorbar, ticks: Sequence[tuple[float, str]]) -> None:
    drawn.set_ticks([place for place, _ in ticks], labels=[text for _, text in ticks])


def change_scale(span: float) -> ColourScale:
    return ColourScale(
        style.DIVERGING, -span, span, "Change of conductivity (%)", change_ticks(span)
    )


def spread_scale(top: float) -> ColourScale:
    return ColourScale(style.SPREAD, 0, top, "% of the conductivity", spread_ticks(top))

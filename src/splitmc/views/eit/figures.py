"""Pictures of a tank."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection, PolyCollection
from matplotlib.colors import ListedColormap, LogNorm, Normalize

from splitmc.reports import style
from splitmc.results import quantities
from splitmc.results.reading import Result, remembered
from splitmc.views.eit import geometry
from splitmc.views.eit.inclusions import background, inclusions
from splitmc.views.images import finite, values_of

_CLASSES = {"background": "#dddcdc", "resistive": "#3b4cc0", "conductive": "#b40426"}


@remembered
def _log_span(result: Result, prior: bool) -> float:
    """How far the colours reach from the background, as a logarithm.

    One scale serves the mean, the draws, the estimates and the truth, and another the prior.
    """

    def reach(quantity: str, share: float, index: int = 0) -> float:
        values = values_of(result, "conductivity", quantity, index)
        if values is None:
            return 0
        with np.errstate(all="ignore"):
            logs = np.log(values / _background(result, quantity, index))
        return float(np.quantile(np.abs(finite(logs)), share))

    if prior:
        count = len(quantities.prior_draws(result, "conductivity"))
        return max(0.05, *(reach("prior", 0.99, index) for index in range(count)))
    return max(0.05, reach("mean", 0.995), reach("draw", 0.98), reach("truth", 0.995))


def _background(result: Result, quantity: str, index: int = 0) -> float:
    """The background that goes with a quantity: its own where it has one, or else the mean."""
    if "background" not in result.fields:
        return background(result, "mean")
    own = values_of(result, "background", quantity, index)
    return float(finite(values_of(result, "background", "mean") if own is None else own)[0])


def draw_conductivity(ax: Axes, result: Result, quantity: str, index: int) -> None:
    values = np.asarray(values_of(result, "conductivity", quantity, index))
    collar = 0.0 if quantity == "std" else _background(result, quantity, index)
    unit, scale = result.unit("conductivity"), 1
    if unit in ("S", "S/m") and _background(result, "mean") < 0.1:
        unit, scale = f"m{unit}", 1000
    if quantity == "std":
        low, high = np.quantile(finite(np.where(values > 0, values, np.nan)), [0.005, 0.995])
        low, high, cmap = max(low, high / 1e4), max(high, 1.1 * low), "cividis"
    else:
        centre = _background(result, "prior" if quantity == "prior" else "mean", index)
        factor = np.exp(_log_span(result, quantity == "prior"))
        low, high, cmap = centre / factor, centre * factor, style.DIVERGING
    shown = np.clip(geometry.with_collar(result, values, collar), low, high)
    drawn = _draw_tank(ax, result, shown, cmap=cmap, norm=LogNorm(low, high))
    bar = style.colour_bar(ax, drawn, style.with_unit("Conductivity", unit), extend="both")
    ticks = np.geomspace(low, high, 5)
    digits = 2 if high > 2 * low else 3
    bar.set_ticks(ticks.tolist(), labels=[f"{float(f'{t:.{digits}g}'):g}" for t in scale * ticks])
    bar.minorticks_off()


def draw_probability(ax: Axes, result: Result, quantity: str, contrast: float) -> None:
    values = geometry.with_collar(result, inclusions(result, contrast)[quantity], 0)
    drawn = _draw_tank(ax, result, values, cmap=style.PROBABILITY, norm=Normalize(0, 1))
    beyond = "< background /" if quantity == "p_resistive" else "> background ×"
    style.colour_bar(ax, drawn, f"P(σ {beyond} {contrast:.3g})")


def draw_classes(ax: Axes, result: Result, quantity: str, contrast: float) -> None:
    colours: dict[str, Any] = {
        "cmap": ListedColormap(list(_CLASSES.values())),
        "norm": Normalize(-0.5, 2.5),
    }
    classes = inclusions(result, contrast)
    values = geometry.with_collar(result, classes["segmentation"], 0)
    if quantity == "true_segmentation":
        values = np.zeros_like(values)
        objects = np.ma.masked_equal(result.constant(quantity), 0)
        extent = tuple(result.constant("bounds"))
        ax.imshow(objects, extent=extent, origin="upper", zorder=1.5, **colours)
    bar = style.colour_bar(ax, _draw_tank(ax, result, values, **colours), "")
    bar.set_ticks([0, 1, 2], labels=list(_CLASSES), rotation=90, va="center")


@remembered
def _outlines(result: Result) -> Any:
    """The paths of a tank's triangles, which take longer to make than to draw."""
    corners: Any = result.constant("nodes")[geometry.tank_triangles(result)]
    return PolyCollection(corners).get_paths()


def _draw_tank(ax: Axes, result: Result, values: np.ndarray, **colours: Any) -> PathCollection:
    """The triangles in their colours, and around them the numbered electrodes."""
    drawn = PathCollection(
        _outlines(result), array=values, antialiased=False, linewidths=0, in_layout=False, **colours
    )
    ax.add_collection(drawn, autolim=False)

    ends = result.constant("electrodes")
    inks = [style.INK if used else style.GREY for used in result.constant("electrode_used")]
    ax.add_collection(LineCollection(list(ends), colors=inks, linewidths=2.5))
    low, high = result.constant("nodes").min(axis=0), result.constant("nodes").max(axis=0)
    size, middles = (high - low).max(), ends.mean(axis=1)
    outward = middles - (low + high) / 2
    places = middles + 0.055 * size * outward / np.linalg.norm(outward, axis=1, keepdims=True)
    for i in range(0, len(ends), -(-len(ends) // 40)):
        x, y = places[i]
        ax.text(
            x, y, str(i + 1), color=inks[i], size=6.5, ha="center", va="center", in_layout=False
        )
    low, high = low - 0.09 * size, high + 0.09 * size
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    ax.set_axis_off()
    return drawn

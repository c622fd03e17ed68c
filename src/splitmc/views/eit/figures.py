"""Pictures of a tank."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PathCollection, PolyCollection
from matplotlib.colors import ListedColormap, LogNorm, Normalize

from splitmc.errors import significant
from splitmc.reports import style
from splitmc.results import quantities
from splitmc.results.reading import Result, remembered
from splitmc.views.eit import geometry, lattice, percent, rim, slices
from splitmc.views.eit.inclusions import background, inclusions, relative_std
from splitmc.views.images import finite, values_of

_CLASSES = {"background": "#dddcdc", "resistive": style.LOW, "conductive": style.HIGH}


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

    least = float(np.clip(np.log(result.constant("contrast").item()), 0.001, 0.05))
    if prior:
        count = len(quantities.prior_draws(result, "conductivity"))
        return max(least, *(reach("prior", 0.99, index) for index in range(count)))
    return max(least, reach("mean", 0.995), reach("draw", 0.98), reach("truth", 0.995))


def _background(result: Result, quantity: str, index: int = 0) -> float:
    """The background that goes with a quantity: its own where it has one, or else the mean."""
    if "background" not in result.fields:
        return background(result, "mean")
    own = values_of(result, "background", quantity, index)
    return float(finite(values_of(result, "background", "mean") if own is None else own)[0])


def draw_conductivity(ax: Axes, result: Result, quantity: str, index: int) -> None:
    values = np.asarray(values_of(result, "conductivity", quantity, index))
    if _is_weak(result, quantity):
        return _draw_change(ax, result, values, quantity, index)
    collar = 0.0 if quantity == "std" else _background(result, quantity, index)
    unit, scale = result.unit("conductivity"), 1
    if unit in ("S", "S/m") and _background(result, "mean") < 0.1:
        unit, scale = f"m{unit}", 1000
    if quantity == "std":
        low, high = np.quantile(finite(np.where(values > 0, values, np.nan)), [0.005, 0.995])
        low, high, cmap = max(low, high / 1e4), max(high, 1.1 * low), style.SPREAD
    else:
        centre = _background(result, "prior" if quantity == "prior" else "mean", index)
        factor = np.exp(_log_span(result, quantity == "prior"))
        low, high, cmap = centre / factor, centre * factor, style.DIVERGING
    shown = np.clip(geometry.with_collar(result, values, collar), low, high)
    drawn = _draw_tank(ax, result, shown, cmap=cmap, norm=LogNorm(low, high))
    bar = style.colour_bar(ax, drawn, style.with_unit("Conductivity", unit), extend="both")
    ticks = np.geomspace(low, high, 5)
    digits = 2 if high > 2 * low else 3
    bar.set_ticks(ticks.tolist(), labels=[f"{significant(t, digits):g}" for t in scale * ticks])
    bar.minorticks_off()


def _is_weak(result: Result, quantity: str) -> bool:
    """Whether the changes are so small that they read best in per cent of the background."""
    weak = result.constant("contrast").item() < percent.WEAK
    return weak and _log_span(result, quantity == "prior") < np.log(percent.WEAK)


def _draw_change(ax: Axes, result: Result, values: np.ndarray, quantity: str, index: int) -> None:
    if quantity == "std":
        shown = geometry.with_collar(result, relative_std(result), 0)
        top = float(np.quantile(finite(shown), 0.995)) or 1e-3
        drawn = _draw_tank(ax, result, shown, cmap=style.SPREAD, norm=Normalize(0, top))
        percent.bar(ax, drawn, "% of the background", percent.spread_ticks(top), "max")
    else:
        logs = np.log(values / _background(result, quantity, index))
        span, shown = _log_span(result, quantity == "prior"), geometry.with_collar(result, logs, 0)
        drawn = _draw_tank(ax, result, shown, cmap=style.DIVERGING, norm=Normalize(-span, span))
        percent.bar(ax, drawn, "Change from the background (%)", percent.change_ticks(span), "both")


def draw_probability(ax: Axes, result: Result, quantity: str, contrast: float) -> None:
    values = geometry.with_collar(result, inclusions(result, contrast)[quantity], 0)
    drawn = _draw_tank(ax, result, values, cmap=style.PROBABILITY, norm=Normalize(0, 1))
    if contrast < percent.WEAK:
        below, above = percent.limits(contrast)
        events = f"< background − {below}", f"> background + {above}"
    else:
        events = f"< background / {contrast:.3g}", f"> background × {contrast:.3g}"
    style.colour_bar(ax, drawn, f"P(σ {events[quantity != 'p_resistive']})")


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


def _draw_tank(ax: Axes, result: Result, values: np.ndarray, **colours: Any) -> ScalarMappable:
    """The triangles in their colours, and around them the numbered electrodes. Or three slices."""
    if lattice.is_solid(result):
        return slices.draw(ax, result, values, int(values.dtype.kind == "f"), **colours)
    drawn = PathCollection(
        _outlines(result), array=values, antialiased=False, linewidths=0, in_layout=False, **colours
    )
    ax.add_collection(drawn, autolim=False)
    rim.draw(ax, result, result.constant("nodes"))
    return drawn

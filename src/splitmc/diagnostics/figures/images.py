"""Pictures of a field that lives in a tank, on a grid or on a mesh."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PathCollection, PolyCollection
from matplotlib.colors import ListedColormap, LogNorm, Normalize

from splitmc._types import Array
from splitmc.diagnostics import geometry, quantities
from splitmc.diagnostics.figures import style
from splitmc.diagnostics.reading import Result, remembered
from splitmc.errors import InputError

_TITLES = {
    "mean": "Posterior mean",
    "std": "Posterior standard deviation",
    "q25": "Lower quartile",
    "median": "Posterior median",
    "q75": "Upper quartile",
    "truth": "Truth",
    "p_resistive": "Resistive inclusion",
    "p_conductive": "Conductive inclusion",
    "segmentation": "Most probable class",
    "true_segmentation": "True classes",
}
_CLASSES = {"background": "#dddcdc", "resistive": "#3b4cc0", "conductive": "#b40426"}


def image_quantities(result: Result) -> list[str]:
    """What `plot_image` can show of this run."""
    if geometry.layout_of(result) is None:
        return []
    name = result.main
    known = [*quantities.STATISTICS, "draw", *quantities.estimates(result, name)]
    if result.model == "eit":
        known += ["p_resistive", "p_conductive", "segmentation"]
    optional = {
        "prior": result.has("prior", name),
        "truth": result.has("constant_data", f"true_{name}"),
        "true_segmentation": result.has("constant_data", "true_segmentation"),
    }
    return known + [quantity for quantity, there in optional.items() if there]


def plot_image(
    run: Any,
    quantity: str = "mean",
    *,
    ax: Axes | None = None,
    index: int = 0,
    contrast: float | None = None,
) -> Axes:
    """Draw an EIT run, or a linear one with a grid or a mesh, as a picture with a colour bar.

    Args:
        run: A run or its path.
        quantity: "mean", "std", "q25", "median", "q75" or "draw"; where the run has them, "prior"
            (a prior draw), "map", "linearised" and "truth"; and for EIT "p_resistive",
            "p_conductive", "segmentation" and "true_segmentation".
        ax: Where to draw. By default, on a new figure.
        index: Which posterior or prior draw.
        contrast: The factor by which an inclusion differs from the background.
    """
    with style.canvas(run, ax) as (result, ax):
        known = image_quantities(result)
        if not known:
            raise InputError(f"{result.name} has no grid or mesh to draw on. Use plot_intervals.")
        if quantity not in known:
            raise InputError(f"quantity must be one of {', '.join(known)}, not {quantity!r}.")
        if result.model != "eit":
            _draw_field(ax, result, quantity, index)
        elif quantity.endswith("segmentation"):
            _draw_classes(ax, result, quantity, contrast)
        elif quantity.startswith("p_"):
            _draw_probability(ax, result, quantity, contrast)
        else:
            _draw_conductivity(ax, result, quantity, index)
        titles = _TITLES | {
            "draw": f"Posterior draw {index + 1}",
            "prior": f"Prior draw {index + 1}",
        }
        ax.set_title(titles.get(quantity) or style.estimate_name(quantity))
    return ax


def _values(result: Result, name: str, quantity: str, index: int = 0) -> Array | None:
    """None where the run does not have that quantity for that field."""
    if quantity in quantities.STATISTICS:
        return quantities.statistic(result, name, quantity)
    if quantity == "draw":
        return quantities.posterior_draw(result, name, index)
    if quantity == "prior":
        draws = quantities.prior_draws(result, name)
        if len(draws) and not 0 <= index < len(draws):
            raise InputError(f"index must lie between 0 and {len(draws) - 1}, not {index}.")
        return draws[index] if len(draws) else None
    if quantity == "truth":
        return quantities.truth(result, name)
    return quantities.estimates(result, name).get(quantity)


def _finite(*arrays: Array | None) -> Array:
    """The numbers among the arrays, or a single 1, so that a colour scale always exists."""
    values = np.concatenate([array.ravel() for array in arrays if array is not None])
    values = values[np.isfinite(values)]
    return values if values.size else np.ones(1)


def _draw_field(ax: Axes, result: Result, quantity: str, index: int) -> None:
    name = result.main
    values = np.asarray(_values(result, name, quantity, index))
    # The mean, the quartiles and the truth share one scale, so that they can be compared.
    shared = ("mean", *quantities.QUARTILES, "truth")
    others = [_values(result, name, q) for q in shared] if quantity in shared else []
    if quantity == "draw":
        others = [_values(result, name, "draw", i) for i in range(2)]
    span = _finite(values, *others)
    cmap = "cividis" if quantity == "std" else style.SEQUENTIAL
    colours: dict[str, Any] = {"cmap": cmap, "vmin": span.min(), "vmax": span.max()}
    drawn: ScalarMappable
    if geometry.layout_of(result) == "grid":
        placed = result.has("constant_data", "bounds")
        extent = tuple(result.constant("bounds")) if placed else None
        image = geometry.on_grid(result, values)
        drawn = ax.imshow(image, extent=extent, origin="upper", interpolation="nearest", **colours)
        ax.set_aspect("equal" if 1 / 4 <= len(image) / image.shape[1] <= 4 else "auto")
    else:
        x, y = result.constant("nodes").T
        nodal = geometry.on_nodes(result, values)
        triangles = result.constant("triangles")
        drawn = ax.tripcolor(x, y, nodal, triangles=triangles, shading="gouraud", **colours)
        ax.set_aspect("equal")
    style.colour_bar(ax, drawn, style.with_unit(name, result.unit(name)))


@remembered
def _log_span(result: Result, prior: bool) -> float:
    """How far the colours reach from the background, as a logarithm.

    One scale serves the mean, the draws, the estimates and the truth, and another the prior.
    """

    def reach(quantity: str, share: float, index: int = 0) -> float:
        values = _values(result, "conductivity", quantity, index)
        if values is None:
            return 0
        with np.errstate(all="ignore"):
            logs = np.log(values / _background(result, quantity, index))
        return float(np.quantile(np.abs(_finite(logs)), share))

    if prior:
        count = len(quantities.prior_draws(result, "conductivity"))
        return max(0.05, *(reach("prior", 0.99, index) for index in range(count)))
    return max(0.05, reach("mean", 0.995), reach("draw", 0.98), reach("truth", 0.995))


def _background(result: Result, quantity: str, index: int = 0) -> float:
    """The background that goes with a quantity: its own where it has one, or else the mean."""
    if "background" not in result.fields:
        return quantities.background(result, "mean")
    own = _values(result, "background", quantity, index)
    return float(_finite(_values(result, "background", "mean") if own is None else own)[0])


def _draw_conductivity(ax: Axes, result: Result, quantity: str, index: int) -> None:
    values = np.asarray(_values(result, "conductivity", quantity, index))
    background = 0.0 if quantity == "std" else _background(result, quantity, index)
    unit, scale = result.unit("conductivity"), 1
    if unit in ("S", "S/m") and _background(result, "mean") < 0.1:
        unit, scale = f"m{unit}", 1000
    if quantity == "std":
        low, high = np.quantile(_finite(np.where(values > 0, values, np.nan)), [0.005, 0.995])
        low, high, cmap = max(low, high / 1e4), max(high, 1.1 * low), "cividis"
    else:
        centre = _background(result, "prior" if quantity == "prior" else "mean", index)
        factor = np.exp(_log_span(result, quantity == "prior"))
        low, high, cmap = centre / factor, centre * factor, style.DIVERGING
    shown = np.clip(geometry.with_collar(result, values, background), low, high)
    drawn = _draw_tank(ax, result, shown, cmap=cmap, norm=LogNorm(low, high))
    bar = style.colour_bar(ax, drawn, style.with_unit("Conductivity", unit), extend="both")
    ticks = np.geomspace(low, high, 5)
    digits = 2 if high > 2 * low else 3
    bar.set_ticks(ticks.tolist(), labels=[f"{float(f'{t:.{digits}g}'):g}" for t in scale * ticks])
    bar.minorticks_off()


def _draw_probability(ax: Axes, result: Result, quantity: str, contrast: float | None) -> None:
    factor = quantities.chosen_contrast(result, contrast)
    values = geometry.with_collar(result, quantities.inclusions(result, factor)[quantity], 0)
    drawn = _draw_tank(ax, result, values, cmap=style.PROBABILITY, norm=Normalize(0, 1))
    beyond = "< background /" if quantity == "p_resistive" else "> background ×"
    style.colour_bar(ax, drawn, f"P(σ {beyond} {factor:.3g})")


def _draw_classes(ax: Axes, result: Result, quantity: str, contrast: float | None) -> None:
    colours: dict[str, Any] = {
        "cmap": ListedColormap(list(_CLASSES.values())),
        "norm": Normalize(-0.5, 2.5),
    }
    classes = quantities.inclusions(result, quantities.chosen_contrast(result, contrast))
    values = geometry.with_collar(result, classes["segmentation"], 0)
    if quantity == "true_segmentation":
        values = np.zeros_like(values)
        inclusions = np.ma.masked_equal(result.constant(quantity), 0)
        extent = tuple(result.constant("bounds"))
        ax.imshow(inclusions, extent=extent, origin="upper", zorder=1.5, **colours)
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

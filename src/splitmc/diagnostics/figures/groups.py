"""Figures of a group-sparse run, and of the cortex."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from splitmc._types import Array, Indices
from splitmc.diagnostics.activity import Activity, activity_of, group_word
from splitmc.diagnostics.figures import style
from splitmc.diagnostics.reading import Result
from splitmc.errors import InputError
from splitmc.problems.validation import count

# Rows: to the right, upwards and towards the viewer, in head coordinates (x right, y front, z up).
VIEWS = {
    "left": np.array([[0, -1, 0], [0, 0, 1], [-1, 0, 0]]),
    "top": np.eye(3),
    "right": np.array([[0, 1, 0], [0, 0, 1], [1, 0, 0]]),
}
_VIEW_LABELS = {
    "left": ("Left hemisphere", "front", "back"),
    "top": ("From above", "left", "right"),
    "right": ("Right hemisphere", "back", "front"),
}
_COLOURED = 0.05  # the probability from which a source stands out from the grey cortex


def _names(activity: Activity, groups: Indices) -> list[str]:
    return [style.literal(activity.names[i]) for i in groups]


def _colours(activity: Activity, light: bool = False) -> np.ndarray:
    red, blue = (style.LIGHT_RED, style.LIGHT_BLUE) if light else (style.RED, style.BLUE)
    return np.where(activity.truth, red, blue)


def _mark_truth(ax: Axes, activity: Activity, loc: Any) -> None:
    if activity.truth.any():
        key = Line2D([], [], color=style.RED, linewidth=5, label="Truly active")
        ax.legend(handles=[key], loc=loc, frameon=False, fontsize="small")


def _theta_label(result: Result) -> str:
    return style.with_unit("Variance θ", result.unit("theta"))


def plot_parcels(run: Any, *, ax: Axes | None = None, top: int = 10) -> Axes:
    """The most probable parcels or groups, with two Monte Carlo standard errors either way."""
    with style.canvas(run, ax) as (result, ax):
        activity = activity_of(result)
        groups = activity.ranking[: count(top, "top")]
        at, p = np.arange(len(groups)), activity.probability[groups]
        ax.barh(at, p, color=_colours(activity)[groups], height=0.7)
        error = 2 * np.nan_to_num(activity.error[groups])
        ax.errorbar(p, at, xerr=error, fmt="none", ecolor=style.INK, elinewidth=1)
        ax.set_yticks(at, _names(activity, groups))
        ax.set(xlim=(0, 1), ylim=(len(at) - 0.4, -0.6), xlabel="Probability of being active")
        ax.set_title(f"Most probable {group_word(result)}s")
        _mark_truth(ax, activity, "lower right")
    return ax


def plot_ias(run: Any, *, ax: Axes | None = None, marginal: bool = False) -> Axes:
    """The variances of the IAS estimate, as a bar for each parcel or group.

    With `marginal`, those of the mode of θ with x integrated out.
    """
    with style.canvas(run, ax) as (result, ax):
        theta = result.values("estimates", "theta_marginal" if marginal else "theta_ias")
        _bars(ax, np.zeros_like(theta), theta, _colours(activity_of(result)))
        title = "Variances at the marginal mode" if marginal else "Variances by IAS"
        seen = theta * result.constant("group_power") > result.constant("noise_power_spread")
        if seen.any():
            _label_groups(ax, result, title, theta, int((theta * seen).argmax()))
        else:
            _label_groups(ax, result, f"{title}: none above the noise", theta, None)
        ax.set_ylim(bottom=0)
    return ax


def plot_variances(run: Any, *, ax: Axes | None = None) -> Axes:
    """The quantiles of every θ: light from 1 % to 99 % of the draws, dark between the quartiles."""
    with style.canvas(run, ax) as (result, ax):
        activity = activity_of(result)
        shares = [0.01, 0.25, 0.75, 0.99]
        q = np.hstack([np.quantile(b, shares, axis=(0, 1)) for b in result.unknown_blocks("theta")])
        _bars(ax, q[0], q[3], _colours(activity, light=True))
        _bars(ax, q[1], q[2], _colours(activity))
        ax.set_yscale("log")
        first = activity.ranking[0] if activity.probability.max() >= _COLOURED else None
        _label_groups(ax, result, "Posterior quantiles of the variances", q[3], first)
    return ax


def _bars(ax: Axes, low: Array, high: Array, colours: np.ndarray) -> None:
    width = np.clip(300 / len(low), 0.5, 14)
    ax.vlines(np.arange(len(low)), low, high, colors=colours.tolist(), linewidth=width)


def _label_groups(ax: Axes, result: Result, title: str, heights: Array, named: int | None) -> None:
    activity = activity_of(result)
    total = len(activity.names)
    if total <= 20:
        style.name_ticks(ax, activity.names)
    on_left = named is None or named < total / 2
    if named is not None:
        ax.annotate(
            style.literal(activity.names[named]),
            (named, heights[named]),
            (0, 3),
            textcoords="offset points",
            ha="left" if on_left else "right",
            size="small",
            bbox={"facecolor": "white", "alpha": 0.85, "linewidth": 0, "pad": 0.5},
        )
    ax.margins(x=0.01 + 0.5 / total, y=0.12)
    ax.set(title=title, xlabel=group_word(result).capitalize(), ylabel=_theta_label(result))
    _mark_truth(ax, activity, "upper right" if on_left else "upper left")


def plot_histograms(run: Any, *, ax: Axes | None = None, top: int = 5) -> Axes:
    """Histograms of θ for the most probable parcels or groups, on a logarithmic axis."""
    with style.canvas(run, ax) as (result, ax):
        activity = activity_of(result)
        groups = activity.ranking[: count(top, "top")]
        theta = np.array([result.series("theta", i).ravel() for i in groups])
        low, high = np.nanquantile(theta, [0.001, 0.999])
        edges = np.geomspace(low / 1.1, high * 1.1, 61)
        rows = np.arange(len(groups))[::-1]
        for row, draws, colour in zip(rows, theta, _colours(activity)[groups], strict=True):
            counts = np.histogram(draws, edges)[0]
            heights = row + 0.88 * counts / max(counts.max(), 1)
            ax.stairs(heights, edges, baseline=row, fill=True, color=colour)
        ax.set_yticks(rows, _names(activity, groups), va="bottom")
        ax.set(xscale="log", xlabel=_theta_label(result), title="Histograms of the variances")
    return ax


def plot_competition(run: Any, *, ax: Axes | None = None, top: int = 6) -> Axes:
    """How being active correlates among the most probable parcels. Rivals correlate negatively."""
    with style.canvas(run, ax) as (result, ax):
        activity = activity_of(result)
        groups = activity.ranking[: count(top, "top")]
        correlation = activity.correlation(groups)
        np.fill_diagonal(correlation, np.nan)
        drawn = ax.imshow(correlation, cmap=style.DIVERGING, vmin=-1, vmax=1, origin="upper")
        for i, j in np.argwhere(np.abs(correlation) >= 0.1):
            ink = "white" if abs(correlation[i, j]) > 0.7 else style.INK
            ax.text(j, i, f"{correlation[i, j]:.1f}", color=ink, size=8, ha="center", va="center")
        at = np.arange(len(groups))
        names = _names(activity, groups)
        ax.set_yticks(at, [f"{name}  ({i + 1})" for i, name in enumerate(names)])
        ax.set_xticks(at, [f"({i + 1})" for i in at])
        ax.set_title(f"Competing {group_word(result)}s")
        style.colour_bar(ax, drawn, "Correlation of being active")
    return ax


def plot_cortex(run: Any, view: str = "left", *, ax: Axes | None = None) -> Axes:
    """The sources from the "left", "right" or "top", coloured by their parcel's probability.

    The cortex is drawn as if of glass, so a source in a fold or on the inner face shows through.
    """
    if view not in VIEWS:
        raise InputError(f"view must be one of {', '.join(VIEWS)}, not {view!r}.")
    with style.canvas(run, ax) as (result, ax):
        positions = result.constant("source_positions")
        p = activity_of(result).probability[result.constant("source_parcel").astype(np.intp)]
        on_right = positions[:, 0] > np.median(positions[:, 0])
        if result.has("constant_data", "source_hemisphere"):
            on_right = result.constant("source_hemisphere") == 1
        seen = np.full(len(p), True) if view == "top" else on_right == (view == "right")
        x, y, depth = VIEWS[view] @ positions.T
        size = np.clip(120_000 / len(p), 5, 40)

        grey = np.flatnonzero(seen)[np.argsort(depth[seen])]
        for layer, shade in zip(np.array_split(grey, 8), np.linspace(0.68, 0.88, 8), strict=True):
            ax.scatter(x[layer], y[layer], s=size, color=str(shade), linewidths=0)
        lit = np.flatnonzero(seen & (p >= _COLOURED))
        lit = lit[np.argsort(p[lit])]
        drawn = ax.scatter(
            x[lit], y[lit], s=size, c=p[lit], cmap=style.PROBABILITY, vmin=0, vmax=1, linewidths=0
        )
        if result.has("constant_data", "true_sources"):
            true = result.constant("true_sources")
            nearest = np.linalg.norm(positions - true[:, None], axis=2).argmin(axis=1)
            stars = VIEWS[view][:2] @ true[seen[nearest]].T
            ax.plot(*stars, "*", color="#35e08b", markersize=10, mec=style.INK, mew=0.5)

        title, *sides = _VIEW_LABELS[view]
        for place, word in enumerate(sides):
            align = ("left", "right")[place]
            ax.text(place, 0, word, transform=ax.transAxes, ha=align, size="small", color="0.4")
        ax.set(aspect="equal", title=title)
        ax.set_axis_off()
        style.colour_bar(ax, drawn, "Probability of the parcel")
    return ax


def plot_time_courses(run: Any, *, ax: Axes | None = None, top: int | None = None) -> Axes:
    """The mean time course of the most probable parcels, each with its 90 % interval.

    By default these are the parcels with a probability of 0.2 or more: at least one, at most six.
    """
    with style.canvas(run, ax) as (result, ax):
        activity, times = activity_of(result), 1000 * result.constant("times")
        mean = result.values("summary", "time_course_mean")
        draws = result.values("source_draws", "time_course")
        likely = int(np.clip(np.count_nonzero(activity.probability >= 0.2), 1, 6))
        groups = activity.ranking[: count(likely if top is None else top, "top")]
        lines = []
        for i in groups:
            lines += ax.plot(times, mean[i])
            low, high = np.quantile(draws[:, :, i], [0.05, 0.95], axis=(0, 1))
            ax.fill_between(times, low, high, color=lines[-1].get_color(), alpha=0.2, linewidth=0)
        names = [f" {name}" for name in _names(activity, groups)]  # A leading _ would hide one.
        ax.legend(lines, names, frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
        ax.set(title="Time courses", xlabel="Time (ms)")
        unit = result.variable("summary", "time_course_mean").attrs.get("units", "")
        ax.set_ylabel(style.with_unit("Amplitude", str(unit)))
    return ax

"""Figures of a group-sparse run."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from splitmc._types import Array, Indices
from splitmc.problems.validation import count
from splitmc.reports import style
from splitmc.results.reading import Result
from splitmc.views.groups.activity import Activity, activity_of, group_word

NOTABLE = 0.05  # the probability from which a figure points a group out


def names_of(activity: Activity, groups: Indices) -> list[str]:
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
        ax.set_yticks(at, names_of(activity, groups))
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
        activity = activity_of(result)
        _bars(ax, np.zeros_like(theta), theta, _colours(activity))
        title = "Variances at the marginal mode" if marginal else "Variances by IAS"
        seen = theta * activity.weight > result.constant("noise_power_spread")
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
        style.label_powers(ax.yaxis)
        first = activity.ranking[0] if activity.probability.max() >= NOTABLE else None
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
        ax.set_yticks(rows, names_of(activity, groups), va="bottom")
        ax.set(xscale="log", xlabel=_theta_label(result), title="Histograms of the variances")
        style.label_powers(ax.xaxis)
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
        names = names_of(activity, groups)
        ax.set_yticks(at, [f"{name}  ({i + 1})" for i, name in enumerate(names)])
        ax.set_xticks(at, [f"({i + 1})" for i in at])
        ax.set_title(f"Competing {group_word(result)}s")
        style.colour_bar(ax, drawn, "Correlation of being active")
    return ax

"""The cortex, and the time courses of its parcels."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from splitmc.errors import InputError
from splitmc.problems.validation import count
from splitmc.reports import style
from splitmc.views.groups.activity import activity_of
from splitmc.views.groups.figures import NOTABLE, names_of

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
        lit = np.flatnonzero(seen & (p >= NOTABLE))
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
        names = [f" {name}" for name in names_of(activity, groups)]  # A leading _ would hide one.
        ax.legend(lines, names, frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
        ax.set(title="Time courses", xlabel="Time (ms)")
        unit = result.variable("summary", "time_course_mean").attrs.get("units", "")
        ax.set_ylabel(style.with_unit("Amplitude", str(unit)))
    return ax

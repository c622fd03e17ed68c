"""Figures of a series along its time."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from splitmc._types import Array
from splitmc.reports import style
from splitmc.results.reading import Result
from splitmc.views.eit import percent
from splitmc.views.eit.geometry import is_body
from splitmc.views.eit.series import breaths, frames

_FEW_BREATHS = 60  # up to this many get a bar each, and more a band
_COLOURS = ((style.BLUE, style.LIGHT_BLUE), ("#b45f06", "#f3d3ac"))


def places(result: Result) -> tuple[Array, bool]:
    """The times of the frames or else their numbers, and whether they are times."""
    time = frames.time(result)
    if time is not None and np.isfinite(time).all() and (np.diff(time) >= 0).all() and np.ptp(time):
        return time.astype(float), True
    return np.arange(1.0, len(frames.used(result)) + 1), False


def plot_global(result: Result, *, ax: Axes) -> None:
    at, timed = places(result)
    mean, low, high = (percent.of_log(frames.curve(result)[k]) for k in ("mean", "low", "high"))
    ax.axhline(0, color=style.GREY, linewidth=0.6)
    ax.fill_between(at, low, high, color=style.LIGHT_BLUE, linewidth=0.5, label="90 % interval")
    ax.plot(at, mean, color=style.BLUE, linewidth=1 if len(at) < 3000 else 0.5, label="Mean")
    if breaths.found(result):
        start, full, _ = result.constant("breath_frames").T
        size = 4.5 if len(start) <= _FEW_BREATHS else 2
        ax.plot(at[start], mean[start], "o", c=style.INK, mfc="w", ms=size, mew=0.7, label="Start")
        ax.plot(at[full], mean[full], "o", c=style.INK, ms=size, mew=0, label="End of inspiration")
    if not (used := frames.used(result)).all():
        edges = np.concatenate([at[:1], (at[1:] + at[:-1]) / 2, at[-1:]])
        runs = edges[np.flatnonzero(np.diff(used, prepend=True, append=True))].reshape(-1, 2)
        ax.broken_barh(
            [(start, end - start) for start, end in runs],
            (0, 1),
            transform=ax.get_xaxis_transform(),
            color=style.LIGHT_RED,
            linewidth=0.8,
            zorder=0,
            label="Left out",
        )
    ax.set(
        xlim=(at[0], max(at[-1], at[0] + (len(at) == 1))), xlabel="Time (s)" if timed else "Frame"
    )
    ax.set(ylabel="Change of conductivity (%)" + "\nmore air →" * is_body(result))
    if not timed:
        ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
    if is_body(result):
        ax.invert_yaxis()
    ax.set_title("Global curve")
    _legend(ax)


def plot_breaths(result: Result, title: str, names: dict[str, str], *, ax: Axes) -> None:
    """Some of `breaths.each`, with their labels."""
    each = breaths.each(result)
    at = np.arange(1, len(each["size"]) + 1)
    for k, (name, label) in enumerate(names.items()):
        points = -percent.of_log(-each[name]) if name == "size" else 100 * each[name]
        (low, median, high), (ink, light) = points.T, _COLOURS[k]
        if len(at) <= _FEW_BREATHS:
            beside = at + 0.24 * (k - (len(names) - 1) / 2)
            ax.vlines(beside, low, high, color=light, linewidth=min(5, 70 / len(at)))
            ax.plot(beside, median, "o", color=ink, ms=3.5 if len(at) < 25 else 2, label=label)
        else:
            ax.fill_between(at, low, high, color=light, linewidth=0, alpha=0.7)
            ax.plot(at, median, color=ink, linewidth=0.7, label=label)
    ax.xaxis.set_major_locator(
        MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True, min_n_ticks=1)
    )
    ax.set(title=title, xlabel="Breath", xlim=(0.4, len(at) + 0.6), ylabel="%")
    if "size" in names:
        ax.set(ylim=(0, 1.05 * ax.get_ylim()[1]), ylabel="Mean fall of conductivity (%)")
    else:
        _legend(ax)


def _legend(ax: Axes) -> None:
    """In one row above the data, for which the axis makes room."""
    bottom, top = ax.get_ylim()
    ax.set_ylim(bottom, top + 0.16 * (top - bottom))
    ax.legend(loc="upper right", ncols=5, frameon=False, fontsize="small", borderaxespad=0)

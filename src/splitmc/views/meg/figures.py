"""The time courses of parcels."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from splitmc.problems.validation import count
from splitmc.reports import style
from splitmc.views.groups.activity import activity_of
from splitmc.views.groups.figures import names_of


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

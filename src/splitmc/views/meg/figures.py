"""Figures of parcels or of sources: probabilities, time courses and counts."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from splitmc.errors import InputError
from splitmc.problems.validation import count
from splitmc.reports import style
from splitmc.results.reading import Result
from splitmc.views.counts import count_chances
from splitmc.views.groups import figures as of_groups
from splitmc.views.groups.activity import activity_of
from splitmc.views.meg.sources import has_patches, moment_unit, parcel_names, sources_of


def plot_time_courses(run: Any, *, ax: Axes | None = None, top: int | None = None) -> Axes:
    """The time course of the most probable parcels or sources, each with its 90 % interval.

    By default these are the ones with a probability of 0.2 or more: at least one, at most six.
    """
    with style.canvas(run, ax) as (result, ax):
        if has_patches(result):
            return _of_sources(result, ax, top)
        activity, times = activity_of(result), 1000 * result.constant("times")
        mean = result.values("summary", "time_course_mean")
        draws = result.values("source_draws", "time_course")
        groups = activity.ranking[: _shown(activity.probability, top)]
        lines = []
        for i in groups:
            lines += ax.plot(times, mean[i])
            low, high = np.quantile(draws[:, :, i], [0.05, 0.95], axis=(0, 1))
            ax.fill_between(times, low, high, color=lines[-1].get_color(), alpha=0.2, linewidth=0)
        names = [
            f" {name}" for name in of_groups.names_of(activity, groups)
        ]  # A leading _ would hide one.
        ax.legend(lines, names, frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
        ax.set(title="Time courses", xlabel="Time (ms)")
        unit = result.variable("summary", "time_course_mean").attrs.get("units", "")
        ax.set_ylabel(style.with_unit("Amplitude", str(unit)))
    return ax


def _shown(probabilities: Any, top: int | None) -> int:
    likely = int(np.clip(np.count_nonzero(np.asarray(probabilities) >= 0.2), 1, 6))
    return count(likely if top is None else top, "top")


def _of_sources(result: Result, ax: Axes, top: int | None) -> Axes:
    """At a single time, a bar for each source."""
    sources, times = sources_of(result), 1000 * result.constant("times").ravel()
    sources = sources[: _shown([source.probability for source in sources], top)]
    factor, unit = moment_unit(result)
    names, label = [], style.with_unit("Moment", unit)
    for number, source in enumerate(sources):
        low, middle, high = factor * source.course
        parcel = f", {style.literal(source.parcels[0][0])}" if source.parcels else ""
        names.append(f"Source {number + 1}{parcel}, p = {source.probability:.2f}")
        if len(times) > 1:
            (line,) = ax.plot(times, middle, label=names[-1])
            ax.fill_between(times, low, high, color=line.get_color(), alpha=0.2, linewidth=0)
        else:
            ax.errorbar(middle, [number], xerr=[middle - low, high - middle], fmt="o", capsize=3)
    if len(times) > 1:
        ax.axhline(0, color="0.7", linewidth=0.5)
        ax.set(title="Time courses", xlabel="Time (ms)", ylabel=label)
        if sources:
            ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    else:
        ax.axvline(0, color="0.7", linewidth=0.5)
        ax.set_yticks(range(len(names)), names)
        ax.set(title="Strengths", xlabel=label, ylim=(len(names) - 0.4, -0.6))
    return ax


def plot_source_count(run: Any, *, ax: Axes | None = None) -> Axes:
    """The probability of each number of patches."""
    with style.canvas(run, ax) as (result, ax):
        chances = count_chances(result, "source_count")
        ax.bar(range(len(chances)), chances, color=style.BLUE)
        ax.set_xticks(range(len(chances) + 1))
        ax.set(title="Number of sources", ylabel="Probability", ylim=(0, 1))
    return ax


def plot_parcels(run: Any, *, ax: Axes | None = None, top: int = 10) -> Axes:
    """The most probable parcels or groups. Active ones get two Monte Carlo errors either way."""
    with style.canvas(run, ax) as (result, ax):
        if not has_patches(result):
            return of_groups.plot_parcels(result, ax=ax, top=top)
        if not (names := parcel_names(result)):
            raise InputError(f"{result.name} has no parcels. Run it with --parcels.")
        p = result.values("summary", "parcel_probability")
        order = np.argsort(-p)[: count(top, "top")][::-1]
        ax.barh(range(len(order)), p[order], color=style.BLUE, height=0.7)
        ax.set_yticks(range(len(order)), [style.literal(names[i]) for i in order])
        ax.set(xlim=(0, 1), xlabel="Probability of a patch's centre", title="Most probable parcels")
    return ax

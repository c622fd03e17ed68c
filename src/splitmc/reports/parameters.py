"""Figures of a few parameters: in pairs, against their priors, and as pictures of their own."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from scipy import special

from splitmc._types import Array
from splitmc.errors import InputError
from splitmc.reports import style
from splitmc.results import quantities, scales
from splitmc.results.reading import Result

MOST_PAIRED = 8
_POINTS = 2000
_LEAST_SIDE = 5


def few_unknowns(result: Result, without: tuple[str, ...] = ()) -> list[tuple[str, int]]:
    """Those of the smallest fields, as far as a pair plot has room. Scales come last."""
    sampled = scales.scale_names(result)
    picked: list[str] = []
    for name in sorted(result.fields, key=lambda name: (name in sampled, result.size(name))):
        if name not in without and sum(map(result.size, [*picked, name])) <= MOST_PAIRED:
            picked.append(name)
    return [(name, k) for name in result.fields if name in picked for k in range(result.size(name))]


def plot_pairs(run: Any, variables: list[str] | None = None, *, ax: Axes | None = None) -> Axes:
    """The draws of a few unknowns against each other, and the histogram of each.

    By default they are those of the smallest variables, eight at most.
    """
    with style.canvas(run, ax) as (result, ax):
        names = [variables] if isinstance(variables, str) else variables
        shown = (
            few_unknowns(result)
            if names is None
            else [(n, k) for n in names for k in range(result.size(n))]
        )
        if not 2 <= len(shown) <= 2 * MOST_PAIRED:
            raise InputError(
                f"A pair plot shows 2 to {2 * MOST_PAIRED} unknowns, not {len(shown)}. Name "
                "variables that have so many."
            )
        labels = [style.literal(result.label(*unknown), 20) for unknown in shown]
        draws = np.array([result.series(*unknown).ravel() for unknown in shown], dtype=float)
        draws = draws[:, np.isfinite(draws).all(axis=0)]
        if not draws.size:
            raise InputError("No draw of these unknowns is finite.")
        for k, values in enumerate(draws):
            low, high = np.quantile(values, [0.005, 0.995])
            if values.min() > 0 and 50 * low < high:
                draws[k], labels[k] = np.log10(values), f"log₁₀ {labels[k]}"
        ranges = [_range(values) for values in draws]
        count, stride = len(shown), -(-len(draws[0]) // _POINTS)
        side, edge = 0.88 / count, 0.11
        ax.set_axis_off()
        for row in range(count):
            for column in range(row + 1):
                box = (
                    edge + column * side,
                    edge + (count - 1 - row) * side,
                    0.92 * side,
                    0.92 * side,
                )
                panel = ax.inset_axes(box, xlim=ranges[column])
                if row == column:
                    panel.hist(draws[row], 30, range=ranges[row], color=style.LIGHT_BLUE)
                    panel.set_yticks([])
                else:
                    x, y = draws[column][::stride], draws[row][::stride]
                    panel.plot(x, y, ".", color=style.BLUE, ms=1.5, alpha=0.35)
                    panel.set_ylim(ranges[row])
                    panel.yaxis.set_major_locator(MaxNLocator(3))
                    panel.yaxis.set_major_formatter("{x:.6g}")
                panel.xaxis.set_major_locator(MaxNLocator(3))
                panel.xaxis.set_major_formatter("{x:.6g}")
                last, first = row == count - 1, column == 0 < row
                panel.tick_params(labelbottom=last, labelleft=first, labelsize="small")
                panel.tick_params("x", rotation=40 * (count > 3))
                panel.set(xlabel=labels[column] * last, ylabel=labels[row] * first)
        ax.set_title("Pairs of parameters")
    return ax


def _range(values: Array) -> tuple[float, float]:
    low, high = np.quantile(values, [0.002, 0.998])
    margin = 0.05 * (high - low) or 0.5
    return float(low - margin), float(high + margin)


def plot_scale(
    run: Any, variable: str | None = None, index: int = 0, *, ax: Axes | None = None
) -> Axes:
    """A sampled scale's posterior against its prior, each scaled to its own peak."""
    with style.canvas(run, ax) as (result, ax):
        known = scales.scale_names(result)
        if (name := variable or next(iter(known), "")) not in known:
            raise InputError(
                f"variable must be a sampled scale. The run has {', '.join(known) or 'none'}."
            )
        logs = np.log(result.series(name, index).ravel())
        counts, edges = np.histogram(logs, 30, _range(logs))
        ax.stairs(
            counts / counts.max(), np.exp(edges), fill=True, color=style.BLUE, label="Posterior"
        )
        scores, table = scales.prior_table(result, name, index)
        ends = np.interp([-1.64, 1.64], scores, table)
        line = np.linspace(min(ends[0], edges[0] - 0.3), max(ends[1], edges[-1] + 0.3), 300)
        with np.errstate(all="ignore"):
            density = np.nan_to_num(np.diff(special.ndtr(scores)) / np.diff(table), posinf=0)
        density = np.interp(line, (table[1:] + table[:-1]) / 2, density, 0, 0)
        ax.plot(np.exp(line), density / density.max(), color=style.INK, lw=1, label="Prior")
        label = style.literal(result.label(name, index))
        ax.set(
            xscale="log", ylim=(0, 1.25), yticks=[], title=label, ylabel="Density of the logarithm"
        )
        style.label_powers(ax.xaxis, (0.9, 0.3))
        ax.legend(loc="upper right", ncols=2, frameon=False, fontsize="small", borderaxespad=0)
    return ax


def is_picture(result: Result, name: str) -> bool:
    """Whether a field is an image, or lies at points in a plane."""
    shape = result.shape(name)
    if result.has("constant_data", f"{name}_points") and len(shape) == 1:
        return result.constant(f"{name}_points").shape[1] == 2
    return result.own and len(shape) == 2 and min(shape) >= _LEAST_SIDE


def paint(result: Result, name: str, quantity: str, *, ax: Axes) -> None:
    """The "mean" or the "std" of a field that `is_picture`."""
    values = quantities.statistic(result, name, quantity).reshape(result.shape(name))
    cmap = style.SPREAD if quantity == "std" else style.SEQUENTIAL
    drawn: Any
    if values.ndim == 2:
        square = 1 / 4 <= len(values) / values.shape[1] <= 4
        drawn = ax.imshow(
            values, cmap=cmap, interpolation="nearest", aspect="equal" if square else "auto"
        )
    else:
        x, y = result.constant(f"{name}_points").T
        drawn = ax.scatter(x, y, min(60, 2e4 / len(x)), values, cmap=cmap, linewidths=0)
        ax.set_aspect("equal", "datalim")
    style.colour_bar(ax, drawn, style.literal(name))
    ax.set_title(
        f"{'Mean' if quantity == 'mean' else 'Standard deviation'} of {style.literal(name)}"
    )

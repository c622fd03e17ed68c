"""Figures that suit every run: the unknowns along a line, their chains, and the fit."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from splitmc.diagnostics import mixing
from splitmc.reports import style
from splitmc.results import quantities
from splitmc.results.quantities import finite_residuals
from splitmc.results.reading import Result

_FEW = 30  # up to this many unknowns get a mark and a label each
_TRACE_POINTS = 1500
_LEGEND_CHAINS = 6
_THICKET = 40  # how often a line may cross the height of its plot and stay readable


def plot_intervals(run: Any, variable: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The mean and quartiles of each unknown of a variable, with any point estimate and truth."""
    with style.canvas(run, ax) as (result, ax):
        name = variable or result.main
        mean, low, high = (quantities.statistic(result, name, q) for q in ("mean", "q25", "q75"))
        at = np.arange(len(mean))
        few = len(at) <= _FEW
        if few:
            ax.vlines(at, low, high, color=style.LIGHT_BLUE, linewidth=7, label="Quartiles")
        else:
            ax.fill_between(at, low, high, color=style.LIGHT_BLUE, linewidth=0.5, label="Quartiles")
        ax.plot(at, mean, "o" if few else "-", color=style.BLUE, ms=4, lw=1, label="Mean")
        for method, values in quantities.estimates(result, name).items():
            label = style.estimate_name(method)
            ax.plot(at, values, "x" if few else ":", color=style.INK, ms=4, lw=0.8, label=label)
        if (true := quantities.truth(result, name)) is not None:
            ax.plot(at, true, "_" if few else "-", color=style.RED, ms=12, lw=0.8, label="Truth")
        _label_unknowns(ax, result, name, "Mean and quartiles")
        _legend(ax)
    return ax


def plot_std(run: Any, variable: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The posterior standard deviation of each unknown of a variable."""
    with style.canvas(run, ax) as (result, ax):
        name = variable or result.main
        std = quantities.statistic(result, name, "std")
        ax.plot(std, "o" if len(std) <= _FEW else "-", color=style.BLUE, ms=4, lw=1)
        ax.set_ylim(0, 1.1 * std.max(initial=0, where=np.isfinite(std)) or 1)
        _label_unknowns(ax, result, name, "Standard deviation")
    return ax


def _label_unknowns(ax: Axes, result: Result, name: str, what: str) -> None:
    if len(result.shape(name)) == 1 and result.size(name) <= _FEW:
        style.name_ticks(ax, result.labels(name))
    else:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        ax.set_xlabel("Unknown")
    ax.set(
        title=f"{what} of {style.literal(name)}",
        ylabel=style.with_unit(style.literal(name), result.unit(name)),
    )


def _legend(ax: Axes) -> None:
    """In one row above the data, for which the axis makes room."""
    low, high = ax.get_ylim()
    grown = high * (high / low) ** 0.16 if ax.get_yscale() == "log" else high + 0.16 * (high - low)
    ax.set_ylim(low, grown)
    ax.legend(
        loc="upper right",
        ncols=_LEGEND_CHAINS,
        frameon=False,
        fontsize="small",
        handlelength=1.2,
        columnspacing=0.9,
        borderaxespad=0,
    )


def plot_trace(
    run: Any, variable: str | None = None, index: int = 0, *, ax: Axes | None = None
) -> Axes:
    """The draws of one unknown in their order, a line for each chain. `index` is flat."""
    with style.canvas(run, ax) as (result, ax):
        name = variable or result.main
        series = result.series(name, index)
        at = np.arange(0, result.draws, -(-result.draws // _TRACE_POINTS))
        for chain, draws in enumerate(series):
            ax.plot(at, draws[at], linewidth=0.6, alpha=0.8, label=f"Chain {chain}")
        if 0 < 50 * series.min() < series.max() < np.inf:
            ax.set_yscale("log")
            style.label_powers(ax.yaxis)
        ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
        label = style.literal(result.label(name, index))
        ax.set(title=f"Trace of {label}", xlabel="Draw", ylabel=style.literal(result.unit(name)))
        if 1 < result.chains <= _LEGEND_CHAINS:
            _legend(ax)
    return ax


def plot_ranks(
    run: Any, variable: str | None = None, index: int = 0, *, ax: Axes | None = None
) -> Axes:
    """Each chain's histogram of its ranks among all draws. Chains that agree give flat ones.

    A single chain is shown as its two halves.
    """
    with style.canvas(run, ax) as (result, ax):
        series = result.series(variable or result.main, index)
        halved = result.chains == 1 and result.draws > 1
        series = mixing.split(series[None])[0] if halved else series
        rows, draws = series.shape
        # Equal values take their ranks by lot, or they would make a peak in every chain.
        order = np.lexsort([np.random.default_rng(0).random(series.size), series.ravel()])
        ranks = (order.argsort().reshape(series.shape) + 0.5) / series.size
        edges = np.linspace(0, 1, 21)
        counts = np.array([np.histogram(chain, edges)[0] for chain in ranks])
        even = draws / 20
        scale = 0.9 / max(counts.max(), 1.5 * even)
        for chain, count in enumerate(counts):
            ax.stairs(chain + scale * count, edges, baseline=chain, fill=True, color=f"C{chain}")
        levels = np.arange(rows) + scale * even
        ax.hlines(levels, 0, 1, color=style.INK, linewidth=0.7, linestyle="--")
        ax.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        ax.set(title="Ranks", xlabel="Rank among all draws", ylabel="Half" if halved else "Chain")
        ax.set(xlim=(0, 1), ylim=(0, rows - 0.01))
    return ax


def plot_autocorrelation(
    run: Any, variable: str | None = None, index: int = 0, *, ax: Axes | None = None
) -> Axes:
    """The autocorrelation of one unknown's ranks in each chain. Ranks tame a heavy tail."""
    with style.canvas(run, ax) as (result, ax):
        ranks = mixing.rank_shares(result.series(variable or result.main, index))
        covariance = mixing.autocovariance(ranks[:, None])
        moves = np.ptp(ranks, axis=1, keepdims=True) > 0
        rho = np.divide(covariance, covariance[:, :1], out=np.ones_like(covariance), where=moves)
        faded = np.append(rho.mean(axis=0) < 0.05, True).argmax()
        lags = min(max(20, 2 * faded), result.draws // 2 + 1)
        ax.axhline(0, color=style.GREY, linewidth=0.7)
        ax.plot(rho[:, :lags].T, linewidth=1)
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        ax.set(title="Autocorrelation", xlabel="Lag in draws")
    return ax


def plot_fit(run: Any, *, ax: Axes | None = None) -> Axes:
    """The data, against what some posterior draws predict for them without noise.

    They are drawn in their order or, where that would be a thicket, one against the other.
    """
    with style.canvas(run, ax) as (result, ax):
        observed, predicted = result.values("fit", "observed"), result.values("fit", "predicted")
        low, mean, high = predicted.min(axis=0), predicted.mean(axis=0), predicted.max(axis=0)
        attrs = result.groups["fit"].attrs | result.variable("fit", "observed").attrs
        label = textwrap.fill(style.literal(str(attrs.get("label", "")), 70), 36)
        size = 5 if len(mean) < 150 else 2
        if np.abs(np.diff(mean)).sum() > _THICKET * np.ptp(mean):
            ax.vlines(observed, low, high, color=style.LIGHT_BLUE, linewidth=1, label="Range")
            ax.plot(observed, mean, ".", color=style.BLUE, ms=size + 1, label="Prediction")
            ends = np.nanmin(observed), np.nanmax(observed)
            ax.plot(ends, ends, color=style.INK, linewidth=0.6, label="Perfect fit")
            ax.set(xlabel=": ".join(filter(None, ["Data", label.replace("\n", " ")])))
            ax.set(ylabel="Prediction")
        else:
            at = np.arange(len(observed))
            ax.fill_between(at, low, high, color=style.LIGHT_BLUE, linewidth=1, label="Range")
            ax.plot(at, mean, color=style.BLUE, linewidth=0.7, label="Prediction")
            ax.plot(at, observed, ".", color=style.INK, ms=size, label="Data")
            ax.set(xlabel="Measurement", ylabel=label)
        ax.set_title("Data against prediction")
        _legend(ax)
    return ax


def plot_residuals(run: Any, *, ax: Axes | None = None) -> Axes:
    """The whitened residuals of some posterior draws, against the normal density of the noise."""
    with style.canvas(run, ax) as (result, ax):
        residual = finite_residuals(result)
        reach = max(4, np.quantile(np.abs(residual), 0.995)) if residual.size else 4
        counts, edges = np.histogram(residual, 40, (-reach, reach))
        density = counts / max(residual.size, 1) / np.diff(edges)
        ax.stairs(density, edges, fill=True, color=style.LIGHT_BLUE, label="Residual")
        z = np.linspace(-4, 4, 161)
        ax.plot(z, np.exp(-z * z / 2) / np.sqrt(2 * np.pi), color=style.INK, label="Noise model")
        ax.set(title="Whitened residual", xlabel="Standard deviations of noise", ylabel="Density")
        _legend(ax)
    return ax

"""The images of a series, still and moving."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.image import AxesImage
from matplotlib.patches import Polygon

from splitmc.reports import style
from splitmc.reports.player import Canvas, ColourScale, Film, player
from splitmc.reports.tiles import Player, picture
from splitmc.results.reading import Result, remembered
from splitmc.views.eit import lattice, percent, rim, slices
from splitmc.views.eit.geometry import is_body
from splitmc.views.eit.series import breaths, curves, frames
from splitmc.views.images import finite, values_of

_SAMPLED_FRAMES = 300


def _reach(values: np.ndarray | None) -> float:
    return max(1e-6, float(np.quantile(np.abs(finite(values)), 0.998)))


@remembered
def _frame_reach(result: Result, which: str) -> float:
    """How far the colours of all frames reach. One cough or splash must not make the rest pale."""
    sampled = [*frames.spaced(result, _SAMPLED_FRAMES), frames.peak(result)]
    reaches = np.quantile(np.abs(frames.values(result, which, sampled)), 0.998, axis=1)
    return max(1e-6, float(np.quantile(finite(reaches), 0.98 if is_body(result) else 0.9)))


@remembered
def _nearest_pixel(result: Result) -> np.ndarray:
    """For each cell of an image, so that its colours reach the outline, where they are cut.

    A volume gives a stack of such images.
    """
    if lattice.is_solid(result):
        return lattice.nearest(result)[:, ::-1]
    return lattice.nearest_of(frames.inside(result))


def _bounds(result: Result) -> np.ndarray:
    solid = lattice.is_solid(result)
    return lattice.bounds(result)[:2].ravel() if solid else result.constant("bounds")


def _draw(ax: Axes, result: Result, values: np.ndarray, cmap: str, norm: Normalize) -> AxesImage:
    outline = Polygon(
        result.constant("outline"), fill=False, edgecolor=style.DARK_GREY, linewidth=0.5
    )
    ax.add_patch(outline)
    pixel = _nearest_pixel(result)
    drawn = ax.imshow(
        values[pixel[len(pixel) // 2] if pixel.ndim == 3 else pixel],
        cmap,
        norm,
        extent=tuple(_bounds(result)),
        origin="upper",
        interpolation="bilinear",
    )
    drawn.set_clip_path(outline)
    return drawn


def _whole(ax: Axes, result: Result, values: np.ndarray, cmap: str, norm: Normalize) -> AxesImage:
    """With the electrodes."""
    if lattice.is_solid(result):
        return slices.draw(ax, result, values, cmap=cmap, norm=norm)
    drawn = _draw(ax, result, values, cmap, norm)
    rim.draw(ax, result, result.constant("outline"))
    return drawn


def _paint(ax: Axes, result: Result, values: np.ndarray, scale: ColourScale) -> None:
    drawn = _whole(ax, result, values, scale.cmap, Normalize(scale.low, scale.high))
    percent.bar(ax, drawn, scale.label, list(scale.ticks), "both" if scale.low else "max")


def draw_main(ax: Axes, result: Result, quantity: str, index: int) -> None:
    """The tidal image, or the peak frame. The mean, the quartiles and the draws share a scale."""
    name = breaths.main_image(result)
    if quantity == "p_fall":
        values = frames.probability_of_fall(result, name)
        drawn = _whole(ax, result, values, f"{style.DIVERGING}_r", Normalize(0, 1))
        style.colour_bar(ax, drawn, "P(the conductivity falls)")
        return
    values = np.asarray(values_of(result, name, quantity, index))
    if quantity == "std":
        _paint(ax, result, values, percent.spread_scale(_reach(values)))
    else:
        _paint(ax, result, values, percent.change_scale(_reach(values_of(result, name, "mean"))))


def draw_frame(ax: Axes, result: Result, which: str, frame: int) -> None:
    scale = (percent.change_scale if which == "mean" else percent.spread_scale)(
        _frame_reach(result, which)
    )
    _paint(ax, result, frames.values(result, which, [frame])[0], scale)


def plot_strip(result: Result, shown: np.ndarray, *, ax: Axes) -> None:
    """The means of a few frames in a row, on the player's scale."""
    scale, time = percent.change_scale(_frame_reach(result, "mean")), frames.time(result)
    low, high = result.constant("outline").min(axis=0), result.constant("outline").max(axis=0)
    low, high = low - 0.03 * (high - low), high + 0.03 * (high - low)
    ax.set_axis_off()
    for k, (frame, values) in enumerate(
        zip(shown, frames.values(result, "mean", shown), strict=True)
    ):
        panel = ax.inset_axes((k / len(shown), 0.14, 1 / len(shown), 0.82))
        drawn = _draw(panel, result, values, scale.cmap, Normalize(scale.low, scale.high))
        panel.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
        panel.set_axis_off()
        when = "" if time is None else f", {time[frame]:.2f} s"
        ax.text((k + 0.5) / len(shown), 0.04, f"{frame + 1}{when}", ha="center")
    bar = ax.figure.colorbar(drawn, cax=ax.inset_axes((1.01, 0.04, 0.01, 0.92)), label="Change (%)")
    percent.set_ticks(bar, scale.ticks)


def film(result: Result) -> Player:
    places, timed = curves.places(result)
    weights, mean, std = map(result.constant, ("frame_weights", "mode_mean", "mode_std"))
    first = frames.peak(result)
    if breaths.found(result):
        first = int(result.constant("breath_frames")[breaths.typical(result), 1])
    outline, span = result.constant("outline"), _frame_reach(result, "mean")
    heights = lattice.axes(result)[2] if lattice.is_solid(result) else ()
    names = [f"z = {100 * z:.1f} cm" for z in heights]
    return player(
        Film(weights, mean, std, frames.used(result), places, timed, first),
        Canvas(
            _nearest_pixel(result), _bounds(result), outline, rim.overlay(result, outline), names
        ),
        picture(curves.plot_global, result, columns=12, height=2.3),
        [percent.change_scale(factor * span) for factor in (1, 1.5, 2)],
        percent.spread_scale(_frame_reach(result, "std")),
    )

"""The probability on the cortex: on its inflated surface, or on a dot for each source."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from splitmc._types import Array, Mask
from splitmc.errors import InputError
from splitmc.reports import style
from splitmc.results.reading import Result
from splitmc.views.groups.figures import NOTABLE
from splitmc.views.meg import colours
from splitmc.views.meg.inflation import inflated
from splitmc.views.meg.maps import has_mesh, pictured_map
from splitmc.views.meg.raster import rasterise
from splitmc.views.meg.sources import is_placed


class _Camera(NamedTuple):
    """The rows of `axes` point to the right, upwards and towards the viewer."""

    title: str
    edges: tuple[str, str]
    sides: tuple[int, ...]
    axes: Array


_X, _Y, _Z = np.eye(3)  # right, front, up
_FROM_LEFT, _FROM_RIGHT = np.array([-_Y, _Z, -_X]), np.array([_Y, _Z, _X])
_CAMERAS = {
    "left": _Camera("Left hemisphere", ("front", "back"), (0,), _FROM_LEFT),
    "right": _Camera("Right hemisphere", ("back", "front"), (1,), _FROM_RIGHT),
    "left-medial": _Camera("Left, medial", ("back", "front"), (0,), _FROM_RIGHT),
    "right-medial": _Camera("Right, medial", ("front", "back"), (1,), _FROM_LEFT),
    "top": _Camera("From above", ("left", "right"), (0, 1), np.array([_X, _Y, _Z])),
    "bottom": _Camera("From below", ("right", "left"), (0, 1), np.array([-_X, _Y, -_Z])),
    "back": _Camera("From behind", ("left", "right"), (0, 1), np.array([_X, _Z, -_Y])),
    "front": _Camera("From the front", ("right", "left"), (0, 1), np.array([-_X, _Z, _Y])),
}
_ALL = (("left", "top", "bottom", "right"), ("left-medial", "back", "front", "right-medial"))
ALL_INCHES = 6.6  # the height of all views, at a width of 12
_PIXELS, _PIXELS_IN_ALL = 800, 460  # along the cortex's length
_LIGHT = np.array([-0.25, 0.35, 0.9]) / np.linalg.norm([-0.25, 0.35, 0.9])
_GYRUS, _SULCUS = 0.93, 0.7
_STAR: dict[str, Any] = {"color": "#35e08b", "markersize": 10, "mec": style.INK, "mew": 0.5}


def plot_cortex(run: Any, view: str = "left", *, ax: Axes | None = None) -> Axes:
    """The probability on the inflated cortex, with light gyri and dark sulci.

    A run without a surface gets a dot for each source, and those in folds show through.

    Args:
        run: A run or its path.
        view: "left", "right", "left-medial", "right-medial", "top", "bottom", "back" or "front";
            or "all" for those eight in one wide figure.
        ax: Where to draw. By default, on a new figure.
    """
    if view not in (views := [*_CAMERAS, "all"]):
        raise InputError(f"view must be one of {', '.join(views)}, not {view!r}.")
    new = ax is None
    with style.canvas(run, ax) as (result, ax):
        if new and view == "all":
            ax.figure.figure.set_size_inches(12, ALL_INCHES)
        if not has_mesh(result) and not is_placed(result):
            raise InputError(
                f"{result.name} does not know where its sources lie. Run it again with positions "
                "beside the lead field."
            )
        draw_cortex(result, view, ax=ax, dots=not has_mesh(result))
    return ax


def draw_cortex(result: Result, view: str, *, ax: Axes, dots: bool) -> None:
    if view == "all":
        _draw_all(result, ax, dots)
    else:
        _draw(result, _CAMERAS[view], ax, dots, _PIXELS)
        ax.set_title(_CAMERAS[view].title)
        for place, word in enumerate(_CAMERAS[view].edges):
            align = ("left", "right")[place]
            ax.text(place, 0, word, transform=ax.transAxes, ha=align, size="small", color="0.4")
        style.colour_bar(ax, _scale(dots), pictured_map(result).label)


def _scale(dots: bool) -> ScalarMappable:
    return ScalarMappable(Normalize(0, 1), style.PROBABILITY) if dots else colours.probabilities()


def _draw_all(result: Result, ax: Axes, dots: bool) -> None:
    """All views on one scale, over one colour bar."""
    if dots:
        extent = np.ptp(result.constant("source_positions"), axis=0)
    else:
        extent = np.ptp(np.vstack([each.points for each in inflated(result).values()]), axis=0)
    width, length, height = np.maximum(extent / (extent.max() or 1), 0.3)
    gap = 0.12
    widths, heights = [length, width, width, length], [max(length, height), height]
    lefts = np.cumsum([0, *widths]) + gap * np.arange(5)
    bottoms = [3.4 * gap + height, 1.6 * gap]
    for names, bottom, tall in zip(_ALL, bottoms, heights, strict=True):
        for name, left, wide in zip(names, lefts, widths, strict=False):
            camera = _CAMERAS[name]
            panel = ax.inset_axes((left, bottom, wide, tall), transform=ax.transData, label=name)
            _draw(result, camera, panel, dots, _PIXELS_IN_ALL)
            ax.text(left + wide / 2, bottom + tall + gap / 4, camera.title, ha="center")
            for x, word, align in zip((0, wide), camera.edges, ("left", "right"), strict=True):
                ax.text(left + x, bottom, word, ha=align, va="top", size="small", color="0.4")
    right = lefts[-1] - gap
    ax.set(xlim=(0, right), ylim=(0, bottoms[0] + heights[0] + gap), aspect="equal")
    ax.set_axis_off()
    ax.set_title(pictured_map(result).label)
    bar = ax.inset_axes((0.35 * right, 0, 0.3 * right, 0.4 * gap), transform=ax.transData)
    ax.figure.colorbar(_scale(dots), cax=bar, orientation="horizontal")


def _draw(result: Result, camera: _Camera, ax: Axes, dots: bool, pixels: int) -> None:
    if dots:
        _draw_dots(result, camera, ax, pixels)
    else:
        _draw_surface(result, camera, ax, pixels)
    ax.set_aspect("equal")
    ax.set_axis_off()


def _draw_surface(result: Result, camera: _Camera, ax: Axes, pixels: int) -> None:
    cortex = inflated(result)
    shown = [cortex[side] for side in camera.sides if side in cortex]
    if not shown:
        ax.text(0.5, 0.5, "No surface", transform=ax.transAxes, ha="center", color="0.4")
        return
    vertices, points, normals, folds = (
        np.concatenate([getattr(each, part) for each in shown])
        for part in ("vertices", "points", "normals", "folds")
    )
    triangles = np.vstack([h.triangles + i * len(shown[0].points) for i, h in enumerate(shown)])
    points, normals = points @ camera.axes.T, normals @ camera.axes.T
    step = max(np.ptp(each.points, axis=0).max() for each in cortex.values()) / pixels
    points = (points - points.min(axis=0)) / step + 2
    columns, rows = (points.max(axis=0)[:2] + 3).astype(int)
    seen = rasterise(points, triangles, (rows, columns))

    source = result.constant("cortex_source")[vertices].astype(np.intp)
    p = np.where(source >= 0, np.nan_to_num(pictured_map(result).values)[source], 0)
    lit = np.minimum(p / (2 * NOTABLE), 1)
    covered = np.diff(seen.indptr) > 0
    at_vertices = [folds, lit, lit * p, np.abs(normals @ _LIGHT)]
    fold, share, summed, light = (seen @ np.column_stack(at_vertices))[covered].T
    grey = _SULCUS + (_GYRUS - _SULCUS) * np.clip(0.5 + 4 * fold, 0, 1)
    # Only lit vertices give colour, or a sure parcel would get a rim of lower probabilities.
    colour = colours.probabilities().to_rgba(np.maximum(summed / np.maximum(share, 1e-9), NOTABLE))
    opacity = np.clip(0.5 + 20 * (share - 0.49), 0, 1)[:, None]
    bare = (grey * (0.45 + 0.55 * light))[:, None]
    image = np.zeros((rows * columns, 4), np.uint8)
    painted = opacity * colour[:, :3] * (0.75 + 0.25 * light[:, None]) + (1 - opacity) * bare
    image[covered, :3], image[covered, 3] = 255 * np.clip(painted, 0, 1), 255
    ax.imshow(image.reshape(rows, columns, 4), origin="lower", interpolation="hanning")

    if result.has("constant_data", "true_sources"):
        folded = result.constant("cortex_points")
        true = np.flatnonzero(np.isin(vertices, _nearest(folded, result.constant("true_sources"))))
        x, y, height = points[true].T
        pixel = np.round(y).astype(int) * columns + np.round(x).astype(int)
        in_sight = height > (seen @ points[:, 2])[pixel] - 0.02 * pixels
        ax.plot(x[in_sight], y[in_sight], "*", **_STAR)


def _draw_dots(result: Result, camera: _Camera, ax: Axes, pixels: int) -> None:
    positions, p = result.constant("source_positions"), pictured_map(result).values
    seen = np.isin(_on_right(result), camera.sides)
    x, y, depth = camera.axes @ positions.T
    size = np.clip(120_000 / len(p), 5, 40) * pixels / _PIXELS

    grey = np.flatnonzero(seen)[np.argsort(depth[seen])]
    for layer, shade in zip(np.array_split(grey, 8), np.linspace(0.68, 0.88, 8), strict=True):
        ax.scatter(x[layer], y[layer], s=size, color=str(shade), linewidths=0)
    lit = np.flatnonzero(seen & (p >= NOTABLE))
    lit = lit[np.argsort(p[lit])]
    ax.scatter(x[lit], y[lit], s=size, c=_scale(dots=True).to_rgba(p[lit]), linewidths=0)
    if result.has("constant_data", "true_sources"):
        true = result.constant("true_sources")
        ax.plot(*camera.axes[:2] @ true[seen[_nearest(positions, true)]].T, "*", **_STAR)


def _on_right(result: Result) -> Mask:
    x = result.constant("source_positions")[:, 0]
    if not result.has("constant_data", "source_hemisphere"):
        return x > np.median(x)
    side = result.constant("source_hemisphere")
    return np.where(side < 0, x > np.median(x), side == 1)


def _nearest(points: Array, places: Array) -> np.ndarray:
    return np.linalg.norm(points - places[:, None], axis=2).argmin(axis=1)

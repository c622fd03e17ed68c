"""The data against the fit, at the sensors."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Polygon
from matplotlib.ticker import MaxNLocator
from scipy.interpolate import RBFInterpolator
from scipy.spatial import ConvexHull, KDTree

from splitmc._types import Array, Indices
from splitmc.linalg.points import median_spacing
from splitmc.reports import style
from splitmc.reports.figures import plot_fit
from splitmc.results.reading import Result, remembered
from splitmc.views.meg.sources import milliseconds

# A name, a unit, the count of those in the SI unit, and whether such sensors surround the head.
_KINDS = {
    "mag": ("Magnetometers", "fT", 1e15, True),
    "grad": ("Gradiometers", "fT/cm", 1e13, True),
    "meg": ("MEG", "fT", 1e15, True),
    "eeg": ("EEG", "µV", 1e6, True),
    "seeg": ("SEEG", "µV", 1e6, False),
    "ecog": ("ECoG", "µV", 1e6, False),
    "dbs": ("DBS", "µV", 1e6, False),
    "unknown": ("Channels", "", 1.0, False),
}
_COLUMNS = ("Data", "Fit", "Residual")
_FEWEST_PLACES = 6
_SAME_PLACE = 0.001  # m
_NAMED_CHANNELS = 40
_CELL, _ROW = 2.3, 2.5  # in radii of a map
_RING = np.sin(np.linspace(0, 2 * np.pi, 97)[:, None] + [np.pi / 2, 0])
_NOSE = np.array([[-0.12, 0.993], [0, 1.12], [0.12, 0.993]])


class SensorRow(NamedTuple):
    """The sensors of one type.

    Attributes:
        values: The data, the fit and the residual, as (3, sensor), or as (3, place) for a map.
        places: For a map, (place, 2) within the unit disc.
        combined: Whether `values` are root mean squares of the sensors at each place.
    """

    title: str
    unit: str
    names: list[str]
    values: Array
    places: Array | None = None
    combined: bool = False


def has_sensors(result: Result) -> bool:
    return result.has("constant_data", "sensor_patterns") and result.has("fit", "predicted")


def plot_sensors(run: Any, *, ax: Axes | None = None) -> Axes:
    """The data, the mean fit and the residual, a row for each type of sensor, at the signal's peak.

    Sensors around the head give maps, seen from above with the nose at the top. Others are drawn
    by channel. A run that does not know its sensors gets `plot_fit`.
    """
    new = ax is None
    with style.canvas(run, ax) as (result, ax):
        if not has_sensors(result):
            return plot_fit(result, ax=ax)
        rows = rows_of(result)
        if new:
            ax.figure.figure.set_size_inches(9, 0.5 + 2.5 * len(rows))
        draw_rows(rows, caption(result), ax=ax)
        for number, row in enumerate(rows):
            ax.text(-0.3, -_ROW * number, row.title, rotation=90, va="center", weight="bold")
    return ax


def draw_rows(rows: list[SensorRow], title: str, *, ax: Axes) -> None:
    for number, row in enumerate(rows):
        middle = -_ROW * number
        if row.places is None:
            box = (0.7, middle - 0.5, 3 * _CELL - 0.5, 1.6)
            _draw_channels(ax.inset_axes(box, transform=ax.transData), row)
        else:
            _draw_maps(ax, row, row.places, middle)
    bottom = -_ROW * (len(rows) - 1) - 1.1
    ax.set(xlim=(0, 3 * _CELL + 0.3), ylim=(bottom, 1.45), aspect="equal", title=title)
    ax.set_axis_off()


def _whitened(result: Result) -> Array:
    """The data and the mean fit, as (2, whitened, mode)."""
    both = [result.values("fit", "observed"), result.values("fit", "predicted").mean(axis=0)]
    return np.reshape(both, (2, result.constant("sensor_patterns").shape[1], -1))


def _at_peak(result: Result) -> tuple[int, Array]:
    """The sample of the largest whitened power, and its data and fit as (2, whitened)."""
    both = _whitened(result)
    if result.has("constant_data", "mode_courses"):
        both = both @ result.constant("mode_courses")
    sample = int(np.sum(both[0] ** 2, axis=0).argmax())
    return sample, both[..., sample]


def caption(result: Result) -> str:
    """The time that is shown, and the share that the fit explains."""
    (data, fit), times = _whitened(result), result.constant("times").ravel()
    title = f"At {milliseconds(times[_at_peak(result)[0]])}"
    if not (power := np.sum(data**2)) > 0:
        return title
    whose = "the window's" if len(times) > 1 else "the"
    share = 1 - np.sum((data - fit) ** 2) / power
    return f"{title}. The fit explains {share:.0%} of {whose} whitened power"


@remembered
def rows_of(result: Result) -> list[SensorRow]:
    data, fit = _at_peak(result)[1] @ result.constant("sensor_patterns").T
    values = np.array([data, fit, data - fit])
    names, kinds = (result.constant(f"sensor_{each}").astype(str) for each in ("names", "kinds"))
    kinds = np.array([kind.removeprefix("meg ") for kind in kinds])  # Brainstorm has "meg mag".
    positions = np.full((len(data), 3), np.nan)
    if result.has("constant_data", "sensor_positions"):
        positions = result.constant("sensor_positions").astype(np.float64)
    rows = []
    for kind in dict.fromkeys([*(kind for kind in _KINDS if kind in kinds), *kinds]):
        other = (style.literal(kind, 20), "", 1.0, False)
        title, unit, factor, around = _KINDS.get(kind, other)
        here = kinds == kind
        row = SensorRow(title, unit, names[here].tolist(), factor * values[:, here])
        rows.append(_mapped(row, positions[here]) if around else row)
    return rows


def _mapped(row: SensorRow, positions: Array) -> SensorRow:
    """The row as a map, if its sensors have places that span one."""
    if not np.isfinite(positions).all() or not positions.any(axis=1).all():
        return row
    neighbours = KDTree(positions).query_ball_point(positions, _SAME_PLACE)
    first, place = np.unique([min(each) for each in neighbours], return_inverse=True)
    if len(first) < _FEWEST_PLACES or (flat := _flattened(positions[first])) is None:
        return row
    if np.median(np.bincount(place)) > 1:
        return row._replace(values=_means(row.values**2, place) ** 0.5, places=flat, combined=True)
    return row._replace(values=_means(row.values, place), places=flat)


def _means(values: Array, place: Indices) -> Array:
    return np.array([np.bincount(place, each) for each in values]) / np.bincount(place)


def _flattened(positions: Array) -> Array | None:
    """On the sphere that fits best, the angle from the top becomes the distance from the middle."""
    design = np.column_stack([2 * positions, np.ones(len(positions))])
    sphere, _, rank, _ = np.linalg.lstsq(design, np.sum(positions**2, axis=1), rcond=1e-4)
    if rank < 4:
        return None
    x, y, z = (positions - sphere[:3]).T
    angle = np.arctan2(np.hypot(x, y), z)
    flat = 0.95 * angle / max(angle.max(), np.pi / 2) * np.exp(1j * np.arctan2(y, x))
    places = np.column_stack([flat.real, flat.imag])
    spans = np.linalg.svd(places - places.mean(axis=0), compute_uv=False)
    return places if spans[1] > 0.05 * spans[0] else None


def _draw_maps(ax: Axes, row: SensorRow, places: Array, middle: float) -> None:
    reach = np.abs(row.values).max(initial=0, where=np.isfinite(row.values)) or 1
    low, palette = (0, "Reds") if row.combined else (-reach, "RdBu_r")
    levels = np.linspace(low, reach, 22)
    line = np.linspace(-1, 1, 71)
    grid = np.stack(np.meshgrid(line, line), axis=-1).reshape(-1, 2)
    # A smoothing too slight to see keeps the spline solvable where two places nearly meet.
    fields = RBFInterpolator(places, np.nan_to_num(row.values.T), smoothing=1e-6)(grid)
    fields = np.clip(fields, low + 1e-9 * reach, (1 - 1e-9) * reach).T.reshape(3, len(line), -1)
    covered = _covered(places)
    for column, field in enumerate(fields):
        centre = np.array([_CELL * (column + 0.5), middle])
        x, y = centre[:, None] + line
        drawn = [bands := ax.contourf(x, y, field, levels, cmap=palette)]
        lines = levels[2::3] if row.combined else levels[[1, 4, 7, -8, -5, -2]]
        if len(lines := lines[(lines > field.min()) & (lines < field.max())]):
            drawn.append(ax.contour(x, y, field, lines, colors=style.INK, linewidths=0.3))
        for each in drawn:
            each.set_clip_path(Polygon(centre + covered, transform=ax.transData))
        ax.plot(*(centre + places).T, ".", color=style.INK, markersize=1.2)
        for outline in (_RING, _NOSE):
            ax.plot(*(centre + outline).T, color=style.INK, linewidth=1)
        ax.text(centre[0], middle + 1.19, _COLUMNS[column], ha="center")
        for side, word in ((-0.88, "left"), (0.88, "right")):
            ax.text(centre[0] + side, middle - 0.95, word, ha="center", size="small", color="0.4")
    bar = ax.inset_axes((3 * _CELL + 0.1, middle - 0.9, 0.1, 1.8), transform=ax.transData)
    label = row.unit + ", RMS" * row.combined
    ax.figure.colorbar(bands, cax=bar, ticks=MaxNLocator(6, steps=[1, 2, 5, 10]), label=label)


def _covered(places: Array) -> Array:
    """The outline of the sensors, with a margin. Beyond it a map would be a guess."""
    spacing = median_spacing(places)
    around = (places[:, None] + max(spacing, 0.1) * _RING[::3]).reshape(-1, 2)
    around /= np.maximum(np.linalg.norm(around, axis=1, keepdims=True), 1)
    return around[ConvexHull(around).vertices]


def _draw_channels(ax: Axes, row: SensorRow) -> None:
    data, fit, residual = row.values
    ax.axhline(0, color=style.GREY, linewidth=0.5)
    ax.plot(data, ".", color=style.INK, markersize=4, label="Data", zorder=3)
    ax.plot(fit, color=style.BLUE, linewidth=1, label="Fit")
    ax.plot(residual, color=style.RED, linewidth=0.6, label="Residual")
    if len(data) <= _NAMED_CHANNELS:
        style.name_ticks(ax, row.names)
        ax.tick_params(axis="x", labelsize="x-small")
    else:
        ax.set_xlabel("Channel")
    ax.set_ylabel(row.unit)
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, borderaxespad=0)

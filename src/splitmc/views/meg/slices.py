"""The probability in a volume, as slices through its peaks."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator
from scipy import ndimage

from splitmc._types import Array, Indices
from splitmc.errors import InputError
from splitmc.linalg.points import transformed
from splitmc.problems.validation import count
from splitmc.reports import style
from splitmc.results.reading import Result, remembered
from splitmc.views.meg import colours
from splitmc.views.meg.maps import as_volume, has_grid, has_mesh, maps_of, on_grid, pictured_map
from splitmc.views.meg.sources import is_placed

_LEAST_PEAK = 0.2
_APART = 20.0  # mm, between two peaks
# The axes to the right and upwards, the one that is cut, and the words at the left and right edge.
_PLANES = (
    (1, 2, 0, ("back", "front")),
    (0, 2, 1, ("left", "right")),
    (0, 1, 2, ("left", "right")),
)


def plot_slices(run: Any, *, ax: Axes | None = None, top: int = 3) -> Axes:
    """Sagittal, coronal and axial slices of a volume source space, a row for each peak.

    The first row cuts the most probable place. Up to `top` rows in all cut further peaks that reach
    0.2 and lie 20 mm from the others. The subject's left is on the left.
    """
    new = ax is None
    with style.canvas(run, ax) as (result, ax):
        if not has_grid(result):
            raise InputError(f"{result.name} has no volume grid to slice. Use plot_cortex.")
        shown, peaks = pictured_map(result), peaks_of(result)[: count(top, "top")]
        if new:
            ax.figure.figure.set_size_inches(12, inches(len(peaks)))
        volume = as_volume(result, np.nan_to_num(shown.values), np.nan)
        places = _millimetres(result, result.constant("source_voxel")[on_grid(result)])
        if (cortex := _cortex_in_grid(result)) is not None:
            places = np.vstack([places, cortex.reshape(-1, 3)])
        margin = np.abs(result.constant("grid_affine")[:3, :3]).max() + 0.05 * np.ptp(places, 0)
        limits = np.column_stack([places.min(axis=0) - margin, places.max(axis=0) + margin])

        sizes = np.ptp(limits, axis=1)
        gap, tall = 0.25 * sizes.max(), sizes[1:].max()
        lefts = np.cumsum([gap, sizes[1] + gap, sizes[0] + gap])
        for row, peak in enumerate(peaks):
            bottom = (len(peaks) - 1 - row) * (tall + 1.1 * gap) + 0.7 * gap
            for left, plane in zip(lefts, _PLANES, strict=True):
                box = (left, bottom + (tall - sizes[plane[1]]) / 2, *sizes[list(plane[:2])])
                panel = ax.inset_axes(box, transform=ax.transData)
                _draw_slice(result, panel, volume, peak, plane, cortex)
                panel.set(xlim=limits[plane[0]], ylim=limits[plane[1]])
            name = f"Peak {row + 1}: {volume[tuple(peak)]:.2f}"
            ax.text(0, bottom + tall / 2, name, weight="bold", rotation=90, va="center")
        right, height = lefts[2] + sizes[0], len(peaks) * (tall + 1.1 * gap)
        ax.set(xlim=(0, right + 0.5 * gap), ylim=(0, height), aspect="equal", title=shown.label)
        ax.set_axis_off()
        box = (right + 0.35 * gap, height - 0.4 * gap - tall, 0.15 * gap, tall)
        ax.figure.colorbar(colours.probabilities(), cax=ax.inset_axes(box, transform=ax.transData))
    return ax


def inches(rows: int) -> float:
    """The height of a figure that is 12 inches wide."""
    return 0.3 + 4 * rows


@remembered
def peaks_of(result: Result) -> list[Indices]:
    """The voxels of the separate peaks, the highest first. A flat one is taken at its middle."""
    volume = as_volume(result, np.nan_to_num(pictured_map(result).values), -1)
    weights = as_volume(result, np.nan_to_num(maps_of(result)["probability"].values)) + 1e-12
    summits = (volume == ndimage.maximum_filter(volume, 3)) & (
        volume >= min(_LEAST_PEAK, volume.max())
    )
    labels, total = ndimage.label(summits, np.ones((3, 3, 3)))
    voxels, owner = np.argwhere(summits), labels[summits]
    candidates = []
    for label in range(1, total + 1):
        flat = voxels[owner == label]
        middle = np.average(flat, axis=0, weights=weights[tuple(flat.T)])
        candidates.append(flat[np.linalg.norm(flat - middle, axis=1).argmin()])
    peaks: list[Indices] = []
    for voxel in sorted(candidates, key=lambda voxel: -volume[tuple(voxel)]):
        places = _millimetres(result, np.array([voxel, *peaks]))
        if (np.linalg.norm(places[1:] - places[0], axis=1) >= _APART).all():
            peaks.append(voxel)
    return peaks


def _draw_slice(
    result: Result,
    ax: Axes,
    volume: Array,
    peak: Indices,
    plane: tuple[int, int, int, tuple[str, str]],
    cortex: Array | None,
) -> None:
    across, up, cut, edges = plane
    directions = result.constant("grid_affine")[:3, :3]
    axis = int(np.abs(directions[cut] / np.linalg.norm(directions, axis=0)).argmax())
    corners = [
        [peak[k]] if k == axis else np.arange(n + 1) - 0.5 for k, n in enumerate(volume.shape)
    ]
    mesh = _millimetres(result, np.stack(np.meshgrid(*corners, indexing="ij"), -1).squeeze(axis))
    scale, values = colours.probabilities(), volume.take(peak[axis], axis)
    ax.pcolormesh(
        mesh[..., across], mesh[..., up], values, cmap=scale.cmap, vmin=0, vmax=1, rasterized=True
    )
    place = _millimetres(result, peak)
    if cortex is not None:
        outline = _cut(cortex, cut, place[cut])[..., [across, up]]
        ax.add_collection(LineCollection(list(outline), colors="0.5", linewidths=0.5))
    ax.axvline(place[across], color=style.INK, linewidth=0.5, alpha=0.5)
    ax.axhline(place[up], color=style.INK, linewidth=0.5, alpha=0.5)
    for x, word, align in zip((0.02, 0.98), edges, ("left", "right"), strict=True):
        ax.text(x, 0.02, word, transform=ax.transAxes, ha=align, size="small", color="0.4")
    level = f"{'xyz'[cut]} = {round(place[cut])} mm".replace("-", "−")
    ax.set_title(level, size="medium", weight="normal", pad=2)
    ax.set_xlabel(f"{'xyz'[across]} (mm)", labelpad=1)
    ax.set_ylabel(f"{'xyz'[up]} (mm)", labelpad=0)
    for each in (ax.xaxis, ax.yaxis):
        each.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    ax.tick_params(labelsize="small")


def _millimetres(result: Result, voxels: np.ndarray) -> Array:
    return transformed(result.constant("grid_affine"), voxels)


def _cortex_in_grid(result: Result) -> Array | None:
    """A mixed space's cortex, as (triangle, corner, xyz) in the grid's millimetres.

    It is stored in the frame of the positions. The sources on the grid are known in both.
    """
    if not has_mesh(result) or not is_placed(result):
        return None
    inside = on_grid(result)
    positions = result.constant("source_positions")[inside]
    places = _millimetres(result, result.constant("source_voxel")[inside])
    origin = positions.mean(axis=0)
    turn, _, rank, _ = np.linalg.lstsq(positions - origin, places, rcond=1e-3)
    if rank < 3:
        return None
    points = (result.constant("cortex_points") - origin) @ turn + places.mean(axis=0)
    return points[result.constant("cortex_triangles").astype(np.intp)]


def _cut(triangles: Array, axis: int, level: float) -> Array:
    """The segments (segment, end, xyz) in which a plane meets triangles."""
    start, end = triangles, np.roll(triangles, 1, axis=1)
    crossing = (start[..., axis] > level) != (end[..., axis] > level)
    start, end = start[crossing], end[crossing]
    share = (level - start[:, [axis]]) / (end - start)[:, [axis]]
    return (start + share * (end - start)).reshape(-1, 2, 3)

"""Three slices through a volume, as one picture."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.image import AxesImage

from splitmc._types import Array
from splitmc.reports import style
from splitmc.results.reading import Result, remembered
from splitmc.views.eit import lattice, rim
from splitmc.views.eit.peaks import strongest
from splitmc.views.images import values_of

_GAP = 0.16  # between slices, over the longest side
_NEAR = 0.05  # of a side: how close an electrode must come to a slice, to be drawn in it


@remembered
def focus(result: Result) -> Array:
    """Where the slices meet: at the strongest change of the mean."""
    mean = np.asarray(values_of(result, result.main, "mean"))
    if result.main == "conductivity":
        mean = np.log(mean / np.median(mean))
    return strongest(result, np.nan_to_num(mean))[0].place


def draw(ax: Axes, result: Result, values: np.ndarray, order: int = 1, **colours: Any) -> AxesImage:
    """The view from above, that from the side on its right, and that from −y below it."""
    volume, bounds, point = (
        lattice.volume(result, values, order),
        lattice.bounds(result),
        focus(result),
    )
    sides, outlines = np.ptp(bounds, axis=1), result.constant("electrodes") - bounds[:, 0]
    gap, inks = _GAP * sides.max(), np.array(rim.inks(result))
    corners = (0, sides[2] + gap), (0, 0), (sides[0] + gap, 0)
    for (cut, *plane), corner in zip([(2, 0, 1), (1, 0, 2), (0, 1, 2)], corners, strict=True):
        index = np.abs(lattice.axes(result, lattice.FINER)[cut] - point[cut]).argmin()
        (left, bottom), (right, top) = corner, corner + sides[plane]
        image = volume.take(index, axis=2 - cut)
        drawn = ax.imshow(image, extent=(left, right, bottom, top), origin="lower", **colours)
        depths = (outlines[..., cut] + bounds[cut, 0] - point[cut]) / sides[cut]
        near = (depths.min(axis=1) < _NEAR) & (depths.max(axis=1) > -_NEAR)
        lines: Any = outlines[..., plane] + corner
        ax.add_collection(LineCollection(lines, colors=inks, lw=0.5, alpha=0.25, clip_on=False))
        ax.add_collection(LineCollection(lines[near], colors=inks[near], lw=2, clip_on=False))
        words = f"{'xyz'[cut]} = {100 * point[cut]:.1f} cm".replace("-", "−")
        ax.text((left + right) / 2, top + gap / 3, words, size=7, ha="center", va="center")
        ends = (right - gap / 5, bottom - gap / 4), (left - gap / 4, top - gap / 5)
        for axis, (x, y) in zip(plane, ends, strict=True):
            ax.text(x, y, "xyz"[axis], c=style.GREY, size=7, ha="center", va="center")
    ax.set_xlim(-gap / 2, sides[0] + sides[1] + 1.2 * gap)
    ax.set(ylim=(-gap / 2, sides[1] + sides[2] + 1.6 * gap), aspect="equal")
    ax.set_axis_off()
    return drawn

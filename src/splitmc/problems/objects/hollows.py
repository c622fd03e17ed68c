"""Hollows behind a narrow mouth, for a model in which no flux enters a solid object's hollows.

The data then show a solid object with a dent at the mouth, and cannot tell what lies behind it. So
the deeper an outline's deepest dent, the likelier a round hollow there. A convex one has none.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.spatial import ConvexHull
from scipy.special import ndtr

from splitmc._types import Array
from splitmc.problems.objects import outlines
from splitmc.problems.objects.outlines import Points

_MOST_LIKELY = 0.5
_DENT, _WALL = 0.12, 0.25  # over the object's radius: a deep dent, and the thinnest wall
_RIPPLE = 1 / 30  # of the way round: a narrower dent is no mouth
_SUNK = 0.85  # how deep a hollow's centre lies, over its radius


def hollowed(outline: Points, white: Array) -> Points:
    """Two standard normals decide whether it has a hollow, and how large."""
    (whether, size), count = ndtr(white), len(outline)
    if whether >= _MOST_LIKELY:
        return outline
    dents = _dents(gaussian_filter1d(outline, _RIPPLE * count, mode="wrap"))
    radius = outlines.radius_of(outline)
    if whether > _MOST_LIKELY * -np.expm1(-((dents.max() / radius / _DENT) ** 2)):
        return outline
    carved = _carved(np.roll(outline, -int(dents.argmax())), size, _WALL * radius)
    return outline if outlines.crosses_itself(carved) else carved


def _dents(outline: Points) -> Array:
    """How far each corner lies inside the convex hull."""
    corners = outlines.as_xy(outline) / np.ptp(outline.real)
    planes = ConvexHull(corners - corners[0]).equations
    heights = (corners - corners[0]) @ planes[:, :2].T + planes[:, 2]
    return -heights.max(axis=1) * np.ptp(outline.real)


def _carved(outline: Points, size: float, wall: float) -> Points:
    """With a hollow behind the first corner. A `size` of 1 just leaves the `wall`."""
    count = len(outline)
    even = outlines.evenly_around(outline, 4 * count)
    chord = even[count // 5] - even[-count // 5]
    radii = np.abs(even - even[0]).max() * np.arange(1, 40) / 80
    centres = even[0] + _SUNK * radii * 1j * chord / abs(chord)
    apart = np.abs(even - centres[:, None]) - radii[:, None]
    # The eighth of the outline to either side of the mouth may come closer.
    fitting = int(np.cumprod(apart[:, count // 2 : -count // 2].min(axis=1) > wall).sum())
    if not fitting:
        return outline
    k = int((0.5 + 0.49 * size) * fitting)
    covered = np.flatnonzero(apart[k] < 0)
    first, last = (
        covered[covered < 2 * count].max(),
        covered[covered > 2 * count].min(initial=4 * count),
    )
    rest = outlines.evenly(even[first + 1 : last], count - count // 4)
    start, end = np.angle(rest[[-1, 0]] - centres[k])
    turns = np.linspace(start, start - (start - end) % (2 * np.pi), count // 4 + 2)[1:-1]
    return np.append(rest, centres[k] + radii[k] * np.exp(1j * turns))

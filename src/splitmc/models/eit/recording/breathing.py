"""Breaths in a global curve, and how a breath divides among the regions of a chest."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy.ndimage import gaussian_filter1d

from splitmc._types import Array, Indices
from splitmc.models.eit.geometry.boundary import Boundary
from splitmc.models.eit.recording.waves import PIXELS

REGIONS = ("right", "left", "front", "back")
AXES = ("right_to_left", "front_to_back")

_LEAST_SIZE = 0.25  # of a typical breath: smaller waves are the heart's
_ABOVE_NOISE = 8.0
_MOST_MISSING = 0.25
_WHOLE_RISE = 0.9  # of a typical one, for a breath that the recording may have caught too late


def find_breaths(air: Array, numbers: Indices) -> Indices:
    """(breath, 3): the places in `air` at which a breath starts, peaks and ends.

    Args:
        air: A curve that rises as air comes in, at the frames with these `numbers`.
    """
    if len(air) < 5:
        return np.empty((0, 3), int)
    noise = np.median(np.abs(np.diff(air, 2))) / (0.675 * np.sqrt(6))
    peaks = _peaks(air, 0.0)
    period = np.median(np.diff(peaks)) if len(peaks) > 1 else len(air)
    width = max(period / 40, 0.3)
    air = gaussian_filter1d(air, width, mode="nearest")
    peaks = _peaks(air, _ABOVE_NOISE * noise / np.sqrt(max(3.5 * width, 1)))
    edges = [0, *peaks, len(air)]
    troughs = np.array([a + air[a:b].argmin() for a, b in pairwise(edges)] if len(peaks) else [0])
    breaths = np.column_stack([troughs[:-1], peaks, troughs[1:]]).astype(int)
    spans = numbers[breaths[:, 2]] - numbers[breaths[:, 0]]
    whole = breaths[:, 2] - breaths[:, 0] >= (1 - _MOST_MISSING) * spans
    rises = air[breaths[:, 1]] - air[breaths[:, 0]]
    cut = (breaths[:, 0] == 0) & (rises < _WHOLE_RISE * np.median(rises if len(rises) else 0))
    return breaths[whole & ~cut]


def _peaks(air: Array, least: float) -> Indices:
    from scipy.signal import find_peaks

    peaks, found = find_peaks(air, prominence=least)
    if not len(peaks):
        return peaks
    # A sigh or a change of pressure must not set the scale, nor must many ripples.
    sizes = np.sort(found["prominences"])
    sizes = np.minimum(sizes, sizes[-1 - min(2, int(np.sum(sizes > 0.02 * sizes[-1])) // 8)])
    typical = sizes[np.searchsorted(np.cumsum(sizes**2), np.sum(sizes**2) / 2)]
    return peaks[found["prominences"] > _LEAST_SIZE * typical]


def is_breathing(images: Array) -> bool:
    """Whether the images of supposed breaths are alike and mostly a fall, unlike an object's."""
    if len(images) < 2:
        return False
    mean = images.mean(axis=0)
    alike = images @ mean / (np.linalg.norm(images, axis=1) * np.linalg.norm(mean) + 1e-300)
    return bool(np.median(alike) > 0.85 and falls(mean) > 0.72)


def falls(image: Array) -> float:
    """The share of the absolute change that is a fall of conductivity."""
    return float(np.maximum(-image, 0).sum() / (np.abs(image).sum() or 1.0))


def region_weights(boundary: Boundary, pixels: Array, bend: Callable[[Array], Array]) -> Array:
    """(5, pixel), in a body that is bent so: the mean over its area, over its right half and over
    its front half, and the mean of the place across it from the right and from the front."""
    wall, pixels = boundary.point(np.linspace(0, boundary.length, 200)), pixels[:, :2]
    wall, moved = wall + bend(wall), pixels + bend(pixels)
    steps = 1e-4 * boundary.radius * np.eye(2)
    (a, b), (c, d) = ((pixels + step + bend(pixels + step) - moved).T for step in steps)
    areas = np.maximum(a * d - b * c, 0)
    across, up = ((moved - wall.min(axis=0)) / np.ptp(wall, axis=0)).T
    # A pixel on the line between two halves counts in both.
    right, front = (np.clip(0.5 + PIXELS * side, 0, 1) for side in (0.5 - across, up - 0.5))
    return np.array([np.ones(len(pixels)), right, front, across, 1 - up]) * areas / areas.sum()


def shares_and_centre(figures: Array) -> tuple[Array, Array]:
    """From the last four sums under `region_weights` over the first: `REGIONS`, and `AXES`."""
    right, front = figures[..., 0], figures[..., 1]
    return np.stack([right, 1 - right, front, 1 - front], axis=-1), figures[..., 2:]

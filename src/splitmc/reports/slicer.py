"""Volumes for the page, which the reader cuts along x, y and z."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from splitmc.reports.player import ColourScale, Stroke, as_text, scale_data
from splitmc.reports.tiles import Slicer

_LEVELS = 255  # One more stands for a voxel outside.


class Layer(NamedTuple):
    """`values` is (z, y, x), with NaN outside."""

    title: str
    values: np.ndarray
    scale: ColourScale


def slicer(
    layers: Sequence[Layer],
    bounds: np.ndarray,
    start: np.ndarray,
    marks: Sequence[Stroke],
    sides: Sequence[Sequence[str]] = (),
) -> Slicer:
    """The first layer is always shown, and the reader picks one of the others.

    Args:
        bounds: (3, 2), the ranges of x, y and z in m.
        start: The point through which the slices go at first.
        marks: Numbered lines in space.
        sides: Words for the low and the high end of each axis.
    """

    def levels(layer: Layer) -> str:
        shares = (layer.values - layer.scale.low) / (layer.scale.high - layer.scale.low)
        whole = np.clip(np.floor(_LEVELS * shares), 0, _LEVELS - 1)
        return as_text(np.nan_to_num(whole, nan=_LEVELS).astype(np.uint8))

    return Slicer(
        {
            "shape": layers[0].values.shape[::-1],
            "bounds": bounds.tolist(),
            "start": start.tolist(),
            "sides": sides,
            "marks": [(np.round(mark.points, 6).tolist(), mark.colour) for mark in marks],
            "layers": [
                {"title": layer.title, "levels": levels(layer), **scale_data(layer.scale)}
                for layer in layers
            ],
        }
    )

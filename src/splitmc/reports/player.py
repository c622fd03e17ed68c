"""A film for the page. It carries the factors of its frames, and the browser multiplies them."""

import base64
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps

from splitmc.reports.tiles import Picture, Player

_LARGEST = 2**15 - 1


class Stroke(NamedTuple):
    points: np.ndarray
    colour: str


class Label(NamedTuple):
    x: float
    y: float
    text: str
    colour: str
    bold: bool = False


class Overlay(NamedTuple):
    """What is drawn over a picture, within `limits`: left, right, bottom and top."""

    limits: tuple[float, float, float, float]
    lines: Sequence[Stroke]
    labels: Sequence[Label]


class Canvas(NamedTuple):
    """An image over `bounds`, cut to `outline`. `pixel` says which value each of its cells has.

    It may be a stack of slices, each with its name in `slices`.
    """

    pixel: np.ndarray
    bounds: np.ndarray
    outline: np.ndarray
    overlay: Overlay
    slices: Sequence[str] = ()


class Film(NamedTuple):
    """A frame's mean is `weights @ mean`, and its variance `weights**2 @ std**2`.

    Attributes:
        places: Where each frame lies along the curve, whose axis spans just these.
        timed: Whether those are seconds.
        first: The frame to show at first.
    """

    weights: np.ndarray
    mean: np.ndarray
    std: np.ndarray
    used: np.ndarray
    places: np.ndarray
    timed: bool
    first: int


class ColourScale(NamedTuple):
    cmap: str
    low: float
    high: float
    label: str
    ticks: Sequence[tuple[float, str]]


def player(
    film: Film, canvas: Canvas, curve: Picture, means: Sequence[ColourScale], std: ColourScale
) -> Player:
    """The first of `means` is the usual scale. Wider ones follow, for other baselines."""
    left, right, bottom, top = canvas.overlay.limits
    zoom = 100 / (right - left)

    def placed(points: Any) -> list[Any]:
        return np.round((np.asarray(points) - [left, top]) * [zoom, -zoom], 2).tolist()

    data = {
        "weights": _packed(film.weights.T),
        "mean": _packed(film.mean),
        "std": _packed(film.std),
        "leftOut": np.flatnonzero(film.used == 0).tolist(),
        "places": np.round(film.places, 4).tolist(),
        "timed": film.timed,
        "first": film.first,
        "pixel": as_text(canvas.pixel.astype("<i2")),
        "slices": canvas.slices,
        "scales": [scale_data(scale) for scale in (std, *means)],
    }
    corners = canvas.bounds.reshape(2, 2).T
    shares = 100 * (canvas.outline - corners[0]) / (corners[1] - corners[0])
    drawing = {
        "height": round(float(zoom * (top - bottom)), 2),
        "shape": canvas.pixel.shape[-2:],
        "corners": placed(corners),
        "clip": ",".join(f"{x:.2f}% {100 - y:.2f}%" for x, y in shares),
        "outline": placed(canvas.outline),
        "lines": [(placed(line.points), line.colour) for line in canvas.overlay.lines],
        "labels": [(*placed(label[:2]), *label[2:]) for label in canvas.overlay.labels],
    }
    return Player(curve, {"data": data, **drawing})


def _packed(rows: np.ndarray) -> dict[str, Any]:
    """In 16 bits, with a step for each row."""
    rows = np.nan_to_num(rows, posinf=0, neginf=0)
    steps = np.abs(rows).max(axis=1).astype(float) / _LARGEST
    whole = np.rint(rows / np.where(steps > 0, steps, 1)[:, None])
    return {"steps": steps.tolist(), "whole": as_text(whole.astype("<i2"))}


def scale_data(scale: ColourScale) -> dict[str, Any]:
    colours = colormaps[scale.cmap](np.arange(256), bytes=True)
    return scale._asdict() | {"cmap": as_text(colours)}


def as_text(array: np.ndarray) -> str:
    return base64.b64encode(array.tobytes()).decode()

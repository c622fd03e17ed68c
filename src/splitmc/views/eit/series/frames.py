"""The frames of a series, from their factors. All are changes of log conductivity."""

from typing import Any

import numpy as np

from splitmc._types import Array, Mask
from splitmc.results.reading import Result, remembered
from splitmc.views.eit import lattice

Z90 = 1.6448536269514722
"""Half the width of a 90 % interval, in standard deviations."""

_AT_ONCE = 500


def used(result: Result) -> Mask:
    return result.constant("frame_used") != 0


def inside(result: Result) -> Mask:
    return lattice.unknown(result) if lattice.is_solid(result) else result.constant("inside") != 0


def time(result: Result) -> Array | None:
    return result.constant("time") if result.has("constant_data", "time") else None


def peak(result: Result) -> int:
    return int(result.constant("peak_frame"))


def spaced(result: Result, count: int) -> np.ndarray:
    """At most `count` used frames, evenly spaced."""
    kept = np.flatnonzero(used(result))
    return kept[between(0, len(kept) - 1, count)]


def between(first: int, last: int, count: int) -> np.ndarray:
    """At most `count` whole numbers, evenly spaced."""
    return np.unique(np.linspace(first, last, count).round().astype(int))


def values(result: Result, which: str, frames: Any) -> np.ndarray:
    """The "mean" or "std" of some frames, as (frame, pixel). NaN in those left out."""
    weights, modes = result.constant("frame_weights")[frames], result.constant(f"mode_{which}")
    found = weights @ modes if which == "mean" else np.sqrt(weights**2 @ modes**2)
    found[~used(result)[frames]] = np.nan
    return found


def image(result: Result, pixels: np.ndarray) -> np.ndarray:
    """Values along `pixel`, in their rows and columns, or as (z, y, x). NaN outside."""
    mask = inside(result)
    placed = np.full((*pixels.shape[:-1], *mask.shape), np.nan, np.float32)
    placed[..., mask] = pixels
    return placed


def images(result: Result, which: str) -> np.ndarray:
    """The "mean" or "std" of all frames, as (frame, row, column)."""
    stack = np.empty((len(used(result)), *inside(result).shape), np.float32)
    for start in range(0, len(stack), _AT_ONCE):
        part = slice(start, start + _AT_ONCE)
        stack[part] = image(result, values(result, which, part))
    return stack


def curve(result: Result) -> dict[str, Array]:
    """The change averaged over the domain, with its 90 % interval. NaN in frames left out."""
    mean, std = (
        np.where(used(result), result.constant(f"global_{which}"), np.nan)
        for which in ("mean", "std")
    )
    return {"mean": mean, "std": std, "low": mean - Z90 * std, "high": mean + Z90 * std}


@remembered
def probability_of_fall(result: Result, name: str) -> Array:
    falls = sum(np.count_nonzero(block < 0, axis=0) for *_, block in result.draw_blocks(name))
    return np.asarray(falls) / (result.chains * result.draws)

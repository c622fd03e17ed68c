"""Running means and variances, by the updates of Welford and of Chan, Golub and LeVeque."""

from typing import NamedTuple

import numpy as np

from splitmc._types import Array

_PANEL = 2**17


class Moments(NamedTuple):
    """The mean of `size` draws, and the sum of their squared distances from it."""

    size: int
    mean: Array
    squares: Array

    @property
    def std(self) -> Array:
        return np.sqrt(self.squares / max(self.size - 1, 1))


def with_draw(moments: Moments | None, draw: Array) -> Moments:
    if moments is None:
        return Moments(1, np.array(draw, dtype=float), np.zeros(np.shape(draw)))
    size, shift = moments.size + 1, draw - moments.mean
    mean = moments.mean + shift / size
    return Moments(size, mean, moments.squares + shift * (draw - mean))


def of_block(draws: Array) -> Moments:
    """The moments of (draw, ...), with temporaries that stay in the cache."""
    with np.errstate(all="ignore"):
        mean = draws.mean(axis=0, dtype=float)
        squares = np.zeros(mean.shape)
        step = max(1, _PANEL // max(mean.size, 1))
        for start in range(0, len(draws), step):
            shifts = draws[start : start + step] - mean
            squares += np.einsum("i...,i...->...", shifts, shifts)
    return Moments(len(draws), mean, squares)


def merged(first: Moments | None, second: Moments) -> Moments:
    if first is None:
        return second
    with np.errstate(all="ignore"):
        size, shift = first.size + second.size, second.mean - first.mean
        squares = first.squares + second.squares + shift**2 * (first.size * second.size / size)
        return Moments(size, first.mean + shift * (second.size / size), squares)

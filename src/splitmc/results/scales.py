"""The sampled scales of a result, and what the data have said of each."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from splitmc._types import Array
from splitmc.results.quantities import QUANTILES
from splitmc.results.reading import Result

_FEWEST_DRAWS = 100
_FLAT = 0.22
"""Where the likelihood is flat toward an end of the prior, the prior's share beyond the posterior's
5 % point is a tenth of that beyond its median. Above this ratio, the data rule that end out."""

_WIDE = 3.0  # the factor between those two points from which a scale has no useful limit
_PULLED = 3.3  # the prior's normal score beyond which a posterior is at odds with it


def scale_names(result: Result) -> list[str]:
    return [
        name
        for name in result.fields
        if result.own and result.has("constant_data", f"{name}_prior")
    ]


def prior_table(result: Result, name: str, index: int) -> tuple[Array, Array]:
    """Normal scores, and the logarithms of the prior's quantiles at them."""
    scores = result.constant("prior_score")
    return scores, np.log(result.constant(f"{name}_prior").reshape(-1, len(scores))[index])


class Learned(NamedTuple):
    """One scale's posterior, beside its prior.

    Attributes:
        points: Its 5 %, 50 % and 95 % points.
        word: "determined"; "undetermined" where it is much like the prior; "upper limit" or "lower
            limit" where the data give only that; "beyond" where it lies above nearly all the prior.
    """

    name: str
    position: int
    points: Array
    word: str


def learned(result: Result) -> Iterator[Learned]:
    for name in scale_names(result) if result.chains * result.draws >= _FEWEST_DRAWS else ():
        for index in range(result.size(name)):
            points = np.quantile(result.series(name, index), QUANTILES)
            scores, logs = prior_table(result, name, index)
            low, middle, high = np.interp(np.log(points), logs, scores)
            open_below = special.ndtr(low) < _FLAT * special.ndtr(middle)
            open_above = special.ndtr(-high) < _FLAT * special.ndtr(-middle)
            word = "determined"
            if open_below and open_above and high - low > 2.5:
                word = "undetermined"
            elif low > _PULLED:
                word = "beyond"
            elif open_below and points[1] > _WIDE * points[0]:
                word = "upper limit"
            elif open_above and points[2] > _WIDE * points[1]:
                word = "lower limit"
            yield Learned(name, index, points, word)

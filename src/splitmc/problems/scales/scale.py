"""Positive unknowns, such as a noise level, each as a function of a standard normal score."""

from collections.abc import Mapping
from itertools import accumulate
from typing import Any

import numpy as np
from scipy import special

from splitmc._types import Array
from splitmc.errors import InputError
from splitmc.problems.scales.marginal import Marginal, is_distribution

UNKNOWN = "unknown"

_FAR = np.geomspace(8, 37, 60)[1:]
SCORES = np.concatenate([-_FAR[::-1], np.linspace(-8, 8, 1601), _FAR])
"""The logarithm of a scale is linear between these scores. That shifts no quantile by 10⁻⁴."""

_WIDEST = 100.0  # the most that a logarithm strays from its median, so that no square overflows
_NEGLIGIBLE = 1e-6
_VAGUEST = 30  # the decades between a prior's 10 % and 90 % points, beyond which its bulk is cut


def is_sampled(value: Any, name: str) -> bool:
    """Whether an argument asks for a sampled scale, and not a fixed one."""
    if isinstance(value, str) and value != UNKNOWN:
        try:
            float(value)
        except ValueError:
            raise InputError(
                f'{name} must be a number, a scipy.stats distribution or "{UNKNOWN}", not '
                f"{value!r}."
            ) from None
        return False
    if isinstance(value, list | tuple) and any(map(is_distribution, value)):
        raise InputError(
            f"{name} is a list of distributions. Give one with array arguments, as in "
            "stats.halfnorm(scale=[1, 2])."
        )
    return isinstance(value, str) or is_distribution(value)


def half_cauchy(median: Any) -> Array:
    """The table of "unknown": flat up to about `median`, and with a heavy tail beyond."""
    tangent = np.log(np.tan(np.pi / 2 * special.ndtr(-np.abs(SCORES))))
    return np.log(median)[..., None] + np.clip(-np.sign(SCORES) * tangent, -_WIDEST, _WIDEST)


def log_normal(low: float, high: float) -> Array:
    """The table of a prior that puts 95 % between `low` and `high`."""
    spread = np.log(high / low) / 3.92
    return np.log(low * high) / 2 + np.clip(spread * SCORES, -_WIDEST, _WIDEST)


def table_of(distribution: Any, name: str, shape: tuple[int, ...] = ()) -> Array:
    """The logarithms at `SCORES` of a user's distribution, as (*shape, score)."""
    marginal = Marginal(distribution, name)
    if marginal.shape not in ((), (1,), shape):
        wanted = f"one for each of the {shape[0]} groups" if shape else "single numbers"
        raise InputError(
            f"{name} has a distribution with arguments of shape {marginal.shape}. Give {wanted}."
            + " For a level in each group, add noise_groups=."
            * name.startswith("noise")
            * (not shape)
        )
    if np.max(distribution.cdf(0.0)) > _NEGLIGIBLE:
        raise InputError(
            f"{name} must be positive, but its distribution reaches below zero. Take one such as "
            "stats.halfnorm, stats.lognorm or stats.truncnorm."
        )
    with np.errstate(all="ignore"):
        logs = np.log(marginal.value(SCORES[:, None])).T
    middle = len(SCORES) // 2
    low, high = logs[:, np.searchsorted(SCORES, [-1.28, 1.28])].T
    if not (high < low + _VAGUEST * np.log(10)).all():
        raise InputError(
            f"{name} has a distribution over more than {_VAGUEST} powers of ten, with "
            f'most of its weight where no scale can lie. For a broad prior, take "{UNKNOWN}".'
        )
    logs = np.clip(logs, logs[:, [middle]] - _WIDEST, logs[:, [middle]] + _WIDEST)
    # Where SciPy's quantiles give out, far in a tail, the last good one stands.
    logs[:, middle:] = np.fmax.accumulate(logs[:, middle:], axis=1)
    logs[:, middle::-1] = np.fmin.accumulate(logs[:, middle::-1], axis=1)
    return np.broadcast_to(logs if shape else logs[0], (*shape, len(SCORES)))


class Scales:
    """All the sampled scales of a problem, as one vector of scores h or of logarithms.

    Args:
        tables: For each name in the result, its logarithms at `SCORES`, as (*shape, score).

    Attributes:
        spans: Where each name lies in the vector.
        medians: The logarithms at h = 0.
    """

    def __init__(self, tables: dict[str, Array]) -> None:
        self.tables = tables
        self._rows = np.vstack([np.empty((0, len(SCORES))), *tables.values()])
        self.size = len(self._rows)
        sizes = {name: table.size // len(SCORES) for name, table in tables.items()}
        self.spans = consecutive(sizes)
        self.medians = self.logs(np.zeros(self.size))

    def logs(self, h: Array) -> Array:
        """The logarithms for scores of shape (..., size)."""
        logs = np.empty(h.shape)
        for index, row in enumerate(self._rows):
            logs[..., index] = np.interp(h[..., index], SCORES, row)
        return logs

    def log(self, index: int, score: Any) -> Any:
        """The logarithm of one scale."""
        return np.interp(score, SCORES, self._rows[index])

    def score(self, index: int, log: float) -> float:
        """The inverse of `log`, held where the prior has any weight."""
        return float(np.clip(np.interp(log, self._rows[index], SCORES), -8, 8))

    def scores(self, logs: Array) -> Array:
        return np.array([self.score(index, log) for index, log in enumerate(logs)])

    def slopes(self, h: Array) -> Array:
        """d logs / dh, entry by entry."""
        return (self.logs(h + 0.01) - self.logs(h - 0.01)) / 0.02

    def named(self, logs: Array) -> dict[str, Array]:
        """The scales themselves by name, for logarithms of shape (..., size)."""
        return {
            name: np.exp(logs[..., span]).reshape(logs.shape[:-1] + self.tables[name].shape[:-1])
            for name, span in self.spans.items()
        }


def consecutive(sizes: Mapping[str, int]) -> dict[str, slice]:
    """Slices of these sizes, one after another."""
    ends = zip(sizes, accumulate(sizes.values()), strict=True)
    return {name: slice(end - sizes[name], end) for name, end in ends}

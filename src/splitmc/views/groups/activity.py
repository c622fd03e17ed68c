"""Which groups of a group-sparse run carry the signal."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from splitmc._types import Array, Indices, Mask
from splitmc.diagnostics import mixing
from splitmc.results.reading import Result, remembered

SHARE_OF_POWER = 0.05
_CONTENDER = 0.05  # the probability from which a group is searched for rivals


def group_word(result: Result) -> str:
    """What the result calls its groups."""
    return result.dims("theta")[0]


@dataclass(frozen=True)
class Rivals:
    """Two groups that stand in for each other.

    Attributes:
        correlation: Of being active, over the draws.
        either: The probability that at least one is active.
        both: The probability that both are.
    """

    first: int
    second: int
    correlation: float
    either: float
    both: float


class Activity:
    """A group is active in a draw when its power, θ ‖A‖²_F, stands out.

    It must exceed both 5 % of that draw's total and the spread of the noise power. Shares of draws
    stay meaningful where the mean of θ does not, as under the default hyperprior's heavy tail.
    """

    def __init__(self, result: Result) -> None:
        self.names = result.labels("theta")
        weight = result.constant("group_power")
        floor = float(result.constant("noise_power_spread"))
        by_level, precisions = _by_level(result)
        # The power of each group for θ = 1, at the usual noise levels.
        self.weight = weight if by_level is None else np.median(precisions, (0, 1)) @ by_level
        self.active: Mask = np.empty((result.chains, result.draws, len(weight)), dtype=bool)
        share = np.zeros(len(weight))
        for chain, draws, theta in result.draw_blocks("theta"):
            power = theta * (weight if by_level is None else precisions[chain, draws] @ by_level)
            total = power.sum(axis=1, keepdims=True)
            self.active[chain, draws] = power > np.maximum(SHARE_OF_POWER * total, floor)
            with np.errstate(invalid="ignore"):
                share += np.nansum(power / total, axis=0)
        self.probability: Array = self.active.mean(axis=(0, 1))
        # Among equally probable groups, as the many at zero, the more powerful comes first.
        self.ranking: Indices = np.lexsort([-share, -self.probability])
        known = result.has("constant_data", "true_active")
        self.truth: Mask = result.constant("true_active") > 0 if known else weight < 0

    @cached_property
    def error(self) -> Array:
        """The Monte Carlo standard error of each probability, √(p(1 − p)/ESS)."""
        if self.active.shape[1] < mixing.MIN_DRAWS:
            return np.full(len(self.names), np.nan)
        size = [mixing.ess(mixing.split(x[None]))[0] for x in np.moveaxis(self.active, 2, 0)]
        return np.sqrt(self.probability * (1 - self.probability) / size)

    def correlation(self, groups: Indices) -> Array:
        """Of being active; zero for a group that always or never is."""
        active = mixing.centred(self.active[:, :, groups].reshape(-1, len(groups)).T.astype(float))
        norms = np.linalg.norm(active, axis=1, keepdims=True)
        active /= np.where(norms > 0, norms, 1)
        return active @ active.T

    def rivals(self) -> list[Rivals]:
        """Pairs of likely groups of which one is active when the other is not, strongest first."""
        groups = self.ranking[self.probability[self.ranking] >= _CONTENDER][:20]
        if len(groups) < 2:
            return []
        correlation = self.correlation(groups)
        pairs = []
        for i, j in np.argwhere(np.triu(correlation < -0.2)):
            a, b = self.active[:, :, groups[i]], self.active[:, :, groups[j]]
            both = (a & b).mean()
            # A weak correlation also arises between distant groups, through the total power.
            if correlation[i, j] < -0.4 or both < 0.1 * a.mean() * b.mean():
                pairs.append(Rivals(groups[i], groups[j], correlation[i, j], (a | b).mean(), both))
        return sorted(pairs, key=lambda pair: pair.correlation)


def _by_level(result: Result) -> tuple[Array | None, Array]:
    """Where the noise is sampled: each level's part of the groups' power, and its draws of 1/σ²."""
    if not result.has("constant_data", "group_power_by_level"):
        return None, np.empty(0)
    levels = result.select("noise_std" if "noise_std" in result.fields else "noise_scale", {})
    precisions = levels.reshape(result.chains, result.draws, -1) ** -2
    return result.constant("group_power_by_level"), precisions


@remembered
def activity_of(result: Result) -> Activity:
    return Activity(result)

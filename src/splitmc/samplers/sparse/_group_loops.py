"""The inner loops of the collapsed sampler: moves on one or two groups, given the others' x.

They work on u = log θ, the amplitudes y and the residual r = B − Σ U_l S_l y_l, all in place.
With the other groups fixed, group l sees c = U_lᵀ r + S_l y_l, whose entries are independent
N(0, 1 + θ_l s_i²) once y_l is integrated out. So a move costs a few thin products.
"""

from typing import NamedTuple

import numpy as np

from splitmc._types import Array, Indices
from splitmc.linalg.compiling import compiled

_SLICE_WIDTH = 24.0
_SWAP_JITTER = 0.5


class Groups(NamedTuple):
    """What the loops know of a problem. The first three are those of `GivenTheta`."""

    patterns: Array
    gains: Array
    starts: Indices
    shape: Array
    log_scale: Array
    log_ceiling: Array
    log_power: Array
    log_strong: Array
    """The u at which a group begins to count as strong."""
    neighbours: Indices
    """For each group, the others that it trades with."""


@compiled
def log_prior(groups: Groups, group: int, u: float) -> float:
    """The density of u = log θ for an inverse gamma θ, up to a constant."""
    if u > groups.log_ceiling[group]:
        return -np.inf
    excess = u - groups.log_scale[group]
    return -groups.shape[group] * excess - np.exp(-excess)


@compiled
def strength(log_strong: Array, u: Array) -> Array:
    """Near 1 for a strong group, and falling as θ² below that."""
    return 1e-9 + 1 / (1 + np.exp(2 * np.minimum(log_strong - u, 50.0)))


@compiled
def pick(weights: Array, rng: np.random.Generator) -> int:
    """An index, with probability in proportion to its weight."""
    left = rng.random() * weights.sum()
    for index in range(len(weights) - 1):
        left -= weights[index]
        if left < 0:
            return index
    return len(weights) - 1


@compiled
def pair_probability(groups: Groups, odds: Array, strengths: Array, one: int, other: int) -> float:
    """The chance of picking `one` by its strength, and then `other` among its neighbours."""
    for place, neighbour in enumerate(groups.neighbours[one]):
        if neighbour == other:
            return strengths[one] / strengths.sum() * odds[one, place]
    return 0.0


@compiled
def propose_swap(
    groups: Groups, odds: Array, u: Array, strengths: Array, rng: np.random.Generator
) -> tuple[int, int, float, float, float]:
    """Hand a strong group's power to a neighbour, and take that one's θ/ϑ in return.

    The same move from the neighbour undoes it, and its Jacobian is 1. Returns the two groups,
    their new u, and the log of the prior ratio times the Hastings ratio.
    """
    giver = pick(strengths, rng)
    taker = groups.neighbours[giver, pick(odds[giver], rng)]
    shift = groups.log_power[giver] - groups.log_power[taker]
    u_taker = u[giver] + shift + _SWAP_JITTER * rng.standard_normal()
    u_giver = u[taker] - groups.log_scale[taker] + groups.log_scale[giver]
    after = strengths.copy()
    ratio = 0.0
    for group, value in ((giver, u_giver), (taker, u_taker)):
        after[group] = strength(groups.log_strong[group], value)
        ratio += log_prior(groups, group, value) - log_prior(groups, group, u[group])
    back = pair_probability(groups, odds, after, taker, giver)
    ratio += np.log(back / pair_probability(groups, odds, strengths, giver, taker))
    return giver, taker, u_giver, u_taker, ratio


@compiled
def _product(matrix: Array, columns: Array) -> Array:
    """matrix @ columns. BLAS would copy the matrix for a single column."""
    if columns.shape[1] == 1:
        return (matrix @ columns.reshape(-1)).reshape(-1, 1)
    return matrix @ columns


@compiled
def _evidence(gains: Array, seen: Array, u: float) -> float:
    """log p(c | θ) − log p(c | 0)."""
    theta, total = np.exp(u), 0.0
    for i in range(len(gains)):
        ratio = theta * gains[i] ** 2
        power = 0.0
        for value in seen[i]:
            power += value**2
        total += power * ratio / (1 + ratio) - seen.shape[1] * np.log(1 + ratio)
    return total / 2


@compiled
def _draw(gains: Array, seen: Array, u: float, rng: np.random.Generator) -> Array:
    """A group's amplitudes, given c and θ."""
    amplitudes = np.empty_like(seen)
    for i in range(len(gains)):
        variance = 1 / (np.exp(-u) + gains[i] ** 2)
        for t in range(seen.shape[1]):
            noise = np.sqrt(variance) * rng.standard_normal()
            amplitudes[i, t] = variance * gains[i] * seen[i, t] + noise
    return amplitudes


@compiled
def _parts(groups: Groups, y: Array, group: int) -> tuple[Array, Array, Array]:
    """A group's patterns, gains and amplitudes."""
    start, end = groups.starts[group], groups.starts[group + 1]
    return groups.patterns[start:end], groups.gains[start:end], y[start:end]


@compiled
def _times(gains: Array, amplitudes: Array) -> Array:
    return gains.reshape(-1, 1) * amplitudes


@compiled
def _slice(
    groups: Groups, group: int, gains: Array, seen: Array, u: float, rng: np.random.Generator
) -> float:
    """Neal's slice sampler on u, from an interval that spans both the idle and the active mode."""
    level = _evidence(gains, seen, u) + log_prior(groups, group, u) - rng.standard_exponential()
    low = u - _SLICE_WIDTH * rng.random()
    high = low + _SLICE_WIDTH
    while True:
        trial = low + (high - low) * rng.random()
        if trial == u or _evidence(gains, seen, trial) + log_prior(groups, group, trial) >= level:
            return trial
        if trial < u:
            low = trial
        else:
            high = trial


@compiled
def sweep(
    groups: Groups, order: Indices, u: Array, y: Array, r: Array, rng: np.random.Generator
) -> None:
    """Update (θ_l, y_l) of each group in `order`, with y_l integrated out for θ_l."""
    for group in order:
        patterns, gains, amplitudes = _parts(groups, y, group)
        seen = _product(patterns, r) + _times(gains, amplitudes)
        for _ in range(3):
            u[group] = _slice(groups, group, gains, seen, u[group], rng)
        fresh = _draw(gains, seen, u[group], rng)
        r += _product(patterns.T, _times(gains, amplitudes - fresh))
        amplitudes[:] = fresh


@compiled
def swaps(
    groups: Groups, odds: Array, count: int, u: Array, y: Array, r: Array, rng: np.random.Generator
) -> int:
    """Try `count` swaps, given the x of all other groups, and return how many were accepted.

    The giver's new amplitudes come from the prior and the taker's from their conditional, so both
    densities cancel, and what is left is the evidence of the taker against that of the giver.
    """
    accepted = 0
    strengths = strength(groups.log_strong, u)
    for _ in range(count):
        giver, taker, u_giver, u_taker, ratio = propose_swap(groups, odds, u, strengths, rng)
        if ratio == -np.inf:
            continue
        patterns_g, gains_g, y_g = _parts(groups, y, giver)
        patterns_t, gains_t, y_t = _parts(groups, y, taker)
        before = r + _product(patterns_g.T, _times(gains_g, y_g))
        ratio -= _evidence(gains_g, _product(patterns_g, before), u[giver]) - np.sum(before**2) / 2
        idle = _draw(np.zeros_like(gains_g), y_g, u_giver, rng)
        after = before - _product(patterns_g.T, _times(gains_g, idle))
        after += _product(patterns_t.T, _times(gains_t, y_t))
        seen = _product(patterns_t, after)
        ratio += _evidence(gains_t, seen, u_taker) - np.sum(after**2) / 2
        if ratio > -rng.standard_exponential():
            y_g[:] = idle
            y_t[:] = _draw(gains_t, seen, u_taker, rng)
            r[:] = after - _product(patterns_t.T, _times(gains_t, y_t))
            u[giver], u[taker] = u_giver, u_taker
            strengths = strength(groups.log_strong, u)
            accepted += 1
    return accepted

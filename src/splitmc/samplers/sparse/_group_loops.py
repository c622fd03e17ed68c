"""The inner loops of the collapsed sampler: moves on one or two groups, given the others' x.

They work on u = log θ, the amplitudes y and the residual r = B − Σ U_l S_l y_l, all in place.
With the other groups fixed, group l sees c = U_lᵀ r + S_l y_l, whose entries are independent
N(0, 1 + θ_l s_i²) once y_l is integrated out. So a move costs a few thin products.
Array expressions and assignments to slices are written out, since Numba takes seconds over each.
"""

from typing import NamedTuple

import numpy as np

from splitmc._types import Array, Indices, Mask
from splitmc.linalg.compiling import compiled
from splitmc.samplers.sparse._products import added, along, combined

_SLICES, _SLICE_WIDTH = 3, 24.0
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
def _prior(shape: float, log_scale: float, log_ceiling: float, u: float) -> float:
    return -np.inf if u > log_ceiling else -shape * (u - log_scale) - np.exp(log_scale - u)


@compiled
def log_prior(groups: Groups, group: int, u: float) -> float:
    """The density of u = log θ for an inverse gamma θ, up to a constant."""
    return _prior(groups.shape[group], groups.log_scale[group], groups.log_ceiling[group], u)


@compiled
def strength(log_strong: Array, u: Array) -> Array:
    """Near 1 for a strong group, and falling as θ² below that."""
    strengths = np.empty(len(u))
    for group in range(len(u)):
        strengths[group] = _strength(log_strong[group] - u[group])
    return strengths


@compiled
def _strength(lack: float) -> float:
    return 1e-9 + 1 / (1 + np.exp(2 * min(lack, 50.0)))


@compiled
def pick(weights: Array, uniform: float) -> int:
    """An index, with probability in proportion to its weight."""
    left = uniform * weights.sum()
    for index in range(len(weights) - 1):
        left -= weights[index]
        if left < 0:
            return index
    return len(weights) - 1


@compiled
def _chance(neighbours: Indices, odds: Array, other: int) -> float:
    for place in range(len(neighbours)):
        if neighbours[place] == other:
            return odds[place]
    return 0.0


@compiled
def propose_swap(
    groups: Groups, odds: Array, u: Array, strengths: Array, rng: np.random.Generator
) -> tuple[int, int, float, float, float]:
    """Hand a strong group's power to a neighbour, and take that one's θ/ϑ in return.

    The same move from the neighbour undoes it, and its Jacobian is 1. Returns the two groups,
    their new u, and the log of the prior ratio times the Hastings ratio.
    """
    giver = pick(strengths, rng.random())
    taker = groups.neighbours[giver, pick(odds[giver], rng.random())]
    shift = groups.log_power[giver] - groups.log_power[taker]
    u_taker = u[giver] + shift + _SWAP_JITTER * rng.standard_normal()
    u_giver = u[taker] - groups.log_scale[taker] + groups.log_scale[giver]
    ratio = log_prior(groups, giver, u_giver) - log_prior(groups, giver, u[giver])
    ratio += log_prior(groups, taker, u_taker) - log_prior(groups, taker, u[taker])
    # Each way, the giver is picked by its strength, and the taker among its neighbours.
    total, risen = strengths.sum(), _strength(groups.log_strong[taker] - u_taker)
    after = total - strengths[giver] - strengths[taker]
    after += risen + _strength(groups.log_strong[giver] - u_giver)
    back = risen / after * _chance(groups.neighbours[taker], odds[taker], giver)
    forth = strengths[giver] / total * _chance(groups.neighbours[giver], odds[giver], taker)
    return giver, taker, u_giver, u_taker, ratio + np.log(back / forth)


@compiled
def _powers(seen: Array) -> Array:
    powers = np.zeros(len(seen))
    for i in range(len(seen)):
        for t in range(seen.shape[1]):
            powers[i] += seen[i, t] ** 2
    return powers


@compiled(error_model="numpy")
def _evidence(gains: Array, powers: Array, columns: int, u: float) -> float:
    """log p(c | θ) − log p(c | 0), from the squares of each row of c. Logarithms are dear."""
    theta, fit, logs, product = np.exp(u), 0.0, 0.0, 1.0
    for i in range(len(gains)):
        ratio = theta * gains[i] ** 2
        fit += powers[i] * ratio / (1 + ratio)
        product *= 1 + ratio
        if product > 1e100:
            logs, product = logs + np.log(product), 1.0
    return (fit - columns * (logs + np.log(product))) / 2


@compiled
def _draw(gains: Array, seen: Array, u: float, rng: np.random.Generator) -> Array:
    """A group's amplitudes, given c and θ."""
    amplitudes, precision = np.empty(seen.shape), np.exp(-u)
    for i in range(len(gains)):
        variance = 1 / (precision + gains[i] ** 2)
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
def _seen(patterns: Array, gains: Array, amplitudes: Array, r: Array) -> tuple[Array, float]:
    """c, and by how much its squares pass those of Uᵀr."""
    seen, more = along(patterns, r), 0.0
    for i in range(len(gains)):
        for t in range(r.shape[1]):
            own = gains[i] * amplitudes[i, t]
            more += own * (own + 2 * seen[i, t])
            seen[i, t] += own
    return seen, more


@compiled
def _residual(patterns: Array, gains: Array, old: Array, new: Array, r: Array) -> Array:
    """What r becomes when a group's amplitudes change."""
    lost = np.empty(old.shape)
    for i in range(len(gains)):
        for t in range(r.shape[1]):
            lost[i, t] = gains[i] * (old[i, t] - new[i, t])
    return added(combined(patterns, lost), r, 1.0)


@compiled
def _slice(
    groups: Groups, group: int, gains: Array, seen: Array, u: float, rng: np.random.Generator
) -> float:
    """Neal's slice sampler on u, from an interval that spans both the idle and the active mode."""
    powers, columns = _powers(seen), seen.shape[1]
    prior = groups.shape[group], groups.log_scale[group], groups.log_ceiling[group]
    density = _evidence(gains, powers, columns, u) + _prior(*prior, u)
    most = powers.sum() / 2
    for _ in range(_SLICES):
        level = density - rng.standard_exponential()
        low = u - _SLICE_WIDTH * rng.random()
        high = low + _SLICE_WIDTH
        while True:
            trial = low + (high - low) * rng.random()
            density = _prior(*prior, trial)
            if density + most >= level or trial == u:
                density += _evidence(gains, powers, columns, trial)
                if density >= level or trial == u:
                    break
            low, high = (trial, high) if trial < u else (low, trial)
        u = trial
    return u


@compiled
def sweep(
    groups: Groups, order: Indices, u: Array, y: Array, r: Array, rng: np.random.Generator
) -> None:
    """Update (θ_l, y_l) of each group in `order`, with y_l integrated out for θ_l."""
    for group in order:
        patterns, gains, amplitudes = _parts(groups, y, group)
        seen = _seen(patterns, gains, amplitudes, r)[0]
        u[group] = _slice(groups, group, gains, seen, u[group], rng)
        fresh = _draw(gains, seen, u[group], rng)
        added(r, _residual(patterns, gains, amplitudes, fresh, r), 0.0)
        added(amplitudes, fresh, 0.0)


@compiled
def _collapsed(groups: Groups, group: int, u: float, y: Array, r: Array) -> tuple[float, Array]:
    """The log likelihood with the group's y integrated out, up to a constant, and its c."""
    patterns, gains, amplitudes = _parts(groups, y, group)
    seen, more = _seen(patterns, gains, amplitudes, r)
    return _evidence(gains, _powers(seen), r.shape[1], u) - (_powers(r).sum() + more) / 2, seen


@compiled
def swaps(
    groups: Groups, odds: Array, count: int, u: Array, y: Array, r: Array, rng: np.random.Generator
) -> int:
    """Try `count` swaps, given the x of all other groups, and return how many were accepted.

    The giver's new amplitudes come from the prior and the taker's from their conditional, so both
    densities cancel, and what is left is the evidence of the taker against that of the giver.
    """
    accepted = 0
    strengths, known = strength(groups.log_strong, u), np.full(len(u), np.nan)
    for _ in range(count):
        giver, taker, u_giver, u_taker, ratio = propose_swap(groups, odds, u, strengths, rng)
        if ratio == -np.inf:
            continue
        if np.isnan(known[giver]):
            known[giver] = _collapsed(groups, giver, u[giver], y, r)[0]
        patterns, gains, given = _parts(groups, y, giver)
        idle = _draw(np.zeros(len(gains)), given, u_giver, rng)
        after = _residual(patterns, gains, given, idle, r)
        likelihood, seen = _collapsed(groups, taker, u_taker, y, after)
        if ratio + likelihood - known[giver] > -rng.standard_exponential():
            patterns, gains, taken = _parts(groups, y, taker)
            fresh = _draw(gains, seen, u_taker, rng)
            added(r, _residual(patterns, gains, taken, fresh, after), 0.0)
            added(given, idle, 0.0)
            added(taken, fresh, 0.0)
            u[giver], u[taker] = u_giver, u_taker
            strengths, known = strength(groups.log_strong, u), np.full(len(u), np.nan)
            accepted += 1
    return accepted


@compiled
def pair_weights(costs: Array, pivot: Mask, leads: Array) -> Array:
    """exp(lead_i − lead_j − cost_ij) where i and j differ in `pivot`, over the largest."""
    weights, best = np.zeros(costs.shape), -np.inf
    for i in range(len(pivot)):
        for j in range(len(pivot)):
            if pivot[i] != pivot[j]:
                best = max(best, leads[i] - leads[j] - costs[i, j])
    for i in range(len(pivot)):
        for j in range(len(pivot)):
            if pivot[i] != pivot[j]:
                weights[i, j] = np.exp(max(leads[i] - leads[j] - costs[i, j] - best, -50.0))
    return weights

"""Metropolis walks: of one patch among the others, and of the scales."""

import numpy as np

from splitmc._types import Array, Indices
from splitmc.linalg.compiling import compiled
from splitmc.problems.patches.problem import PatchPrior
from splitmc.problems.patches.residue import PLACE, Residue, scales_at
from splitmc.problems.patches.shapes import Sources
from splitmc.samplers.patches.evidence import Given, given_these, stacked, weight
from splitmc.samplers.patches.scan import Offers, log_offer, offered

ABSENT = -1


@compiled
def walk_patch(
    sources: Sources,
    prior: PatchPrior,
    given: Given,
    place: float,
    offers: Offers,
    log_odds: float,
    far: float,
    centre: int,
    shape: int,
    uniforms: Array,
) -> tuple[int, int, Array]:
    """A step for each row of five `uniforms`. The patch's power is summed over.

    The share `far` of the steps go to an offer or, one in four, to the centre `ABSENT`. The others
    go to a source nearby or to another shape. `log_odds` is that of presence before the patch's own
    weight. Returns the centre, the shape, and the rise for each level.
    """
    shapes, ranks = len(prior.log_shapes), sources.near.shape[1] - 1
    gains, tried = np.zeros(len(prior.levels)), np.zeros(len(prior.levels))
    value = 0.0
    if centre != ABSENT:
        value = log_odds + weight(sources, prior, given, place, centre, shape, gains)
    for step in range(len(uniforms)):
        kind, u, v, w, chance = uniforms[step]
        to, form, back = centre, int(w * shapes), 0.0
        if kind < far:
            to = offered(offers, u, v) if kind < 0.75 * far else ABSENT
            if to != ABSENT:
                back -= log_offer(offers, to) + np.log(3 / shapes)
            if centre != ABSENT:
                back += log_offer(offers, centre) + np.log(3 / shapes)
        elif centre != ABSENT and kind < 0.88 + 0.12 * far and ranks:
            # The chance of rank r, counted from 1, is √(r / ranks) − √((r − 1) / ranks).
            rank = 1 + int(ranks * u * u)
            to, form, back = sources.near[centre, rank], shape if v < 0.7 else form, -np.inf
            for other in range(1, ranks + 1):
                if sources.near[to, other] == centre:
                    ratio = (other**0.5 - (other - 1) ** 0.5) / (rank**0.5 - (rank - 1) ** 0.5)
                    back = np.log(ratio)
        if back == -np.inf or (to == centre and (to == ABSENT or form == shape)):
            continue
        new = 0.0
        if to != ABSENT:
            new = log_odds + weight(sources, prior, given, place, to, form, tried)
        if np.log(chance) < new - value + back:
            centre, shape, value, gains, tried = to, form, new, tried, gains
    return centre, shape, gains


@compiled
def walk_scales(
    sources: Sources,
    prior: PatchPrior,
    residue: Residue,
    patches: Indices,
    scores: Array,
    steps: Array,
    uniforms: Array,
) -> tuple[Array, float]:
    """The scores in turn, by these (round, score) steps. Returns them and the log likelihood."""
    scores, scales = scores.copy(), scales_at(scores)
    V = stacked(sources, prior, patches, scales[PLACE])
    value = given_these(V, residue, scales).log_likelihood
    for turn in range(len(steps)):
        for i in range(len(scores)):
            old = scores[i]
            scores[i] += steps[turn, i]
            scales = scales_at(scores)
            own = stacked(sources, prior, patches, scales[PLACE]) if i == PLACE else V
            new = given_these(own, residue, scales).log_likelihood
            if np.log(uniforms[turn, i]) < new - value + (old**2 - scores[i] ** 2) / 2:
                value, V = new, own
            else:
                scores[i] = old
    return scores, value

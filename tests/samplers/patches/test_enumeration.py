"""The sampler of patches against a sum over every arrangement of a small dictionary."""

import itertools
from functools import cache

import numpy as np
import pytest
from montecarlo import standard_errors_off
from scipy import special, stats

from splitmc.problems.patches.problem import PatchProblem
from splitmc.problems.patches.residue import scales_at, variances
from splitmc.problems.patches.space import SourceSpace
from splitmc.samplers.patches import kernel

DATA, LIMIT = 5, 4.2


@cache
def problem_of(case):
    """Four sources at uneven gaps in three cubes, or three that have no places."""
    rng, placed = np.random.default_rng(3), case == "placed"
    gain = rng.standard_normal((DATA, 4, 3) if placed else (DATA, 3, 1))
    positions = np.array([[0, 0, 0], [4, 1, 0], [17, 0, 2], [3, 18, 5]]) / 1000
    normals = rng.standard_normal((4, 3))
    space = SourceSpace(gain, np.eye(DATA), *((positions, normals) if placed else ()))
    b = gain[:, :2, 0] @ [[1.5, 0.7], [-0.9, 1.2]] + rng.standard_normal((DATA, 2))
    problem = PatchProblem(space, b[:, 0] if placed else b)
    problem.prior_of_patches = problem.prior_of_patches._replace(
        log_counts=np.log([0.5, 0.2, 0.3] if placed else [0.5, 0.2, 0.2, 0.1]),
        log_centres=np.log([0.4, 0.1, 0.2, 0.3] if placed else [0.5, 0.2, 0.3]),
        levels=np.array([3.0, 20.0]),
    )
    return problem


def figures(problem, patches):
    prior = problem.prior_of_patches
    sizes = len(problem.space), len(prior.log_shapes), len(prior.levels)
    tallies = [np.bincount(patches[:, k], minlength=n) for k, n in enumerate(sizes)]
    return np.concatenate([np.arange(len(prior.log_counts)) == len(patches), *tallies])


@cache
def exact(case):
    """The means of `figures`, of the scores and the fitted field, and of the squares of both."""
    problem = problem_of(case)
    prior, data, sources = problem.prior_of_patches, problem.residue.data, len(problem.space)
    kinds = list(itertools.product(range(sources), range(len(prior.log_shapes)), range(2)))
    log_kinds = [prior.log_centres[c] + prior.log_shapes[s] - np.log(2) for c, s, _ in kinds]
    sets, logs = [], []
    for count, log_count in enumerate(prior.log_counts):
        for chosen in itertools.combinations_with_replacement(range(len(kinds)), count):
            sets.append(np.bincount(np.array(chosen, int), minlength=len(kinds)))
            orders = special.gammaln(count + 1) - special.gammaln(sets[-1] + 1).sum()
            own = sum(log_kinds[k] for k in chosen)
            logs.append(log_count + orders + own)
    sets = np.array(sets)
    counted = np.array([figures(problem, np.repeat(kinds, one, axis=0)) for one in sets])
    total, sums = 0.0, 0.0
    points = stats.qmc.Sobol(4, seed=0).random(512)
    for scores in stats.t(4).ppf(points):
        rows = [problem.patterns(c, s, scores)[0] * prior.levels[p] ** 0.5 for c, s, p in kinds]
        rows = [np.pad(U, [(0, 0), (0, DATA - prior.axes)]) for U in rows]
        signal = np.tensordot(sets, [U.T @ U for U in rows], 1)
        C = signal + np.diag(variances(problem.residue, scales_at(scores)))
        inverse = np.linalg.inv(C)
        misfit = np.sum(data * (inverse @ data), (1, 2)) + data.shape[1] * np.linalg.slogdet(C)[1]
        weights = np.exp(logs - misfit / 2 - scores @ scores / 2) / stats.t.pdf(scores, 4).prod()
        mean = (signal @ inverse @ data)[:, :, 0]
        spread = np.einsum("kii->ki", signal - signal @ inverse @ signal)
        fixed = np.tile([*scores, *scores**2], (len(sets), 1))
        sums = sums + weights @ np.hstack([counted, fixed, mean, mean**2 + spread])
        total += weights.sum()
    return sums / total


def worst_error(case, walk=kernel.PatchWalk, steps=2500):
    problem, rng = problem_of(case), np.random.default_rng(0)
    walk, draws = walk(problem), []
    state = walk.init(rng, None)
    for _ in range(steps):
        state = walk.step(state, rng, None)[0]
        draw = problem.draw_of(walk.variables(state, rng)["x"])
        field, scores = problem.parts(draw)[0].sum(axis=0)[:, 0], draw.scores
        draws.append([*figures(problem, draw.patches), *scores, *scores**2, *field, *field**2])
    assert exact(case)[: len(problem.prior_of_patches.log_counts)].min() > 0.03
    with np.errstate(invalid="ignore"):  # No patch reaches some axes.
        return np.nanmax(standard_errors_off(np.array(draws)[None], exact(case), 40))


@pytest.fixture(autouse=True)
def short_walks(monkeypatch):
    """Long ones would hide a wrong start."""
    monkeypatch.setattr(kernel, "_TRIES", 6)
    monkeypatch.setattr(kernel, "_FEW", 3)
    monkeypatch.setattr(kernel, "_LOCAL", 6)


@pytest.mark.parametrize("case", ["placed", "unplaced"])
def test_counts_places_shapes_powers_scales_and_fields(case):
    assert worst_error(case) < LIMIT


class WithoutOrders(kernel.PatchWalk):
    def _walked(self, patch, given, scores, rng, offers=None, odds=0.0):
        return super()._walked(patch, given, scores, rng, offers, odds - 0.5)


class UnpaidShift(kernel.PatchWalk):
    def _given(self, patches, scores):
        return super()._given(patches, scores)._replace(log_likelihood=0.0)


@pytest.mark.parametrize("wrong", [WithoutOrders, UnpaidShift])
def test_a_wrong_sampler_fails(wrong):
    assert worst_error("unplaced", wrong, 1200) > LIMIT

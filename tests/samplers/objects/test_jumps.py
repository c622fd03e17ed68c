"""The chain against the prior's exact draws, weighted by the likelihood where there are data."""

from functools import cache
from unittest.mock import Mock

import numpy as np
import pytest
from montecarlo import worst_moment_error
from plates import Plate, disc, features
from scipy import stats
from scipy.special import softmax

from splitmc.problems.objects.family import CONTRAST, WIDTH
from splitmc.problems.objects.problem import Arrangement
from splitmc.problems.objects.scenes import EMPTY, scene_of
from splitmc.problems.objects.search import SceneFit
from splitmc.samplers.objects import kernel
from splitmc.samplers.objects.contrasts import Recontrast
from splitmc.samplers.objects.jumps import Jump
from splitmc.samplers.objects.walker import Walker

PLATE = Plate(count=1.0)
DATA = np.array([0.3, 0.02, -0.05, -0.15])
CHARTED = {(0, 0), (1, 1), (2, 0)}  # the counts, and the sums of the kinds
NOISES = {"none": 1e3, "known": 0.1, "unknown": stats.lognorm(0.4, scale=0.1)}


@cache
def prior_draws():
    problem, rng = PLATE.problem(DATA, 1.0), np.random.default_rng(0)
    scenes = problem.scenes
    draws = [scenes.draw(rng) for _ in range(5000)]
    predicted = np.array([problem.response.values(scenes.cast(scene)) for scene in draws])
    return np.array([*map(features, draws)]), predicted


def chain(noise, steps, monkeypatch):
    """With charts that are made up, so that each kind of move has work to do."""
    problem = PLATE.problem(DATA, NOISES[noise])
    one = EMPTY.plus(1, disc(problem.scenes.family, 0.25 + 0.25j))
    scenes = one, one.plus(-1, disc(problem.scenes.family, 0.75 + 0.75j)), EMPTY
    fits = [SceneFit(scene, np.eye(len(scene.z)), 0.0, 0.0) for scene in scenes]
    monkeypatch.setattr(kernel, "_worth_charts", lambda _: fits)
    for name, count in {"_JUMPS": 1, "_CONTRASTS": 1, "_NUDGES": 2}.items():
        monkeypatch.setattr(kernel, name, count)
    sampler, rng = kernel.Jumps(problem), np.random.default_rng(1)
    state, rows, jumps = sampler.init(rng, None), [], 0
    for done in range(-100, steps):
        state, found = sampler.step(state, rng, 1 + done / 100 if done < 0 else None)
        logs = sampler.variables(state, rng).get("scales", [])
        rows.append(np.append(features(scene_of(state["x"])), logs))
        jumps += found["jumps"]
    assert jumps > steps / 50
    return np.array(rows[100:])


def worst_error(draws, noise, among=None):
    """Among all means and variances, in the standard errors of both sides together."""
    exact, predicted = prior_draws()
    levels = NOISES[noise]
    if noise == "unknown":
        levels = levels.rvs((len(exact), 1), random_state=2)
        exact = np.hstack([exact, np.log(levels)])
    weights = stats.norm(predicted, levels).pdf(DATA).prod(axis=1)
    if among:
        weights *= [tuple(row[:2]) in among for row in exact]
    weights /= weights.sum()
    mean = weights @ exact
    exact, draws = (np.hstack([each, (each - mean) ** 2]) for each in (exact, draws))
    expected, batches = weights @ exact, draws.reshape(25, -1, draws.shape[1]).mean(axis=1)
    variance = weights**2 @ (exact - expected) ** 2 + batches.var(axis=0, ddof=1) / 25
    return np.max(np.abs(batches.mean(axis=0) - expected) / np.sqrt(variance))


@pytest.mark.parametrize("noise", NOISES)
def test_the_chain_has_the_moments_of_the_weighted_prior(noise, monkeypatch):
    # Without data the squares are so skewed that short batches understate their error.
    assert worst_error(chain(noise, 3000 if noise == "none" else 1500, monkeypatch), noise) < 4


@pytest.mark.parametrize("factor", [1, 5])
def test_jumps_alone_weigh_the_charts_unless_their_ratio_is_off(factor, monkeypatch):
    propose, density = Jump.propose, Walker._log_density

    def confined(self, scene):
        """An object that has become an extra would let jumps lead to other kinds."""
        return density(self, scene) if (len(scene.kinds), sum(scene.kinds)) in CHARTED else -np.inf

    def scaled(self, y, rng):
        new, log_ratio = propose(self, y, rng)
        return new, log_ratio + np.log(factor) * (len(new) - len(y)) / WIDTH

    monkeypatch.setattr(Jump, "propose", scaled)
    monkeypatch.setattr(Walker, "_log_density", confined)
    monkeypatch.setattr(Walker, "birth_or_death", lambda _: False)
    error = worst_error(chain("known", 1000, monkeypatch), "known", CHARTED)
    assert error < 4 if factor == 1 else error > 5


@pytest.mark.parametrize("share", [1, 0])
def test_contrasts_match_a_quadrature_along_their_ridge_unless_the_ratio_is_left_out(share):
    problem, rng = PLATE.problem(DATA, 0.03), np.random.default_rng(3)
    scene = EMPTY.plus(1, disc(problem.scenes.family, 0.3 + 0.3j))
    move = Recontrast(Arrangement(problem, scene.kinds), scene.z[None])

    def potential(z):
        return problem.weighed(scene._replace(z=z)).potential

    grid = np.linspace(-5, 5, 101)
    ridge = [move.propose(scene.z, 0, Mock(standard_normal=lambda u=u: u))[0] for u in grid]
    weights = softmax([-potential(z) for z in ridge])
    z, value, draws = scene.z, potential(scene.z), []
    for _ in range(2000):
        new, log_ratio = move.propose(z, 0, rng)
        if value - (tried := potential(new)) + share * log_ratio > -rng.exponential():
            z, value = new, tried
        draws.append(z[1 + CONTRAST])
    mean = weights @ grid
    error = worst_moment_error([draws], mean, weights @ (grid - mean) ** 2)
    assert error < 4 if share else error > 5


def test_births_with_a_ratio_off_by_two_fail(monkeypatch):
    log_birth = Walker._log_birth
    monkeypatch.setattr(Walker, "_log_birth", lambda *own: log_birth(*own) + np.log(2))
    assert worst_error(chain("none", 750, monkeypatch), "none") > 5

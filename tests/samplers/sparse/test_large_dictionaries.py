"""The short cuts of the collapsed sampler on large dictionaries, forced upon small ones."""

import numpy as np
import pytest
from groups import quadrature, run_chain, small_problem
from montecarlo import worst_moment_error

import splitmc as sm
from splitmc.samplers.sparse import collapsed, given_theta
from splitmc.samplers.sparse.given_theta import GivenTheta


@pytest.fixture
def problem(monkeypatch):
    """Its coarse form has one dimension of five, and is so poor that it must be corrected."""
    for name, value in {"_LARGE": 0, "_SMALL": 0, "_COARSE_LOSS": 40, "_LOST_POWER": 0}.items():
        monkeypatch.setattr(given_theta, name, value)
    monkeypatch.setattr(collapsed, "_LIKELIEST", 1)
    return small_problem((2, 1, 3), m=5, hyper_shape=2.0, hyper_scale=0.2)


def test_moments_match_quadrature(problem):
    kernel = collapsed.Collapsed(problem)
    assert (kernel._coarse.size, kernel.given.patterns.dtype) == (1, np.float32)
    assert worst_moment_error(run_chain(kernel, 1500)[None], *quadrature(problem)) < 4.5


def test_without_the_exact_step_they_do_not(problem, monkeypatch):
    moved = collapsed._Point.moved

    def unchecked(point, changes, ratio, rng):
        return moved(point, changes, np.inf if point.given.size > 1 else ratio, rng)

    monkeypatch.setattr(collapsed._Point, "moved", unchecked)
    monkeypatch.setattr(collapsed, "_TRADES", 10)
    draws = run_chain(collapsed.Collapsed(problem), 1000)
    assert worst_moment_error(draws[None], *quadrature(problem)) > 6


@pytest.mark.parametrize("unit", [1e-30, 1e30])
@pytest.mark.parametrize(("noise", "error"), [(3e-1, 1e-4), (1e-2, 3e-3), (1e-4, 1e-4)])
def test_single_precision_keeps_the_likelihood(noise, error, unit, monkeypatch):
    monkeypatch.setattr(given_theta, "_SMALL", 0)
    rng, groups = np.random.default_rng(0), np.repeat(np.arange(10), 8)
    A = rng.standard_normal((60, len(groups)))
    b = A[:, 0] + noise * rng.standard_normal(60)
    problem = sm.GroupSparseProblem(A * unit, b, groups=groups, noise_std=noise)
    theta = problem.hyper_scale * rng.lognormal(0, 2, 10) + (np.arange(10) == 0) / unit**2
    forms = GivenTheta(problem), GivenTheta(problem, quick=True)
    assert forms[1]._single_grams is not None
    assert (forms[1].patterns.dtype == np.float32) == (noise > 1e-3)
    exact, quick = (form.log_likelihood(form.factor(form.covariance(theta))) for form in forms)
    assert abs(quick - exact) < error


@pytest.mark.parametrize("options", [{"hyper_scale": 1e5}, {"noise_std": "unknown"}])
def test_patterns_stay_double_where_the_power_may_grow(options, monkeypatch):
    monkeypatch.setattr(given_theta, "_SMALL", 0)
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((6, 12)), rng.standard_normal(6)
    problem = sm.GroupSparseProblem(A, b, groups=np.arange(12) // 4, **{"noise_std": 1} | options)
    assert GivenTheta(problem, quick=True).patterns.dtype == np.float64


def test_many_weak_groups_together_are_summed_in_double_precision(monkeypatch):
    monkeypatch.setattr(given_theta, "_SMALL", 0)
    rng, sensors = np.random.default_rng(0), np.linspace(0, 1, 12)
    A = np.exp(-((sensors[:, None] - rng.random(4000)) ** 2))
    problem = sm.GroupSparseProblem(A, 1e4 * A[:, 0], groups=np.arange(4000) // 8, noise_std=1)
    monkeypatch.setattr(GivenTheta, "_ranks", lambda _: [8] * 500)
    forms, theta = (GivenTheta(problem), GivenTheta(problem, quick=True)), 900 / problem.group_power
    assert forms[1]._single_grams is not None
    np.testing.assert_array_equal(*(form.covariance(theta) for form in forms))

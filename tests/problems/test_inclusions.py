import numpy as np
import pytest
from curved import run_kernel
from montecarlo import worst_moment_error

import splitmc as sm
from splitmc.samplers.nonlinear.hmc import Hmc

CELLS = (np.arange(80) + 0.5) / 80
WINDOWS = np.exp(-(((np.linspace(0, 1, 15)[:, None] - CELLS) / 0.06) ** 2)) / 8.5


def blurred(data, noise):
    prior = sm.InclusionPrior(CELLS, 0.25, threshold=1.2)
    derivatives = {
        "jacobian": lambda u: WINDOWS * np.exp(u),
        "vjp": lambda u, v: v @ WINDOWS * np.exp(u),
    }
    return prior, prior.problem(lambda u: WINDOWS @ np.exp(u), data, noise_std=noise, **derivatives)


def test_the_derivatives_are_right():
    _, problem = blurred(np.ones(15), 0.1)
    x = 1.5 * np.random.default_rng(2).standard_normal(problem.size)
    assert sm.check_jacobian(problem, x) < 1e-6
    assert sm.check_vjp(problem, x) < 1e-6


def test_the_result_shows_the_field_that_the_model_saw():
    prior, problem = blurred(np.ones(15), 0.1)
    x = np.random.default_rng(0).standard_normal((5, problem.size))
    assert problem.layout.fields({"x": x})["x"] == pytest.approx(np.array([*map(prior.field, x)]))


def test_a_length_too_short_to_draw_is_refused():
    with pytest.raises(sm.InputError, match="too short"):
        sm.InclusionPrior(np.random.default_rng(0).random((900, 2)), 0.01)


def test_prior_draws_have_three_phases_in_the_stated_shares():
    prior, problem = blurred(np.ones(15), 0.1)
    field, level = prior.shown(np.random.default_rng(0).standard_normal((4000, problem.size)))
    ratio = np.exp(field - level[:, None])
    assert [np.mean(ratio < 0.5), np.mean(ratio > 2)] == pytest.approx([0.115, 0.115], abs=0.015)
    assert np.mean(np.abs(np.log(ratio)) < 0.05) > 0.6
    assert level.std() == pytest.approx(0.1, rel=0.05)


def test_hmc_agrees_with_importance_sampling_and_not_with_the_prior():
    prior = sm.InclusionPrior(np.arange(3.0), 2.0, threshold=0.6)
    problem = prior.problem(lambda u: u[:2], [2.5, 0.5], lambda u: np.eye(2, 3), noise_std=1.5)
    x = np.random.default_rng(0).standard_normal((40_000, problem.size))
    weights = np.exp([-np.sum(problem.residual(row) ** 2) / 2 for row in x])
    mean = np.average(x, axis=0, weights=weights)
    draws, _ = run_kernel(Hmc(problem), 800, 150)
    assert worst_moment_error(draws, mean, np.average((x - mean) ** 2, 0, weights)) < 4.5
    assert worst_moment_error(draws, 0.0, 1.0) > 8


def test_a_model_of_ones_own_shows_its_object():
    truth = np.abs(CELLS - 0.4) < 0.12
    _, problem = blurred(WINDOWS @ np.where(truth, 0.05, 1.0), 0.03)
    run = sm.sample(problem, draws=100, warmup=100, chains=2, rng=1, workers=1, check=False)
    low = (
        (run.posterior["x"] < run.posterior["background"] - np.log(2))
        .mean(["chain", "draw"])
        .values
    )
    assert np.sum((low > 0.5) != truth) <= 3

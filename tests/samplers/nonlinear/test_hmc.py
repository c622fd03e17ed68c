import numpy as np
import pytest
from curved import banana, forward, jacobian, moments, run_kernel
from montecarlo import worst_moment_error

import splitmc as sm
from splitmc.samplers.nonlinear.hmc import Hmc


@pytest.mark.parametrize(
    "derivatives", [{"jacobian": jacobian}, {"vjp": lambda x, v: v @ jacobian(x)}]
)
def test_moments_match_quadrature(derivatives):
    draws, stats = run_kernel(Hmc(banana(**derivatives)), 2500, 300)
    assert worst_moment_error(draws, *moments()) < 4
    assert stats["acceptance_rate"].mean() > 0.65


def test_a_chain_without_its_energy_test_fails(monkeypatch):
    integrate = Hmc._integrate

    def careless(*arguments):
        end, velocity, _, steps = integrate(*arguments)
        return end, velocity, 0.0 if end else np.inf, steps

    monkeypatch.setattr(Hmc, "_integrate", careless)
    draws, _ = run_kernel(Hmc(banana(), step=0.9), 2500, 100)
    assert worst_moment_error(draws, *moments()) > 6


def test_a_gaussian_of_many_unknowns_takes_long_steps():
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((20, 300)) * np.logspace(2, -2, 20)[:, None], rng.standard_normal(20)
    settings = {"noise_std": 0.1, "prior": sm.GaussianPrior(1.5, std=np.linspace(0.5, 2, 300))}
    exact = sm.GaussianSampler(sm.LinearProblem(A, b, **settings))
    problem = sm.NonlinearProblem(lambda x: A @ x, b, lambda x: A, **settings)
    draws, stats = run_kernel(Hmc(problem), 1000, 100)
    assert worst_moment_error(draws, exact.mean, exact.std**2) < 5.5
    assert np.median(stats["step_size"]) > 0.6
    assert stats["acceptance_rate"].mean() > 0.9


def test_nan_is_a_counted_rejection():
    problem = banana(lambda x: forward(x) if x[0] > -0.5 else np.full(2, np.nan), jacobian=jacobian)
    draws, stats = run_kernel(Hmc(problem), 2000, 200)
    assert stats["nonfinite"].any()
    assert worst_moment_error(draws, *moments(lambda x: x[0] > -0.5)) < 4


def test_too_long_a_step_is_recorded_as_divergence():
    problem = banana(lambda x: forward(5 * x), jacobian=lambda x: 5 * jacobian(5 * x))
    assert run_kernel(Hmc(problem, step=1.5), 100, 0)[1]["diverging"].mean() > 0.1


def test_chains_start_in_both_modes_of_a_symmetric_posterior():
    problem = sm.NonlinearProblem(
        np.square, [1.0], lambda x: np.diag(2 * x), noise_std=0.01, size=1
    )
    starts = run_kernel(Hmc(problem), 1, 0, chains=8)[0].ravel()
    assert set(np.round(starts)) == {-1, 1}
    assert len(set(starts)) == 8


def test_init_finds_a_model_that_is_undefined_around_the_prior_mean():
    problem = sm.NonlinearProblem(
        np.log, np.ones(30), lambda x: np.diag(1 / x), noise_std=0.02, size=30
    )
    run = sm.sample(
        problem, draws=50, warmup=50, init=np.full(30, 2.7), rng=1, workers=1, check=False
    )
    assert np.abs(run.posterior["x"] - np.e).max() < 0.3
    with pytest.raises(sm.InputError, match="init="):
        sm.sample(problem, workers=1)


def test_chains_start_where_the_mode_touches_a_forbidden_region():
    problem = sm.NonlinearProblem(
        lambda x: np.where(x < 0, np.nan, x), [-1.0], noise_std=1.0, size=1
    )
    assert run_kernel(Hmc(problem), 1, 0, chains=12)[0].min() >= 0

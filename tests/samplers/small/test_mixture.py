import hierarchical as cases
import numpy as np
import pytest
from curved import banana, forward, moments
from montecarlo import worst_moment_error
from quadrature import drawn, error, kernel_of, on_grid
from scipy import stats

import splitmc as sm
from splitmc.samplers.small import kernel
from splitmc.samplers.small.mixture import Mixture

CASES = {
    "banana": lambda: (banana(vjp=None), moments()),
    "named": cases.named,
    "curved, student": lambda: cases.student(bend=0.35),
    "length": lambda: cases.matern(12, 5, True),
    "null space": lambda: cases.laplace("wide", True, 3),
}


@pytest.mark.parametrize("case", CASES)
def test_moments_match_quadrature(case):
    problem, expected = CASES[case]()
    assert error(problem, "mixture", expected, 2500) < 4.5


def test_a_chain_that_ignores_its_proposals_density_fails(monkeypatch):
    sampler = kernel_of(banana(), "mixture")
    monkeypatch.setattr(Mixture, "log_density", lambda self, points: np.zeros(len(points)))
    assert worst_moment_error(drawn(sampler, 2500)["x"], *moments()) > 8


def test_the_short_moves_alone_are_exact(monkeypatch):
    sampler = kernel_of(banana(), "mixture")
    monkeypatch.setattr(Mixture, "draw", lambda self, rng, count: np.full((count, 2), 1e3))
    monkeypatch.setattr(kernel, "_PROPOSALS_PER_SHORT_MOVE", 0.1)
    sampler._disperse = False
    assert worst_moment_error(drawn(sampler, 4000)["x"], *moments()) < 4


def test_the_mixtures_density_is_that_of_its_parts():
    rng = np.random.default_rng(0)
    roots = np.tril(rng.standard_normal((4, 3, 3)), -1) + np.eye(3) * rng.uniform(0.5, 2, 3)
    mixture = Mixture(rng.standard_normal((4, 3)), roots, np.log([0.1, 0.2, 0.3, 0.4]))
    points = mixture.draw(rng, 20)
    parts = zip(mixture.centres, roots, np.exp(mixture.log_weights), strict=True)
    density = sum(w * stats.multivariate_t(c, r @ r.T, mixture.df).pdf(points) for c, r, w in parts)
    assert mixture.log_density(points) == pytest.approx(np.log(density))


def test_a_ridge_ten_thousand_times_longer_than_wide_is_crossed():
    prior = sm.GaussianPrior([1.0, 0.5], std=[1.0, 2.0])
    problem = sm.NonlinearProblem(lambda x: [x[1] - x[0] ** 2], [0.0], noise_std=1e-4, prior=prior)
    line = np.linspace(-5, 5, 2001)
    mean, variance = on_grid(lambda u: -((u - 1) ** 2) / 2 - (u**2 - 0.5) ** 2 / 8, line)
    run = sm.sample(problem, rng=1, workers=1, progress=False)
    assert run.attrs["sampler"] == "mixture"
    assert sm.diagnose(run).converged
    assert worst_moment_error(run.posterior["x"].values[..., :1], mean, variance) < 4


def test_mirrored_modes_get_their_weights():
    times = np.linspace(0, 3, 20)
    prior = sm.GaussianPrior([1.0, 2.0], std=[4.0, 4.0])
    problem = sm.NonlinearProblem(
        lambda x: x[0] * np.tanh(x[1] * times),
        2 * np.tanh(1.5 * times),
        noise_std=0.01,
        prior=prior,
    )
    mirrored = drawn(kernel_of(problem, "mixture"), 2000)["x"][..., :1] < 0
    share = 1 / (1 + np.exp(2 * (2 * 1.0 + 1.5 * 2.0) / 16))
    assert worst_moment_error(mirrored * 1.0, share, share * (1 - share)) < 4


def test_a_forbidden_region_is_left_out_and_counted():
    problem = banana(lambda x: forward(x) if x[0] > -0.5 else np.nan, vjp=None)
    run = sm.sample(problem, rng=1, workers=1, progress=False)
    assert run.sample_stats["nonfinite"].any()
    assert worst_moment_error(run.posterior["x"].values, *moments(lambda x: x[0] > -0.5)) < 4


def test_init_finds_a_model_that_is_undefined_around_the_prior_mean():
    problem = sm.NonlinearProblem(lambda x: np.log(x - 20), [0.0, 0.0], noise_std=0.002, size=2)
    run = sm.sample(problem, draws=50, init=[21.1, 21.0], rng=1, workers=1, check=False)
    assert np.abs(run.posterior["x"] - 21).max() < 0.02
    with pytest.raises(sm.InputError, match="init="):
        sm.sample(problem, workers=1)


def test_an_option_of_hmc_picks_hmc():
    run = sm.sample(banana(), draws=5, warmup=5, step=0.1, workers=1, check=False)
    assert run.attrs["sampler"] == "hmc"

import numpy as np
import pytest
from curved import banana, forward, jacobian, moments, run_kernel
from montecarlo import worst_moment_error

import splitmc as sm
from splitmc.samplers.nonlinear.gauss_newton import Linearisation
from splitmc.samplers.nonlinear.pcn import Pcn

# pCN cannot follow a sharp bend away from its Gaussian, so this banana is a fat one.
WIDE = np.array([1.2, 0.7])


@pytest.mark.parametrize("linearise_at", ["prior", "map"])
def test_moments_match_quadrature(linearise_at):
    draws, _ = run_kernel(Pcn(banana(noise=WIDE), linearise_at=linearise_at), 15_000, 500)
    assert worst_moment_error(draws, *moments(noise=WIDE)) < 4


def test_a_chain_that_counts_the_gaussian_twice_fails(monkeypatch):
    monkeypatch.setattr(Linearisation, "potential", lambda self, z: 0.0)
    draws, _ = run_kernel(Pcn(banana(noise=WIDE)), 3000, 500)
    assert worst_moment_error(draws, *moments(noise=WIDE)) > 8


def test_a_linear_model_accepts_every_proposal():
    A = np.random.default_rng(0).standard_normal((3, 7))
    prior = sm.GaussianPrior(np.arange(7.0), std=2.0)
    problem = sm.NonlinearProblem(
        lambda x: A @ x, [1, 2, 3], lambda x: A, noise_std=0.1, prior=prior
    )
    _, stats = run_kernel(Pcn(problem, step=0.7), 50, 20)
    assert stats["acceptance_rate"].min() > 1 - 1e-6
    assert np.all(stats["step_size"] == 0.7)


def test_the_step_is_tuned_in_warm_up_only():
    _, stats = run_kernel(Pcn(banana(lambda x: forward(3 * x), vjp=None)), 2000, 2000, chains=1)
    assert len(set(stats["step_size"])) == 1
    assert 0.15 < stats["acceptance_rate"].mean() < 0.5


def test_nan_is_a_counted_rejection():
    problem = banana(lambda x: forward(x) if x[0] > 0 else np.full(2, np.nan), jacobian=jacobian)
    draws, stats = run_kernel(Pcn(problem), 10_000, 500)
    assert stats["nonfinite"].any()
    assert worst_moment_error(draws, *moments(lambda x: x[0] > 0)) < 4


@pytest.mark.parametrize("options", [{"step": 1.5}, {"step": 0}, {"linearise_at": "mode"}])
def test_bad_options_are_refused(options):
    with pytest.raises(sm.InputError, match=next(iter(options))):
        Pcn(banana(), **options)

import numpy as np
import pytest
from curved import COVARIANCE, DATA, MEAN, NOISE, banana, forward, grid_density, jacobian
from montecarlo import worst_moment_error

import splitmc as sm
from splitmc.samplers.nonlinear.linearised import Laplace, Linear


def gaussian_at(x):
    """The mean and the variances of the posterior of the model linearised at x."""
    A, r = jacobian(x) / NOISE[:, None], (DATA - forward(x) + jacobian(x) @ (x - MEAN)) / NOISE
    covariance = np.linalg.inv(A.T @ A + np.linalg.inv(COVARIANCE))
    return MEAN + covariance @ A.T @ r, np.diag(covariance)


def test_the_map_is_the_top_of_the_density():
    x, weights = grid_density()
    estimate = sm.find_map(banana())
    assert estimate.converged
    assert estimate.x == pytest.approx(x[:, weights.argmax()], abs=0.03)


def test_the_map_copes_with_low_noise_and_high_contrast():
    rng = np.random.default_rng(0)
    A, truth = rng.random((40, 12)), rng.permutation(np.linspace(-4, 4, 12))
    problem = sm.NonlinearProblem(
        lambda x: 1 / (A @ np.exp(x)),
        1 / (A @ np.exp(truth)),
        lambda x: -A * np.exp(x) / (A @ np.exp(x))[:, None] ** 2,
        noise_std=1e-9,
        prior=sm.GaussianPrior(std=3.0),
    )
    estimate = sm.find_map(problem)
    assert estimate.converged
    assert estimate.x == pytest.approx(truth, abs=0.02)


def test_a_wrong_jacobian_gives_a_warning():
    with pytest.warns(sm.ConvergenceWarning, match="check_jacobian"):
        assert not sm.find_map(banana(jacobian=lambda x: -jacobian(x))).converged


def test_each_approximation_draws_from_its_own_gaussian():
    problem, rng = banana(), np.random.default_rng(1)
    points = {Linear: MEAN, Laplace: sm.find_map(problem).x}
    for kernel in points:
        draws = kernel(problem).block(rng, 20_000)[None]
        for other, x in points.items():
            error = worst_moment_error(draws, *gaussian_at(x))
            assert error < 4 if other is kernel else error > 8


def test_a_saddle_at_the_prior_mean_is_left():
    problem = sm.NonlinearProblem(lambda x: [x[0] * x[1], x[2]], [2, 1], noise_std=0.1, size=3)
    assert problem.predict(sm.find_map(problem).x) == pytest.approx([2, 1], abs=0.05)


def test_the_search_starts_at_the_prior_mean():
    # A narrow peak, which a start a hundredth of the prior's spread away does not see.
    def peak(x):
        return np.exp(-((np.linspace(495, 505, 21) - x[0]) ** 2))

    prior = sm.GaussianPrior([500.5], std=1e5)
    estimate = sm.find_map(sm.NonlinearProblem(peak, peak([500.0]), noise_std=0.01, prior=prior))
    assert estimate.converged
    assert estimate.x == pytest.approx([500.0], abs=1e-4)

"""Independent draws for an affine model, against a quadrature over its scales."""

import numpy as np
import pytest
from montecarlo import worst_moment_error
from quadrature import drawn, kernel_of
from whittle_line import BOTH, LENGTH, LEVEL, NOISE, SCALE, A, B, N, anchored, exact

import splitmc as sm
from splitmc.samplers.nonlinear import affine


def error(problem, moments):
    problem.affine = True
    variables = drawn(kernel_of(problem, "exact"), 8000)
    return worst_moment_error(np.dstack(list(variables.values())), *moments)


@pytest.mark.parametrize(
    ("sampled", "shift", "anchor"),
    [
        pytest.param(BOTH, 0.0, {}, id="both scales"),
        pytest.param(BOTH, 6.0, {}, id="shifted model"),
        pytest.param(BOTH, 0.0, {"off": np.array([1.5, -1.5]), "doubt": 0.5}, id="poor anchor"),
        pytest.param(SCALE, 0.0, {}, id="length fixed"),
        pytest.param(LENGTH, 0.0, {}, id="scale fixed"),
    ],
)
def test_draws_match_quadrature(sampled, shift, anchor):
    assert error(anchored(sampled, shift, **anchor), exact(sampled, shift)[0]) < 4.5


def test_with_known_scales_and_a_prior_mean_they_match_the_closed_form():
    mean = np.cos(np.arange(N + 1))
    prior = sm.GaussianPrior(mean=mean, std=LEVEL)
    problem = sm.NonlinearProblem(lambda x: A @ x + 2, B, lambda _: A, noise_std=NOISE, prior=prior)
    covariance = np.linalg.inv(A.T @ A / NOISE**2 + np.eye(N + 1) / LEVEL**2)
    centre = mean + covariance @ A.T @ (B - 2 - A @ mean) / NOISE**2
    assert error(problem, (centre, np.diag(covariance))) < 4.5
    assert error(problem, (centre - mean, np.diag(covariance))) > 8


def test_a_sampler_that_keeps_to_the_anchors_length_fails(monkeypatch):
    monkeypatch.setattr(affine, "_NEGLIGIBLE", 0.0)
    assert error(anchored(), exact(BOTH)[0]) > 8


def test_it_is_the_default_for_affine_models_alone():
    problem, quiet = anchored(), {"draws": 20, "workers": 1, "progress": False, "check": False}
    with pytest.raises(sm.InputError, match="exact"):
        sm.sample(problem, "exact", **quiet)
    problem.affine = True
    assert sm.sample(problem, **quiet).attrs["sampler"] == "exact"

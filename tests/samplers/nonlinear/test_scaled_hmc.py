import hierarchical as cases
import numpy as np
import pytest
from quadrature import error, gaussian_mixture, kernel_of
from scipy import stats

import splitmc as sm
from splitmc.samplers.nonlinear.conditional import Conditional
from splitmc.samplers.nonlinear.scaled_hmc import ScaledHmc


def beside_a_field():
    """A named offset beside a field whose scale is sampled, which turns the seen directions."""
    matrix, mean = np.column_stack([np.ones(6), cases.A]), np.append(0.5, cases.MEAN)
    prior = {"offset": stats.norm(0.5, 0.3), "field": sm.GaussianPrior(cases.MEAN, std=cases.SCALE)}
    problem = sm.NonlinearProblem(
        lambda offset, field: offset + cases.A @ field,
        cases.B,
        lambda offset, field: matrix,
        noise_std=cases.NOISE,
        prior=prior,
    )

    def covariances(noise, scale):
        return noise**2 * np.eye(6), np.diag([0.3, scale, scale]) ** 2

    return problem, gaussian_mixture(matrix, cases.B, mean, [cases.NOISE, cases.SCALE], covariances)


LINEAR = {
    "two scales": lambda: cases.two_scales(4, 9, True),
    "length": lambda: cases.matern(5, 8, True),
    "named": beside_a_field,
}
OTHERS = {
    "groups": lambda: cases.grouped(6, 9, True),
    "curved, student": lambda: cases.student(bend=0.35),
    "sparse": lambda: cases.laplace("tall", True),
    "null space": lambda: cases.laplace("wide", True, 3),
}


@pytest.mark.parametrize("case", LINEAR)
def test_a_linear_model_is_drawn_by_the_split(case):
    problem, moments = LINEAR[case]()
    assert "split" in kernel_of(problem, "hmc").facts["Method"]
    assert error(problem, "hmc", moments) < 4.5


@pytest.mark.parametrize("case", [*LINEAR, *OTHERS])
def test_hmc_matches_quadrature(case, monkeypatch):
    monkeypatch.setattr(ScaledHmc, "_if_linear", lambda *_: None)
    problem, moments = (LINEAR | OTHERS)[case]()
    # A standard error holds only once the chains have been far down the noise's long tail.
    assert error(problem, "hmc", moments, 4000) < 4.5


def test_a_curved_model_is_not_taken_for_a_linear_one():
    prior = sm.GaussianPrior(cases.MEAN, std=cases.SCALE)
    problem = sm.NonlinearProblem(lambda x: cases.A @ x**3, cases.B, noise_std=0.5, prior=prior)
    assert kernel_of(problem, "hmc").facts == {}


def test_a_move_of_the_scales_without_its_jacobian_fails(monkeypatch):
    monkeypatch.setattr(Conditional, "log_volume", 0.0)
    problem, moments = cases.two_scales(4, 9, True)
    assert error(problem, "hmc", moments) > 6


def test_the_scale_of_a_long_field_has_no_funnel():
    places = np.arange(128)
    blur = np.exp(-(((places[:, None] - places) / 5) ** 2) / 2) / 12
    b = np.tanh(blur @ (abs(places - 64) < 13)) + np.random.default_rng(0).normal(0, 0.01, 128)
    problem = sm.NonlinearProblem(
        lambda x: np.tanh(blur @ x),
        b,
        vjp=lambda x, v: (v / np.cosh(blur @ x) ** 2) @ blur,
        noise_std="unknown",
        prior=sm.GaussianPrior(whitener=np.eye(128) - np.eye(128, k=-1), scale="unknown"),
    )
    run = sm.sample(problem, draws=300, warmup=150, chains=2, rng=1, workers=1, check=False)
    assert run.attrs["sampler"] == "hmc"
    assert sm.diagnose(run).min_ess_bulk > 120
    assert float(run.posterior["noise_std"].mean()) == pytest.approx(0.01, rel=0.15)

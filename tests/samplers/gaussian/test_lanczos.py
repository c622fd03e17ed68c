"""The matrix-free method, on problems too large for the directions that it learns."""

import numpy as np
import pylops
import pytest
from gaussians import PRIORS, case, covariance_error, matrix_free
from scipy.sparse.linalg import LinearOperator

import splitmc as sm

pytestmark = pytest.mark.filterwarnings("error")


def check(sampler, known, size=1024):
    """Each moment, and all variances together, which shows a spread that is off by 1 %."""
    assert np.abs(known.standardised(sampler.mean)).max() < 1e-4
    white = known.standardised(sampler.draw(size, rng=1))
    assert covariance_error(white) < 5.8
    assert abs((white**2).mean() - 1) < 4 * np.sqrt(2 / white.size)


@pytest.mark.parametrize("prior", PRIORS, ids="-".join)
def test_two_passes_with_every_prior(prior):
    known = case(50, 60, np.geomspace(100, 0.5, 50), prior=prior, noise="banded")
    sampler = sm.GaussianSampler(known.problem, "lanczos", low_memory=True)
    assert "in two passes, with 32 learned" in sampler.description
    check(sampler, known)


@pytest.mark.parametrize("low_memory", [False, True])
@pytest.mark.parametrize(("shape", "equations"), [((280, 300), "adjoint"), ((300, 280), "normal")])
def test_both_equations_in_both_forms(shape, equations, low_memory):
    known = case(*shape, np.linspace(1.0, 0.4, 280))
    sampler = sm.GaussianSampler(known.problem, "lanczos", low_memory=low_memory)
    assert f"on the {equations} equations" in sampler.description
    assert "280 learned" not in sampler.description
    check(sampler, known, size=512)
    error = sampler.std / known.std - 1
    assert abs(error.mean()) < 0.005
    assert error.std() < 0.03


@pytest.mark.parametrize("shape", [(60, 70), (70, 60)])
@pytest.mark.parametrize("tolerance", [1e-2, 1e-6])
def test_the_tolerance_bounds_the_error_of_each_draw(shape, tolerance):
    known = case(*shape, np.geomspace(1e3, 0.1, 60))
    rough, fine = (
        sm.GaussianSampler(known.problem, "lanczos", tolerance=t, low_memory=True).draw(64, rng=1)
        for t in (tolerance, 1e-9)
    )
    error = np.linalg.norm((rough - fine) @ known.standardiser.T, axis=1).max()
    assert tolerance / 1e3 < error < tolerance


def test_large_singular_values_beside_unlearned_ones():
    known = case(60, 70, np.r_[np.logspace(8, 1, 15), np.geomspace(3, 1e-8, 45)])
    check(sm.GaussianSampler(known.problem, "lanczos", low_memory=True), known)


@pytest.mark.parametrize("largest", [[], [1e8, 1e5, 1e2]])
@pytest.mark.parametrize("shape", [(230, 240), (240, 230), (150, 170)])
def test_the_shortcut_through_the_learned_directions_changes_no_draw(shape, largest):
    known = case(*shape, np.r_[largest, np.geomspace(5, 0.05, min(shape) - 3)])
    sampler = sm.GaussianSampler(known.problem, "lanczos")
    assert np.abs(known.standardised(sampler.mean)).max() < 1e-5
    assert sampler._form._shortcut is not None
    draws = sampler.draw(32, rng=1)
    sampler._form._shortcut = None
    assert np.abs((sampler.draw(32, rng=1) - draws) @ known.standardiser.T).max() < 1e-5


@pytest.mark.parametrize("method", ["lanczos", "auto"])
def test_a_pylops_operator(method):
    n = 48
    blur = pylops.signalprocessing.Convolve1D(n, np.array([0.1, 0.5, 0.3, 0.1]), offset=1)
    operator = pylops.Restriction(n, np.arange(6, 46)) @ blur
    A, b = operator.todense(), np.sin(np.arange(40.0))
    problem = sm.LinearProblem(operator, b, noise_std=0.2, prior=sm.GaussianPrior(1.0, std=0.5))
    sampler = sm.GaussianSampler(problem, method, low_memory=True)
    precision = A.T @ A / 0.04 + 4 * np.eye(n)
    mean = np.linalg.solve(precision, A.T @ b / 0.04 + 4)
    np.testing.assert_allclose(sampler.mean, mean, atol=1e-7)
    assert covariance_error((sampler.draw(400, rng=1) - mean) @ np.linalg.cholesky(precision)) < 5.5


def test_a_missed_tolerance_is_never_silent():
    known = case(60, 70, np.geomspace(1e3, 10, 60))
    with pytest.warns(sm.ConvergenceWarning, match="missed its tolerance"):
        sampler = sm.GaussianSampler(known.problem, "lanczos", max_iterations=2, low_memory=True)
    with pytest.warns(sm.ConvergenceWarning, match="Raise the limit of 2 iterations"):
        draws = sampler.draw(500, rng=1)
    assert covariance_error(known.standardised(draws)) > 50


def test_an_operator_too_coarse_for_the_tolerance_gives_a_warning():
    A = np.random.default_rng(0).standard_normal((60, 70)).astype(np.float32)
    single = LinearOperator(
        A.shape, lambda v: A @ v.astype(A.dtype), lambda u: A.T @ u.astype(A.dtype), dtype=A.dtype
    )
    problem = sm.LinearProblem(single, np.ones(60), noise_std=1.0)
    with pytest.warns(sm.ConvergenceWarning, match="missed its tolerance"):
        sm.GaussianSampler(problem, "lanczos", tolerance=1e-10, low_memory=True)


def test_learning_saves_products():
    def products(low_memory):
        calls = []

        def counted(A):
            inner = matrix_free(A)
            return LinearOperator(A.shape, lambda v: calls.append(1) or A @ v, inner.rmatvec)

        known = case(200, 220, np.geomspace(100, 1e-3, 200), wrap=counted)
        sampler = sm.GaussianSampler(known.problem, "lanczos", low_memory=low_memory)
        calls.clear()
        sampler.draw(8, rng=0)
        return len(calls)

    assert 10 * products(low_memory=False) < products(low_memory=True)

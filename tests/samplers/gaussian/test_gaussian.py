"""The Gaussian sampler against posteriors that are known in every singular direction."""

import tracemalloc
import warnings

import cloudpickle
import numpy as np
import pytest
import scipy.sparse as sp
from gaussians import PRIORS, STORAGES, case, covariance_error, matrix_free, prior_and_covariance

import splitmc as sm
from splitmc.linalg import machine
from splitmc.problems import whitened
from splitmc.samplers.gaussian.exact import Exact

pytestmark = pytest.mark.filterwarnings("error")

METHODS = ["split", "normal", "lanczos"]
LIMIT = 5.2  # standard errors, for the largest of about a thousand moments


def check(sampler, known, size=4000, accuracy=1e-7):
    assert np.abs(known.standardised(sampler.mean)).max() < accuracy
    exact = sampler.method != "lanczos"
    np.testing.assert_allclose(sampler.std, known.std, rtol=accuracy if exact else 0.15)
    draws = sampler.draw(size, rng=1)
    assert (draws.shape, draws.dtype) == ((size, len(known.mean)), np.float64)
    assert covariance_error(known.standardised(draws)) < LIMIT


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("prior", PRIORS, ids="-".join)
def test_every_prior(prior, method):
    known = case(10, 44, np.geomspace(30, 0.1, 10), prior=prior)
    check(sm.GaussianSampler(known.problem, method), known)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("noise", STORAGES)
@pytest.mark.parametrize("shape", [(36, 40), (40, 12)])
def test_correlated_noise(shape, noise, method):
    known = case(*shape, np.geomspace(30, 0.1, 12), prior=("tall", "banded"), noise=noise)
    check(sm.GaussianSampler(known.problem, method), known)


@pytest.mark.parametrize("method", [*METHODS, "auto"])
@pytest.mark.parametrize("wrap", [np.asfortranarray, sp.coo_matrix, matrix_free])
@pytest.mark.parametrize("shape", [(8, 20), (12, 12), (20, 8), (1, 5), (5, 1)])
def test_every_shape_and_storage_of_the_matrix(shape, wrap, method):
    known = case(*shape, np.geomspace(20, 0.3, min(shape)), wrap=wrap)
    check(sm.GaussianSampler(known.problem, method), known, size=1000)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shape", [(18, 30), (30, 18)])
@pytest.mark.parametrize("prior", [("std", ""), ("tall", "kronecker")], ids="-".join)
@pytest.mark.parametrize(
    "singular_values",
    [np.logspace(8, -8, 17), np.full(18, 1e8), np.logspace(3.9, -8, 12), np.logspace(6, 5, 4)],
    ids=["spread", "all large", "at the limit of Cholesky", "low rank"],
)
def test_extreme_singular_values(singular_values, prior, shape, method):
    known = case(*shape, singular_values, prior=prior)
    check(sm.GaussianSampler(known.problem, method), known, accuracy=1e-5)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("noise_std", [0.5, 1e-7])
def test_repeated_and_zero_rows(noise_std, method):
    """A row measured twice is that row with half the variance, and a zero row says nothing."""
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((4, 16)), rng.standard_normal(4)
    prior = sm.GaussianPrior(1.0, std=2.0)
    redundant = np.vstack([A, np.zeros((3, 16)), A]), np.r_[b, np.zeros(3), b]
    sampler = sm.GaussianSampler(
        sm.LinearProblem(*redundant, noise_std=noise_std, prior=prior), method
    )
    covariance = 4 * A @ A.T + noise_std**2 / 2 * np.eye(4)
    gain = 4 * np.linalg.solve(covariance, A).T
    np.testing.assert_allclose(sampler.mean, 1 + gain @ (b - A.sum(axis=1)), atol=1e-7)
    np.testing.assert_allclose(sampler.std**2, 4 - 4 * np.diag(gain @ A), rtol=1e-6)
    seen = (sampler.draw(4000, rng=1) - sampler.mean) @ A.T
    root = np.linalg.cholesky(noise_std**2 / 2 * A @ gain)
    assert covariance_error(np.linalg.solve(root, seen.T).T) < LIMIT


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("wrap", [np.asarray, sp.csr_array])
def test_a_zero_matrix_leaves_the_prior(wrap, method):
    known = case(3, 6, [], wrap=wrap)
    check(sm.GaussianSampler(known.problem, method), known)


@pytest.mark.parametrize("method", METHODS)
def test_an_unknown_that_is_measured_almost_exactly_keeps_its_small_variance(method):
    problem = sm.LinearProblem(np.eye(2, 5), [1, 2], noise_std=[1e-8, 1e-3])
    expected = 1 / np.hypot(1, [1e8, 1e3, 0, 0, 0])
    np.testing.assert_allclose(sm.GaussianSampler(problem, method).std, expected, rtol=1e-6)


@pytest.mark.parametrize("prior", [("std", ""), ("precision", "banded")], ids="-".join)
def test_a_sparse_matrix_is_used_in_factors(prior):
    """Large enough for several panels in a block, and for the tiles of the triangular products."""
    rng = np.random.default_rng(0)
    m, n = 300, 700
    A = sp.random_array((m, n), density=0.01, random_state=rng).tocsr()
    arguments, covariance = prior_and_covariance(*prior, n, rng)
    b = rng.standard_normal(m)
    problem = sm.LinearProblem(A, b, noise_std=0.1, prior=sm.GaussianPrior(**arguments))
    sampler = sm.GaussianSampler(problem)
    assert "in factors" in sampler.description
    precision = (A.T @ A).toarray() / 0.01 + np.linalg.inv(covariance)
    shift = np.linalg.solve(precision, A.T @ (b - A @ arguments["mean"]) / 0.01)
    np.testing.assert_allclose(sampler.mean, arguments["mean"] + shift, atol=1e-9)
    np.testing.assert_allclose(sampler.std**2, np.diag(np.linalg.inv(precision)), rtol=1e-8)
    sampler._model.panel = 48
    white = (sampler.draw(3000, rng=1) - sampler.mean) @ np.linalg.cholesky(precision)
    assert covariance_error(white) < 6.2
    assert abs(white.var() - 1) < 4 * np.sqrt(2 / white.size)


def test_a_very_large_dense_matrix_is_not_copied(monkeypatch):
    monkeypatch.setattr(whitened, "_LARGE_COPY", 100)
    known = case(80, 90, np.geomspace(30, 0.1, 80))
    sampler = sm.GaussianSampler(known.problem)
    assert "in factors" in sampler.description
    check(sampler, known)


def printed_split(A, b, size, rng, null_space=True, perturbed=True):
    """The paper's two solves, for a standard normal prior and noise."""
    m, n = A.shape
    nu, eta = rng.standard_normal((n, size)), perturbed * rng.standard_normal((m, size))
    delta = np.linalg.solve(A @ A.T, A @ nu)
    z = np.linalg.solve(A @ A.T + np.eye(m), b[:, None] + eta + delta)
    return (A.T @ z + null_space * (nu - A.T @ delta)).T


def test_the_printed_split_agrees_and_wrong_samplers_do_not():
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((5, 12)), rng.standard_normal(5)
    sampler = sm.GaussianSampler(sm.LinearProblem(A, b, noise_std=1.0), "split")
    root = np.linalg.cholesky(A.T @ A + np.eye(12))

    def error(draws):
        return covariance_error((draws - sampler.mean) @ root)

    draws = sampler.draw(20_000, rng=1)
    assert error(draws) < LIMIT
    assert error(printed_split(A, b, 20_000, rng)) < LIMIT
    assert error(printed_split(A, b, 20_000, rng, null_space=False)) > 3 * LIMIT
    assert error(printed_split(A, b, 20_000, rng, perturbed=False)) > 3 * LIMIT
    assert error(sampler.mean + 0.95 * (draws - sampler.mean)) > LIMIT
    assert error(draws + 0.05 * sampler.std) > LIMIT


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("wrap", [np.asarray, matrix_free])
def test_draws_depend_on_the_seed_alone(wrap, method):
    problem = case(40, 60, np.geomspace(30, 0.1, 40), ("tall", "sparse"), wrap=wrap).problem
    one, three = (sm.GaussianSampler(problem, method, threads=count) for count in (1, 3))
    draws = one.draw(300, rng=5)
    np.testing.assert_allclose(three.draw(300, rng=5), draws, atol=1e-10)
    np.testing.assert_allclose(np.vstack(list(three.blocks(300, rng=5))), draws, atol=1e-10)
    np.testing.assert_array_equal(one.draw(300, np.random.default_rng(5)), draws)
    assert len(np.unique(np.vstack([draws, one.draw(300, rng=6)])[:, 0])) == 600


def test_a_generator_moves_on_and_few_draws_work():
    sampler, rng = sm.GaussianSampler(case(3, 6, [2.0]).problem), np.random.default_rng(0)
    assert not np.isin(sampler.draw(1, rng), sampler.draw(1, rng)).any()
    assert sampler.draw(0).shape == (0, 6)


def test_blocks_take_constant_memory():
    problem = sm.LinearProblem(sp.eye_array(10, 2000), np.ones(10), noise_std=1.0)
    sampler = sm.GaussianSampler(problem, threads=1)
    sampler.draw(2)
    tracemalloc.start()
    try:
        assert sum(map(len, sampler.blocks(10_000, rng=0))) == 10_000
        assert tracemalloc.get_traced_memory()[1] < 0.25 * 8 * 10_000 * 2000
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("method", METHODS)
def test_the_kernel_survives_the_way_to_a_worker(method):
    known = case(6, 44, [9.0, 1.0], prior=("tall", "sparse"), wrap=matrix_free)
    kernel = cloudpickle.loads(cloudpickle.dumps(Exact(known.problem, method=method)))
    assert kernel.facts["Method"].startswith(method)
    draws = kernel.block(np.random.default_rng(0), 3000)
    assert covariance_error(known.standardised(draws)) < LIMIT


def test_auto_follows_the_shape_and_the_size():
    def choice(A):
        return sm.GaussianSampler(sm.LinearProblem(A, np.ones(A.shape[0]), noise_std=1e3)).method

    assert choice(np.ones((3, 9))) == "split"
    assert choice(np.ones((9, 3))) == "normal"
    assert choice(sp.diags_array(np.r_[np.ones(3), np.zeros(29_997)])) == "lanczos"


def test_what_cannot_fit_is_refused_with_the_way_out(monkeypatch):
    monkeypatch.setattr(machine, "available_memory", lambda: 2e8)
    A = sp.diags_array(np.r_[np.ones(3), np.zeros(3997)], shape=(4000, 4001))
    problem = sm.LinearProblem(A, np.ones(4000), noise_std=1e3)
    for method in ("split", "normal"):
        with pytest.raises(sm.InputError, match=r'GB of memory.*"lanczos"'):
            sm.GaussianSampler(problem, method)
    sampler = sm.GaussianSampler(problem)
    assert "two passes" in sampler.description
    with pytest.raises(sm.InputError, match="low_memory=True"):
        sm.GaussianSampler(problem, "lanczos")
    with pytest.raises(sm.InputError, match="block by block"):
        sampler.draw(10**6)


@pytest.mark.parametrize("method", METHODS)
def test_data_beyond_double_precision_give_a_warning(method):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        sm.GaussianSampler(case(3, 6, [1e16, 1.0]).problem, method)
    assert any("beyond double precision" in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: sm.GaussianSampler(p, "cg"), "auto, split, normal, lanczos"),
        (lambda p: sm.GaussianSampler(p.A), "needs a LinearProblem"),
        (lambda p: sm.GaussianSampler(p, tolerance=0), "tolerance"),
        (lambda p: sm.GaussianSampler(p, threads=0), "threads"),
        (lambda p: sm.GaussianSampler(p).draw(-1), "size"),
        (lambda p: sm.GaussianSampler(p).draw(1, rng="one"), "rng"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(sm.InputError, match=message):
        call(case(3, 6, [2.0]).problem)

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator

import splitmc as sm

RNG = np.random.default_rng(0)
A = RNG.standard_normal((12, 7))
GROUPS = np.array(["c", "a", "b", "a", "c", "c", "b"])
B = A[:, GROUPS == "b"] @ [2.0, -1.0] + 0.05 * RNG.standard_normal(12)


def problem(A=A, b=B, **changes):
    return sm.GroupSparseProblem(A, b, **{"groups": GROUPS, "noise_std": 0.05} | changes)


def test_the_defaults_depend_on_no_unit_and_no_column_order():
    usual = sm.ias(problem())
    order, unit = RNG.permutation(7), np.where(GROUPS == "a", 1e9, 1e4)
    changed = problem(
        (A * unit)[:, order] * 1e-13, B * 1e-13, groups=GROUPS[order], noise_std=5e-15
    )
    np.testing.assert_allclose(sm.ias(changed).x * unit[order], usual.x[order], rtol=1e-5)
    assert usual.theta.argmax() == 1


@pytest.mark.parametrize("form", [scipy.sparse.csr_array, aslinearoperator, np.ndarray.tolist])
def test_every_form_of_matrix(form):
    np.testing.assert_allclose(problem(form(A)).dictionary.matrix, A / 0.05)


def test_a_covariance_whitens():
    cov = 0.01 * (np.eye(12) + 0.5)
    made, x = problem(noise_std=None, noise_cov=cov), RNG.standard_normal(7)
    np.testing.assert_allclose(made.predict(x), A @ x)
    misfit = B - A @ x
    assert np.sum(made.residual(x) ** 2) == pytest.approx(misfit @ np.linalg.solve(cov, misfit))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"groups": [1, 2]}, "7 columns"),
        ({"groups": [1, 2, np.nan, 1, 1, 1, 1]}, "missing label"),
        ({"b": np.ones(5)}, "12 rows"),
        ({"A": 0 * A}, "zero throughout"),
        ({"A": A * 1j}, "complex"),
        ({"hyper_scale": [1, 2]}, "3 are needed"),
        ({"hyper_scale": 1e12}, "unit of x²"),
        ({"hyper_shape": 0}, "positive"),
        ({"noise_std": 1e-9}, "same unit"),
        ({"noise_std": None}, "exactly one"),
    ],
)
def test_bad_input(changes, words):
    with pytest.raises(sm.InputError, match=words):
        problem(**changes)


@pytest.mark.parametrize("sampler", ["collapsed", "gibbs"])
def test_a_run_holds_x_and_theta_and_resumes_to_the_same_draws(sampler, tmp_path):
    settings = {
        "sampler": sampler,
        "warmup": 40,
        "chains": 2,
        "rng": 1,
        "workers": 1,
        "check": False,
    }
    whole = sm.sample(problem(), draws=40, **settings)
    assert whole.posterior["x"].shape == (2, 40, 7)
    assert list(whole.posterior["group"].values) == ["a", "b", "c"]
    assert sm.diagnose(whole).parcels[0] == {"name": "b", "probability": 1.0}
    sm.sample(problem(), draws=15, out=tmp_path / "run.nc", **settings)
    longer = sm.sample(problem(), draws=40, out=tmp_path / "run.nc", resume=True, **settings)
    np.testing.assert_array_equal(longer.posterior["x"], whole.posterior["x"])

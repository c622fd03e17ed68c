import numpy as np
import pytest
import scipy.sparse as sp
from gaussians import PRIORS, positive_definite, prior_and_covariance

import splitmc as sm


@pytest.mark.parametrize("size", [6, 300])
@pytest.mark.parametrize("prior", PRIORS, ids="-".join)
def test_the_root_has_the_stated_covariance(prior, size):
    rng = np.random.default_rng(0)
    arguments, covariance = prior_and_covariance(*prior, size, rng)
    root, identity = sm.GaussianPrior(**arguments).sized(size).root, np.eye(size)
    G = root.color(identity)
    assert np.abs(G @ G.T - covariance).max() < 1e-8
    assert np.abs(root.diagonal() - np.diag(covariance)).max() < 1e-8
    v, inverse = rng.standard_normal(size), np.linalg.inv(G)
    for product, matrix in [
        (root.color, G),
        (root.color_transpose, G.T),
        (root.whiten, inverse),
        (root.whiten_transpose, inverse.T),
    ]:
        assert np.abs(product(identity) - matrix).max() < 1e-10
        assert np.abs(product(v) - matrix @ v).max() < 1e-10
    assert np.array_equal(identity, np.eye(size))


@pytest.mark.parametrize("kind", ["covariance", "precision", "whitener"])
def test_a_grid_of_two_narrow_factors(kind):
    rng = np.random.default_rng(0)
    P, Q = (positive_definite(size, "banded", rng) for size in (31, 33))
    root = sm.GaussianPrior(**{kind: sm.Kronecker(P, Q)}).sized(31 * 33).root
    M, v = sp.kron(P, Q), rng.standard_normal((31 * 33, 3))
    for x in (v, v[:, 0]):
        image = M @ (M @ x) if kind == "whitener" else M @ x
        if kind == "covariance":
            np.testing.assert_allclose(root.whiten_transpose(root.whiten(image)), x, atol=1e-10)
        else:
            np.testing.assert_allclose(root.color(root.color_transpose(image)), x, atol=1e-10)
        np.testing.assert_allclose(root.color(root.whiten(x)), x, atol=1e-10)


def test_a_diagonal_whitener():
    G = sm.GaussianPrior(whitener=np.diag([2.0, -4.0])).sized(2).color(np.eye(2))
    np.testing.assert_allclose(G @ G.T, np.diag([1 / 4, 1 / 16]))


def differences(n):
    return sp.eye_array(n - 1, n, format="csr") - sp.eye_array(n - 1, n, k=1)


@pytest.mark.parametrize("shuffled", [False, True])
def test_a_whitener_whose_square_is_singular_in_double_precision(shuffled):
    n = 100
    L = sp.vstack([differences(n), 1e-9 * sp.eye_array(n)], format="csr")
    if shuffled:
        L = L[:, np.random.default_rng(0).permutation(n)]
    white = L @ sm.GaussianPrior(whitener=L).sized(n).color(np.eye(n))
    assert np.abs(white.T @ white - np.eye(n)).max() < 1e-5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "exactly one"),
        ({"std": 1.0, "precision": np.eye(2)}, "exactly one"),
        ({"std": [1.0, 0.0]}, "positive"),
        ({"std": [1.0, 2.0], "mean": [1, 2, 3]}, "3 entries where 2"),
        ({"std": 1.0, "mean": np.nan}, "NaN"),
        ({"covariance": np.ones((2, 3))}, "square"),
        ({"covariance": [[1, 0.5], [0, 1]]}, "not symmetric"),
        ({"covariance": [[1, 2], [2, 1]]}, "not positive definite"),
        ({"covariance": np.ones((3, 3))}, "not positive definite"),
        ({"precision": differences(60).T @ differences(60)}, "not positive definite"),
        ({"precision": 1j * np.eye(2)}, "complex"),
        ({"whitener": differences(60)}, "full column rank"),
        ({"whitener": sp.vstack([differences(60)] * 2)}, "full column rank"),
        ({"whitener": np.ones((5, 3))}, "full column rank"),
        ({"whitener": sp.csr_array((40, 40))}, "full column rank"),
        ({"whitener": sm.Kronecker(np.eye(2), differences(4))}, "A factor of"),
    ],
)
def test_bad_priors(arguments, message):
    with pytest.raises(sm.InputError, match=message):
        sm.GaussianPrior(**arguments)

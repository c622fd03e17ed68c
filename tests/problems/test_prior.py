import numpy as np
import pytest
import scipy.sparse as sp
from gaussians import PRIORS, prior_and_covariance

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

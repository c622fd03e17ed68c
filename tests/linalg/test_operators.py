from functools import reduce

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

import splitmc as sm


@pytest.mark.parametrize("storage", [np.asarray, sp.csc_matrix])
def test_kronecker_is_numpys(storage):
    rng = np.random.default_rng(0)
    P, Q, R = factors = [rng.standard_normal(shape) for shape in [(3, 2), (2, 5), (4, 3)]]
    product, expected = (
        sm.Kronecker(storage(P), sm.Kronecker(storage(Q), R)),
        reduce(np.kron, factors),
    )
    np.testing.assert_allclose(product.toarray(), expected)
    x, y = rng.standard_normal((30, 4)), rng.standard_normal(24)
    np.testing.assert_allclose(product @ x, expected @ x)
    np.testing.assert_allclose(product.T @ y, expected.T @ y)


@pytest.mark.parametrize(
    "factors", [[np.eye(2)], [np.eye(2), np.ones(3)], [np.eye(2), [[np.nan]]], [[[1j]], [[1]]]]
)
def test_bad_kronecker_factors(factors):
    with pytest.raises(sm.InputError, match="Kronecker"):
        sm.Kronecker(*factors)


A = np.random.default_rng(0).standard_normal((30, 50))


def test_a_true_adjoint_passes():
    assert sm.check_adjoint(LinearOperator(A.shape, A.dot, A.T.dot)) < 1e-13


@pytest.mark.parametrize(
    ("rmatvec", "message"),
    [
        (lambda u: 1.001 * A.T @ u, "not the adjoint"),
        (lambda u: np.roll(A.T @ u, 1), "not the adjoint"),
        (lambda u: np.r_[(A.T @ u)[:-1], 0], "not the adjoint"),
        (None, "no rmatvec"),
        (lambda u: u, "must turn 30 numbers into 50"),
        (lambda u: np.full(50, np.nan), "NaN"),
    ],
)
def test_a_wrong_adjoint_is_refused(rmatvec, message):
    with pytest.raises(sm.InputError, match=message):
        sm.LinearProblem(LinearOperator(A.shape, A.dot, rmatvec), np.ones(30), noise_std=1.0)

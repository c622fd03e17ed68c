import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import splitmc as sm

A = np.kron([[1, 2, 0], [0, 1, 1]], [[1, -1], [2, 1]])
B = np.arange(4.0)


def scribbling(matrix):
    """A product for vectors only, which spoils its argument and reuses its result's memory."""
    result = np.empty(len(matrix))

    def product(v):
        result[:] = matrix @ v
        v[:] = 0
        return result

    return product


@pytest.mark.parametrize(
    "matrix",
    [
        A.tolist(),
        A.astype(np.float32),
        sp.lil_matrix(A),
        aslinearoperator(sp.csc_array(A)),
        LinearOperator(A.shape, scribbling(A), scribbling(A.T), dtype=float),
        sm.Kronecker([[1, 2, 0], [0, 1, 1]], [[1, -1], [2, 1]]),
    ],
)
def test_every_way_to_give_the_matrix(matrix):
    problem = sm.LinearProblem(matrix, B[:, None], noise_std=2)
    np.testing.assert_allclose(problem.residual(np.ones(6)), (B - A.sum(axis=1)) / 2)
    mean = np.linalg.solve(A.T @ A / 4 + np.eye(6), A.T @ B / 4)
    np.testing.assert_allclose(sm.GaussianSampler(problem).mean, mean)


@pytest.mark.parametrize(
    "change",
    [
        {"A": 2 * A},
        {"b": B + 1},
        {"noise_std": 2.0},
        {"prior": sm.GaussianPrior(1.0, std=1.0)},
        {"prior": sm.GaussianPrior(std=2.0)},
    ],
)
def test_the_signature_follows_the_posterior(change):
    same = {"A": A, "b": B, "noise_std": 1.0}
    first, again, other = (
        np.concatenate(sm.LinearProblem(**arguments).signature())
        for arguments in (same, same, same | change)
    )
    assert np.array_equal(first, again)
    assert not np.allclose(first, other)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"A": A.T}, "transposed"),
        ({"A": A[0]}, "must be a matrix"),
        ({"A": A * 1j}, "complex"),
        ({"A": sp.csr_array(np.where(A == 2, np.inf, A))}, "infinite"),
        ({"b": [1, 2, np.nan, 4]}, "NaN"),
        ({"b": np.eye(3)}, "b has 9 entries"),
        ({"noise_std": None}, "exactly one"),
        ({"noise_cov": np.eye(4)}, "exactly one"),
        ({"noise_std": -1}, "positive"),
        ({"noise_std": [1, 2]}, "2 entries where 4"),
        ({"noise_std": None, "noise_cov": np.eye(3)}, "for 3 data"),
        ({"noise_std": None, "noise_cov": np.ones((4, 4))}, "not positive definite"),
        ({"prior": sm.GaussianPrior(std=[1, 2])}, "for 2 unknowns"),
        ({"prior": 1.0}, "GaussianPrior"),
    ],
)
def test_bad_problems(change, message):
    with pytest.raises(sm.InputError, match=message):
        sm.LinearProblem(**{"A": A, "b": B, "noise_std": 1.0} | change)

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from splitmc.linalg.sparse_cholesky import CholeskyPattern
from splitmc.linalg.sparse_roots import cholesky_root


def positive_definite(n, density, seed):
    root = sp.csr_array(sp.random(n, n, density, random_state=seed))
    return root @ root.T + 0.1 * sp.eye_array(n)


@given(st.integers(1, 90), st.floats(0, 0.3), st.integers(0, 99))
def test_factor_and_solves_match_the_dense_inverse(n, density, seed):
    matrix = positive_definite(n, density, seed)
    inverse = np.linalg.inv(matrix.toarray())
    root, x = cholesky_root(matrix), np.random.default_rng(seed).standard_normal(n)
    G = root.color(np.eye(n))
    assert_allclose(G @ G.T, matrix.toarray(), atol=1e-10)
    assert_allclose(root.whiten_transpose(root.whiten(np.eye(n))), inverse, atol=1e-10)
    assert_allclose(root.whiten_transpose(root.whiten(x)), inverse @ x, atol=1e-10)
    assert_allclose(root.color_transpose(x), G.T @ x, atol=1e-10)
    assert_allclose(root.whiten(root.color(x)), x, atol=1e-10)


def test_last_columns_of_the_inverse():
    matrix = positive_definite(60, 0.05, 1)
    pattern = CholeskyPattern(matrix, keep_last=7)
    lower = sp.tril(matrix, format="coo")
    values = np.bincount(pattern.slots(lower.row, lower.col), lower.data, pattern.size)
    columns = pattern.last_columns_of_inverse(pattern.factorise(values))
    assert_allclose(columns[pattern.place], np.linalg.inv(matrix.toarray())[:, -7:], atol=1e-10)


@pytest.mark.parametrize("corner", [1.0, 0.5, np.nan])
def test_singular_and_indefinite_matrices_are_refused(corner):
    pattern = CholeskyPattern(np.ones((2, 2)))
    with pytest.raises(np.linalg.LinAlgError):
        pattern.factorise(np.array([1.0, 1.0, corner]))

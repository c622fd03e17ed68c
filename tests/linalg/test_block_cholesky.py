import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from splitmc.linalg.block_cholesky import BlockPattern


def factorised(matrix, points):
    pattern, lower = BlockPattern(matrix, points), sp.tril(matrix, format="coo")
    values = np.bincount(pattern.slots(lower.row, lower.col), lower.data, pattern.size)
    return pattern, pattern.factorise(values)


@given(st.integers(2, 300), st.integers(1, 60), st.floats(0.05, 0.6), st.integers(0, 99))
def test_last_columns_match_the_dense_inverse(count, last, reach, seed):
    rng = np.random.default_rng(seed)
    points = rng.random((count + last, 3))
    links = np.triu((cdist(points, points) < reach) * rng.uniform(-0.2, 1, (len(points),) * 2), 1)
    matrix = np.diag(np.abs(links + links.T).sum(axis=1) + 0.1) - links - links.T
    pattern, factor = factorised(sp.csr_array(matrix), points[:count])
    columns = pattern.last_columns_of_inverse(factor)[pattern.place]
    assert columns == pytest.approx(np.linalg.inv(matrix)[:, count:], abs=1e-10)


@pytest.mark.parametrize("corner", [1.0, 0.5, np.nan])
def test_singular_and_indefinite_matrices_are_refused(corner):
    matrix = sp.csr_array([[1.0, 0, 0], [0, 1, 1], [0, 1, corner]])
    with pytest.raises(np.linalg.LinAlgError):
        factorised(matrix, np.eye(3)[:2])

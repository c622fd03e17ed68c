import numpy as np
import pytest

from splitmc.linalg.golub_kahan import dominant_part, solve_damped
from splitmc.linalg.maps import MatrixMap


@pytest.mark.parametrize("kept_vectors", [0, 5, 100])
@pytest.mark.parametrize("shape", [(20, 35), (35, 20)])
@pytest.mark.parametrize("max_iterations", [3, 1000])
def test_the_reported_error_bounds_the_true_one(shape, kept_vectors, max_iterations):
    rng = np.random.default_rng(0)
    A = rng.standard_normal(shape) * np.geomspace(30, 0.1, shape[1])
    b = rng.standard_normal((shape[0], 4)) * [1, 0, 100, 1]
    x, bound = solve_damped(
        MatrixMap(A),
        b,
        shape[1],
        tolerance=1e-6,
        max_iterations=max_iterations,
        kept_vectors=kept_vectors,
    )
    H = A.T @ A + np.eye(shape[1])
    error = x - np.linalg.solve(H, A.T @ b)
    assert np.sqrt(np.diag(error.T @ H @ error).max()) <= bound + 1e-9
    assert (bound <= 1e-6) == (max_iterations == 1000)


@pytest.mark.parametrize("rank", [0, 3, 90])
def test_the_dominant_part_is_a_factorisation_at_any_rank(rank):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((90, rank)) @ rng.standard_normal((rank, 120))
    U, B, V = dominant_part(MatrixMap(A), A.shape, 70, lambda *_: False)
    np.testing.assert_allclose(U.T @ A, B @ V.T, atol=1e-10)
    for basis in (U, V):
        np.testing.assert_allclose(basis.T @ basis, np.eye(70), atol=1e-12)

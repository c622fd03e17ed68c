import numpy as np
import pytest
from groups import small_problem
from scipy import optimize

import splitmc as sm
from splitmc.samplers.sparse.collapsed import Collapsed


def sparse_problem(amplitude=1.0, size=6):
    """Twenty groups, of which number 7 is active."""
    rng = np.random.default_rng(0)
    groups = rng.permutation(np.repeat(np.arange(20), size))
    A = rng.standard_normal((40, 3 * 20))[:, 3 * groups + rng.integers(3, size=len(groups))]
    A += 0.05 * rng.standard_normal(A.shape)
    b = amplitude * A[:, groups == 7].sum(axis=1) / size + 0.01 * rng.standard_normal(40)
    return sm.GroupSparseProblem(A, b, groups=groups, noise_std=0.01)


@pytest.mark.parametrize("options", [{}, {"hybrid": False}, {"marginal": True}])
def test_the_active_group_is_found_and_the_objective_never_rises(options):
    problem = sparse_problem()
    estimate = sm.ias(problem, **options)
    assert estimate.converged
    assert not estimate.empty
    assert estimate.theta[7] > 100 * np.delete(estimate.theta, 7).max()
    assert len(estimate.objective) > 3
    assert np.diff(estimate.objective).max() < 1e-7


def test_plain_ias_is_the_papers_iteration():
    problem = small_problem((2, 3, 4), hyper_shape=[1, 2, 3], hyper_scale=0.3)
    A, group_of, theta = problem.dictionary.matrix, problem.dictionary.group_of, np.full(3, 0.3)
    for _ in range(500):
        x = np.linalg.solve(A.T @ A + np.diag(1 / theta[group_of]), A.T @ problem.whitened[:, 0])
        theta = (np.bincount(group_of, x**2) / 2 + 0.3) / np.add([2, 3, 4], [1, 1.5, 2])
    estimate = sm.ias(problem, hybrid=False, tolerance=1e-10)
    np.testing.assert_allclose(estimate.theta, theta, rtol=1e-7)
    np.testing.assert_allclose(estimate.x, x, rtol=1e-7)


def test_the_marginal_mode_maximises_the_density_of_theta():
    problem = small_problem((2, 3), columns=2, hyper_scale=0.1)
    A, B = problem.dictionary.matrix, problem.whitened

    def objective(u):
        K = np.eye(len(A)) + A * np.exp(u)[problem.dictionary.group_of] @ A.T
        fit = np.linalg.slogdet(K)[1] + np.sum(B * np.linalg.solve(K, B)) / 2
        return fit + np.sum(0.1 * np.exp(-u) + 2 * u)

    best = np.exp(optimize.minimize(objective, np.zeros(2)).x)
    np.testing.assert_allclose(sm.ias(problem, marginal=True).theta, best, rtol=1e-4)


def test_an_empty_estimate_says_so_and_the_marginal_mode_is_not_empty():
    problem = sparse_problem(amplitude=0.04, size=200)
    with pytest.warns(sm.ConvergenceWarning, match="empty"):
        assert sm.ias(problem).empty
    assert sm.ias(problem, marginal=True).theta.argmax() == 7
    facts = Collapsed(problem).facts
    assert facts["IAS estimate"].startswith("empty")
    assert facts["Mode of θ"] == "7"


def test_too_few_iterations_warn_and_bad_arguments_are_refused():
    with pytest.warns(sm.ConvergenceWarning, match="did not converge"):
        assert not sm.ias(sparse_problem(), max_iterations=2).converged
    with pytest.raises(sm.InputError, match="GroupSparseProblem"):
        sm.ias("problem")

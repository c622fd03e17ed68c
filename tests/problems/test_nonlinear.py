import numpy as np
import pytest
from curved import banana, forward, jacobian

import splitmc as sm


def vjp(x, v):
    return v @ jacobian(x)


@pytest.mark.parametrize("derivatives", [{"jacobian": jacobian}, {"vjp": vjp}, {"vjp": None}])
def test_every_source_of_derivatives_gives_the_same_gradient(derivatives):
    problem, z, step = banana(**derivatives), np.array([0.3, -0.7]), 1e-6
    slopes = [
        (problem.potential(z + step * d)[0] - problem.potential(z - step * d)[0]) / (2 * step)
        for d in np.eye(2)
    ]
    assert problem.potential(z)[1] == pytest.approx(slopes, rel=1e-5)
    assert problem.whitened_jacobian(z) == pytest.approx(banana().whitened_jacobian(z), abs=1e-6)


def test_right_derivatives_pass_their_checks():
    problem = banana(jacobian=jacobian, vjp=vjp)
    assert sm.check_jacobian(problem) < 1e-7
    assert sm.check_vjp(problem) < 1e-7


@pytest.mark.parametrize("spoil", [np.transpose, np.negative, lambda J: 1.01 * J])
def test_wrong_derivatives_fail_their_checks(spoil):
    problem = banana(
        jacobian=lambda x: spoil(jacobian(x) + np.array([[0, 0], [0.1, 0]])),
        vjp=lambda x, v: v @ spoil(jacobian(x) + np.array([[0, 0], [0.1, 0]])),
    )
    for check in (sm.check_jacobian, sm.check_vjp):
        with pytest.raises(sm.InputError, match="does not match forward"):
            check(problem)


def test_the_size_follows_from_a_model_that_takes_only_one():
    A = np.ones((3, 7))
    assert sm.NonlinearProblem(lambda x: A @ x, np.ones(3), noise_std=1).size == 7
    with pytest.raises(sm.InputError, match="size="):
        sm.NonlinearProblem(forward, [1, 2], noise_std=1)


def test_a_wrong_shape_is_named():
    with pytest.raises(sm.InputError, match=r"forward\(x\) returned the shape \(3,\)"):
        banana(lambda x: np.ones(3)).predict(np.zeros(2))

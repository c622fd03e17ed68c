"""A problem rounds alike however many threads BLAS has, so that a resumed chain does too."""

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import splitmc as sm
from splitmc.models.meg import Study, patch_example

# Large enough for BLAS to use its threads.
CHANNELS, SOURCES = 300, 2000


def arrays():
    rng = np.random.default_rng(0)
    gain, data = rng.standard_normal((CHANNELS, SOURCES)), rng.standard_normal((CHANNELS, 50))
    cov = np.eye(CHANNELS) + 0.9 ** np.abs(np.subtract.outer(*[np.arange(CHANNELS)] * 2))
    return gain, data, cov, np.arange(SOURCES) // 250


def from_a_study():
    return Study(*arrays()).problem(window=(10, 30))


def from_a_matrix():
    gain, data, cov, groups = arrays()
    return sm.GroupSparseProblem(gain, data, groups=groups, noise_cov=cov)


@pytest.mark.parametrize("build", [from_a_study, from_a_matrix, patch_example])
def test_the_problem_is_the_same_on_one_thread_and_on_two(build):
    def parts(threads):
        with threadpool_limits(threads, "blas"):
            problem = build()
            svds = [part for svd in problem.dictionary.decompositions for part in svd]
        return [problem.b, problem.whitened, problem.hyper_scale, problem.dictionary.matrix, *svds]

    for one, two in zip(parts(1), parts(2), strict=True):
        np.testing.assert_array_equal(one, two)

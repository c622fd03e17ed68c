import numpy as np
from threadpoolctl import threadpool_limits

from splitmc.models import eit


def test_the_example_is_the_same_on_one_thread_and_on_two():
    def signature(threads):
        with threadpool_limits(threads, "blas"):
            problem = eit.example()
        return problem.signature()

    for one, two in zip(signature(1), signature(2), strict=True):
        np.testing.assert_array_equal(one, two)

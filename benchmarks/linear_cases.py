"""The linear problems of the benchmarks, and the plain arrays that other solvers start from."""

import numpy as np
import scipy.sparse as sp

import splitmc as sm
from splitmc.models import tomography


def dense_problem(m=400, n=20_000):
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((m, n)), rng.standard_normal(m)
    return sm.LinearProblem(A, b, noise_std=1.0, prior=sm.GaussianPrior(0.5, std=2.0))


def noise_std(problem):
    """The examples' noise is white."""
    return float(problem.noise.color(np.ones(len(problem.b)))[0])


def whitener(problem):
    """The whitener of an example at its default size: sparse, or a Kronecker product."""
    constants = problem.layout.constants
    if "triangles" in constants:
        increment_std = problem.layout.settings["increment_std"]
        L = tomography.edge_whitener(constants["triangles"][1], increment_std=increment_std)
    else:
        L = tomography.grid_whitener((200, 100), std=0.08, correlation_length=(10, 20))
    white = L @ problem.prior.color(np.ones(L.shape[1]))
    assert np.isclose(white @ white, L.shape[1]), "this is not the example's prior"
    return L


def prior_precision(problem):
    L = whitener(problem)
    if isinstance(L, sm.Kronecker):
        L = sp.kron(*L.factors, format="csr")
    return sp.coo_array(L.T @ L)


def our_draws(problem, size, method="auto"):
    return sm.GaussianSampler(problem, method).draw(size, rng=1)


def compile_loops():
    """Load the compiled loops, which are cached on disk after their first use."""
    for problem in (
        tomography.fanbeam_example(rays=20, unknowns=400),
        tomography.borehole_example(shape=(40, 20)),
    ):
        our_draws(problem, 64)


def touch_memory(numbers):
    """Use and free some memory just before a timing.

    A virtual machine may hand idle memory back to its host, and then takes seconds per gigabyte to
    get it again, whatever the program. The usual cost of new pages stays in the timing.
    """
    np.ones(int(1.1 * numbers))


def spread(draws, sampler):
    """The root mean square of the deviations from the exact mean, in exact standard deviations."""
    return float(np.sqrt((((draws - sampler.mean) / sampler.std) ** 2).mean()))

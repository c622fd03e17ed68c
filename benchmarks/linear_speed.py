"""The Gaussian sampler against two dense matrix products, the paper's methods, and LSQR."""

from functools import partial

import numpy as np
import scipy.linalg as la
from common import best_time, cell, timed
from linear_cases import (
    compile_loops,
    dense_problem,
    noise_std,
    our_draws,
    prior_precision,
    spread,
    touch_memory,
)
from scipy.sparse.linalg import LinearOperator, lsqr

import splitmc as sm
from splitmc.linalg.machine import serial_blas
from splitmc.models import tomography
from splitmc.problems.whitened import Whitened

SIZES = (100, 500, 1000, 5000, 10_000)
BLOCK = 1000


def floor(m, n, size, new_output):
    """A function that makes the two products, into a new array of all draws or into a used one."""
    rng = np.random.default_rng(0)
    A, nu = rng.random((m, n)), rng.random((BLOCK, n))
    seen, used = np.ones((BLOCK, m)), np.ones((BLOCK, n))

    def products():
        outputs = np.empty((size // BLOCK, BLOCK, n)) if new_output else [used] * (size // BLOCK)
        for out in outputs:
            np.matmul(np.matmul(nu, A.T, out=seen), A, out=out)

    return products


def floor_rows(name, problem, floors):
    """Each is timed twice, in turns, so that all meet the same load on the machine."""
    m, n = problem.A.shape
    functions = [partial(our_draws, problem, 10_000)]
    functions += [floor(m, n, 10_000, new_output) for new_output in floors.values()]
    best = [np.inf] * len(functions)
    for _ in range(2):
        for k, function in enumerate(functions):
            touch_memory(10_000 * n)
            best[k] = min(best[k], timed(function)[0])
    case = f"{name}, {m:,} × {n:,}, 10,000 draws"
    yield case, "splitmc", best[0], None
    for method, seconds in zip(floors, best[1:], strict=True):
        yield case, method, seconds, f"splitmc takes {best[0] / seconds:.2f} × this"


def against_the_floor():
    compile_loops()
    bare = {"The floor: two dense products": False}
    yield from floor_rows("Dense", dense_problem(), bare | {"The same, into a new array": True})
    yield from floor_rows("Borehole", tomography.borehole_example(), bare)
    yield from floor_rows("Fan-beam", tomography.fanbeam_example(), bare)


def normal_equations(problem):
    """One dense Cholesky factor of the posterior precision, and one triangular solve a draw."""
    A, prior = problem.A / noise_std(problem), prior_precision(problem)
    H = (A.T @ A).toarray(order="F")
    H[prior.row, prior.col] += prior.data
    R = la.cholesky(H, lower=True, overwrite_a=True, check_finite=False)
    pull = A.T @ problem.residual(problem.prior.mean)
    mean = problem.prior.mean + la.cho_solve((R, True), pull, check_finite=False)

    def draw(size, rng):
        nu = rng.standard_normal((size, len(mean))).T
        x = la.solve_triangular(R, nu, lower=True, trans="T", overwrite_b=True, check_finite=False)
        return x.T + mean

    return draw


def printed_split(problem):
    """The paper's two solves with the whitened matrix, stored dense.

    AAᵀ may be singular, so the first solve has a shift at the level of rounding.
    """
    model = Whitened(problem)
    A, (m, n) = model.dense(threads=2), model.shape
    gram = A @ A.T
    first = la.cho_factor(gram + 1e-13 * np.trace(gram) * np.eye(m))
    second = la.cho_factor(gram + np.eye(m))

    def draw(size, rng):
        nu, eta = rng.standard_normal((n, size)), rng.standard_normal((m, size))
        delta = la.cho_solve(first, A @ nu, check_finite=False)
        z = la.cho_solve(second, model.b[:, None] + eta + delta, check_finite=False)
        return problem.prior.color(A.T @ z + (nu - A.T @ delta)).T + problem.prior.mean

    return draw


def by_method(method):
    return lambda problem: sm.GaussianSampler(problem, method).draw


def series(problem, set_up, sizes, measured, exact):
    """Seconds for each size, in proportion beyond `measured` draws, and the draws' spread."""
    start, draw = timed(set_up, problem)
    seconds = {}
    for size in sorted({min(size, measured) for size in sizes}):
        touch_memory(size * len(exact.mean))
        seconds[size], draws = timed(draw, size, np.random.default_rng(1))
    totals = [start + seconds[min(size, measured)] * max(1, size / measured) for size in sizes]
    text = " / ".join(cell(t) + "*" * (k > measured) for t, k in zip(totals, sizes, strict=True))
    return totals[-1], text, spread(draws[:BLOCK], exact)


def the_papers_comparisons():
    compile_loops()
    methods = [
        ("Normal equations", normal_equations, BLOCK),
        ("The split as printed", printed_split, BLOCK),
        ("splitmc, split", by_method("split"), SIZES[-1]),
        ("splitmc, lanczos", by_method("lanczos"), BLOCK),
    ]
    for name, problem, sizes in [
        ("Fan-beam", tomography.fanbeam_example(), SIZES),
        ("Borehole", tomography.borehole_example(), SIZES[-1:]),
    ]:
        case = f"{name}, {' / '.join(f'{size:,}' for size in sizes)} draws"
        exact, normal = sm.GaussianSampler(problem), None
        for method, set_up, measured in methods:
            seconds, text, ratio = series(problem, set_up, sizes, measured, exact)
            normal = normal or seconds
            share = f"{100 * seconds / normal:.3g} % of the normal equations"
            yield case, method, text, f"{share}; spread {ratio:.2f} × exact"


def lsqr_draws(problem, size, tolerance):
    """Randomise, then optimise: the largest error bound, in posterior standard deviations."""
    model, rng, worst = Whitened(problem), np.random.default_rng(1), 0.0
    m, n = model.shape
    A = LinearOperator(
        (m, n),
        lambda z: model.forward(z[:, None]),
        lambda w: model.adjoint(w[:, None]),
        dtype=float,
    )
    for _ in range(size):
        nu, eta = rng.standard_normal(n), rng.standard_normal(m)
        solved = lsqr(A, model.b + eta - A @ nu, damp=1.0, atol=tolerance, btol=0.0)
        problem.prior.color(nu + solved[0])
        worst = max(worst, solved[7])
    return worst


def matrix_free():
    """With the example's prior, and with the paper's tighter one, where LSQR needs fewer steps."""
    compile_loops()
    for increment_std in (0.3, 0.05):
        example = tomography.fanbeam_example(increment_std=increment_std)
        A = example.A
        operator = LinearOperator(A.shape, A.dot, A.T.tocsr().dot, dtype=float)
        hidden = sm.LinearProblem(operator, example.b, noise_std=noise_std(example))
        hidden.prior = example.prior

        with serial_blas():  # Threads only slow LSQR's operations on vectors down.
            # Its own tolerance is relative. It gets the loosest that keeps its residual at 1e-4.
            tolerances = np.logspace(-6, -10, 17)
            loosest = next(t for t in tolerances if lsqr_draws(example, 1, t) <= 1e-4)
            baseline = 200 * best_time(partial(lsqr_draws, example, 5, loosest), 5)
        case = f"Fan-beam, increments of {increment_std}, 1,000 draws to 1e-4"
        yield case, "SciPy's LSQR, whitened, draw by draw", f"{cell(baseline)}*", None
        for kind, problem in [("a sparse matrix", example), ("matvec and rmatvec only", hidden)]:
            seconds = timed(our_draws, problem, 1000, "lanczos")[0]
            yield case, f"splitmc, lanczos, {kind}", seconds, f"{baseline / seconds:.1f} × as fast"

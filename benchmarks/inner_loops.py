"""What `add_product` and the private normal generator gain over the plain NumPy forms.

Each is timed alone, and switched off in whole draws. The variants of a case take turns, so that all
meet the same load on the machine, and each ratio is of two times from one round. The sparse cases
never call `add_product`, so their rows without it show how far chance moves a ratio.
"""

from contextlib import nullcontext
from functools import partial
from unittest.mock import patch

import numpy as np
from common import timed
from linear_cases import compile_loops, dense_problem, touch_memory

import splitmc as sm
from splitmc.linalg import gemm, normals
from splitmc.linalg.machine import serial_blas
from splitmc.models import tomography

ROUNDS = 15
BLOCK = 500
DRAWS = 8 * BLOCK  # The fewest for which the blocks are as large as in any longer run.


def numpy_fill(seed, edges, heights, out):
    np.random.default_rng(seed).standard_normal(out=out)


NUMPY_PRODUCT = {"With out += left @ right": partial(patch.object, gemm, "_dgemm", None)}
NUMPY_NORMALS = {
    "With NumPy's standard_normal": partial(patch.object, normals, "_fill", numpy_fill)
}


def compared(case, function, switches, numbers):
    """Rows for `function` as it is, and under each switch. It takes memory for `numbers`."""
    variants = [nullcontext, *switches.values()]
    seconds = np.empty((len(variants), ROUNDS))
    for turn in range(ROUNDS):
        for k in np.roll(range(len(variants)), turn):
            touch_memory(numbers)
            with variants[k]():
                seconds[k, turn] = timed(function)[0]
    ours, *others = seconds
    yield (
        case,
        "splitmc",
        np.median(ours),
        f"{ROUNDS} rounds, {ours.min():.3g} to {ours.max():.3g} s",
    )
    for method, times in zip(switches, others, strict=True):
        low, middle, high = np.quantile(times / ours, [0, 0.5, 1])
        yield case, method, np.median(times), f"{middle:.2f} × as long ({low:.2f} to {high:.2f})"


def alone(m, n):
    """One block of the dense case, on one thread, as a sampler's thread makes it."""
    rng = np.random.default_rng(0)
    out, left, right = np.ones((BLOCK, n)), rng.random((BLOCK, m)), rng.random((m, n))
    product = partial(gemm.add_product, out, left, right)
    fill = partial(normals.fill_normal, rng, out)
    with serial_blas():
        case = f"add_product alone, {BLOCK} × {m} × {n:,}"
        yield from compared(case, product, NUMPY_PRODUCT, out.size)
        yield from compared(f"{out.size:,} normals alone", fill, NUMPY_NORMALS, 0)


def rows():
    compile_loops()
    dense = dense_problem()
    yield from alone(*dense.A.shape)
    for name, problem in [
        ("Dense", dense),
        ("Borehole", tomography.borehole_example()),
        ("Fan-beam", tomography.fanbeam_example()),
    ]:
        m, n = problem.A.shape
        draw = partial(sm.GaussianSampler(problem).draw, DRAWS, rng=1)
        case = f"{name}, {m:,} × {n:,}, {DRAWS:,} draws without the set-up"
        yield from compared(case, draw, NUMPY_PRODUCT | NUMPY_NORMALS, DRAWS * n)

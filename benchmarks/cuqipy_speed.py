"""CUQIpy's LinearRTO on the borehole problem.

CUQIpy runs in an environment of its own, since it pins its own libraries:

    python -m venv ../cuqipy && ../cuqipy/bin/pip install cuqipy==1.5.1
    CUQIPY_PYTHON=../cuqipy/bin/python make bench
"""

import os
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from common import best_time, cell, run_peer
from linear_cases import compile_loops, noise_std, our_draws, touch_memory, whitener

import splitmc as sm
from splitmc.models import tomography

CASE = "Borehole, 10,000 draws"
ACCURACY = 0.01
"""The root mean square error of a draw, in posterior standard deviations, that counts as right."""


def rows():
    if not (python := os.environ.get("CUQIPY_PYTHON")):
        yield CASE, "CUQIpy", None, "not run: set CUQIPY_PYTHON (see benchmarks/cuqipy_speed.py)"
        return
    compile_loops()
    problem = tomography.borehole_example()
    exact = sm.GaussianSampler(problem)
    with tempfile.TemporaryDirectory() as folder:
        down, across = (factor.toarray() for factor in whitener(problem).factors)
        sp.save_npz(Path(folder, "A.npz"), problem.A)
        arrays = {"b": problem.b, "noise_std": noise_std(problem), "mean": problem.prior.mean}
        np.savez(Path(folder, "problem.npz"), down=down, across=across, **arrays)
        run_peer(python, "cuqipy_runs.py", folder)
        runs = dict(np.load(Path(folder, "runs.npz")))
    touch_memory(10_000 * len(exact.mean))
    ours = best_time(partial(our_draws, problem, 10_000), 2)
    yield CASE, "splitmc", ours, "exact"

    def describe(name, method):
        seconds = 10_000 * float(runs[f"{name}_seconds"])
        ratio = spread(name) / spread("converged")
        bias = root_mean_square(runs[name].mean(axis=0) - exact.mean)
        result = f"{cell(seconds / ours)} × our time; spread {ratio:.2f} × converged; "
        if name == "default":
            result += f"mean off by {bias:.2f} std"
        else:
            result += f"draws off by {error(name):.2g} std"
        return CASE, f"CUQIpy {runs['version']}, {method}", f"{cell(seconds)}*", result

    def spread(name):
        """Of few draws, and so to be compared with that of the same random numbers."""
        return root_mean_square(runs[name].std(axis=0, ddof=1))

    def root_mean_square(difference):
        return np.sqrt(((difference / exact.std) ** 2).mean())

    def error(name):
        """Against the converged solves for the same random numbers."""
        return root_mean_square(runs[name] - runs["converged"])

    yield describe("default", "its defaults (10 iterations)")
    yield describe("10", "whitened, 10 iterations")
    enough = next(str(limit) for limit in runs["limits"] if error(str(limit)) <= ACCURACY)
    yield describe(enough, f"whitened, {enough} iterations")
    yield describe("converged", "whitened, converged")

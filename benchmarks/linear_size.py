"""Time and peak memory of linear problems as they grow, each in a process of its own."""

import sys
import tempfile
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from common import best_time, run_measured
from linear_cases import compile_loops, dense_problem, noise_std, our_draws, touch_memory

import splitmc as sm
from splitmc.models import tomography

GRIDS = {20_000: (200, 100), 200_000: (625, 320), 1_000_000: (1250, 800)}


def measure(kind, n, draws, kept):
    """In the child process: print the seconds of set-up and draws."""
    compile_loops()
    problem = dense_problem(n=n) if kind == "Dense" else tomography.borehole_example(shape=GRIDS[n])

    def streamed():
        return sum(block.sum(axis=0) for block in sm.GaussianSampler(problem).blocks(draws, rng=1))

    repeats = 2 if n * draws <= 2e8 and n < 10**6 else 1
    touch_memory(0.9 * n * draws * kept)
    print(best_time((lambda: our_draws(problem, draws)) if kept else streamed, repeats))


def in_child(kind, n, draws, kept):
    command = [sys.executable, __file__, kind, str(n), str(draws), str(int(kept))]
    _, peak, output = run_measured(command)
    return float(output), peak / 1e9


def scaling():
    seconds, peak = in_child("Dense", 20_000, 10_000, kept=True)
    beyond = f"peak {peak:.2f} GB: the draws and {1000 * (peak - 1.6):.0f} MB"
    yield "Dense, 400 × 20,000, 10,000 draws", "splitmc, whole process", seconds, beyond
    for kind in ("Borehole", "Dense"):
        small, large = (in_child(kind, n, 1000, kept=True) for n in (20_000, 200_000))
        yield f"{kind}, 400 × 20,000, 1,000 draws", "splitmc", small[0], f"peak {small[1]:.2f} GB"
        growth = f"time × {large[0] / small[0]:.1f}, memory × {large[1] / small[1]:.1f}"
        result = f"peak {large[1]:.2f} GB; {growth}"
        yield f"{kind}, 400 × 200,000, 1,000 draws", "splitmc", large[0], result


def million():
    for kind in ("Borehole", "Dense"):
        peak = in_child(kind, 1_000_000, 256, kept=False)[1]
        case = f"{kind}, 400 × 1,000,000, 256 draws"
        yield case, "splitmc, block by block", None, f"peak {peak:.2f} GB"


def commands():
    program = [str(Path(sys.executable).with_name("splitmc"))]
    with tempfile.TemporaryDirectory() as folder:
        problem = tomography.borehole_example()
        sp.save_npz(Path(folder, "A.npz"), problem.A)
        np.save(Path(folder, "b.npy"), problem.b)
        files = ["--matrix", "A.npz", "--data", "b.npy", "--noise-std", str(noise_std(problem))]
        for case, words, more, draws in [
            ("Borehole", ["example", "borehole"], [], 10_000),
            ("Fan-beam", ["example", "fanbeam"], [], 10_000),
            ("Borehole's matrix, white prior", ["linear"], files, 100_000),
        ]:
            flags = [
                "--draws",
                str(draws),
                "--chains",
                "1",
                "--out",
                "run.nc",
                "--force",
                "--quiet",
            ]
            seconds, peak, _ = run_measured([*program, *words, *more, *flags], cwd=folder)
            method = f"`splitmc {' '.join(words)}`, with file and report"
            yield f"{case}, {draws:,} draws", method, seconds, f"peak {peak / 1e9:.2f} GB"


if __name__ == "__main__":
    measure(sys.argv[1], *map(int, sys.argv[2:]))

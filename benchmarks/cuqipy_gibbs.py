"""CUQIpy's Gibbs sampler on its own deconvolution of a square wave, with both scales unknown.

It needs CUQIPY_PYTHON, as `cuqipy_speed.py` does. Both sides get the same model: Gamma(1, 10⁻⁴) on
the noise's precision, and on the prior's precision or inverse scale.
"""

import os
import tempfile
from pathlib import Path

import arviz
import numpy as np
from common import cell, judged, run_peer
from scipy import stats

import splitmc as sm

_FROM_PRECISION = stats.gengamma(1, -2, scale=1e-2)


def problem(A, b, sparse, unknown=False):
    steps = np.eye(len(b) + 1, len(b)) - np.eye(len(b) + 1, len(b), k=-1)
    if sparse:
        prior = sm.SparsePrior(steps, "unknown" if unknown else stats.invgamma(1, scale=1e-4))
    else:
        prior = sm.GaussianPrior(whitener=steps, scale="unknown" if unknown else _FROM_PRECISION)
    return sm.LinearProblem(A, b, noise_std="unknown" if unknown else _FROM_PRECISION, prior=prior)


def columns(run):
    parts = [run.posterior[name].values for name in ("x", "noise_std", "prior_scale")]
    return np.dstack([np.atleast_3d(part) for part in parts])


def worst_ess(draws):
    return min(float(arviz.ess(draws[:, :, k])) for k in range(draws.shape[2]))


def peer_runs(python):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "runs.npz")
        run_peer(python, "cuqipy_gibbs_runs.py", path)
        return dict(np.load(path))


def rows():
    if not (python := os.environ.get("CUQIPY_PYTHON")):
        yield "Deconvolution", "CUQIpy", None, "not run: set CUQIPY_PYTHON"
        return
    runs = peer_runs(python)
    for sparse, inner in ((False, "LinearRTO"), (True, "UGLA")):
        case = f"128-point square wave, {'sparse' if sparse else 'Gaussian'} prior"
        same = problem(runs["A"], runs["b"], sparse)
        right = columns(judged(same, draws=10_000, rng=0)[1]).reshape(-1, len(runs["b"]) + 2)
        for unknown in (True, False):
            seconds, run, _ = judged(problem(runs["A"], runs["b"], sparse, unknown), rng=1)
            ours = worst_ess(columns(run)) / seconds
            method = run.attrs["sampler"] + (', "unknown"' if unknown else ", the peer's priors")
            yield case, method, seconds, f"{cell(ours)} ESS/s"
        for name in (key[6:] for key in runs if key.startswith(f"draws {inner}")):
            draws, seconds = runs[f"draws {name}"], float(runs[f"seconds {name}"])
            ess = worst_ess(draws[None])
            off = np.abs(draws.mean(axis=0) - right.mean(axis=0)) / right.std(axis=0)
            spreads = draws.std(axis=0) / right.std(axis=0)
            result = (
                f"worst ESS {ess:.0f}, {cell(ess / seconds)} a second: ours is "
                f"{cell(ours * seconds / ess)} ×. Means off by up to {off[:-2].max():.2f} std, and "
                f"{off[-1]:.2f} for the scale; spreads {spreads.min():.2f} to {spreads.max():.2f} ×"
            )
            yield case, f"CUQIpy {runs['version']}, {name}", seconds, result

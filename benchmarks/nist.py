"""Small curved problems: `find_map` beside SciPy, and the default sampler, with no Jacobian."""

import warnings
from itertools import product

import numpy as np
from common import judged, timed
from nist_sets import MODELS, read
from scipy.optimize import least_squares

import splitmc as sm

WIDTHS = (1, 10, 1000)
MISS = 0.01
"""By so much may χ², with the prior's terms, pass the least that any search has found."""


def chi_square(data, mean, std):
    def residual(b):
        misfit = (MODELS[data.name](b, data.x) - data.y) / data.noise
        return np.nan_to_num(np.append(misfit, (b - mean) / std), nan=1e100, posinf=1e100)

    return residual


def searches():
    """Each of NIST's two starts is a prior mean. The prior's spread is a multiple of a size."""
    for size in ("start", "certified value"):
        misses, silent, seconds = np.zeros(2, int), 0, np.zeros(2)
        for data, start, width in product(map(read, MODELS), (0, 1), WIDTHS):
            mean = data.starts[start]
            std = width * np.abs(mean if size == "start" else data.certified)
            residual = chi_square(data, mean, std)
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("ignore")
                own, ours = timed(sm.find_map, data.problem(mean, std))
                other, theirs = timed(least_squares, residual, mean, method="lm")
                known = least_squares(residual, data.certified, method="lm")
                values = np.array([np.sum(residual(fit.x) ** 2) for fit in (ours, theirs, known)])
            missed = values[:2] > values.min() + MISS
            misses, seconds = misses + missed, seconds + np.array([own, other])
            silent += missed[0] and ours.converged
        case = f"NIST, 72 searches, priors by the {size}"
        yield case, "find_map", seconds[0], f"{misses[0]} missed, {silent} of them as converged"
        yield case, "SciPy's Levenberg–Marquardt", seconds[1], f"{misses[1]} missed"


def posteriors():
    for start, width, noise in (
        (1, 1, None),
        (1, 10, None),
        (0, 1, None),
        (1, 1000, None),
        (1, 1, "unknown"),
    ):
        times, failed = [], []
        for data in map(read, MODELS):
            mean = data.starts[start]
            seconds, _, verdict = judged(data.problem(mean, width * np.abs(mean), noise), rng=1)
            if verdict.converged and seconds <= 30:
                times.append(seconds)
            else:
                failed.append(f"{data.name} ({'slow' if verdict.converged else 'flagged'})")
        case = f"NIST, start {start + 1}, priors of {width:,} × it{', noise unknown' * bool(noise)}"
        result = f"{len(times)} of 12 converge within 30 s" + f"; not {', '.join(failed)}" * bool(
            failed
        )
        yield case, "mixture", f"{min(times):.1f} to {max(times):.1f}", result

"""A field on a line with two scales, and its posterior by a quadrature over dense closed forms."""

from functools import cache
from itertools import product

import numpy as np
import scipy.sparse as sp

import splitmc as sm
from splitmc.problems.hierarchy import Anchor
from splitmc.problems.priors.whittle import WhittlePrior
from splitmc.problems.scales.scale import log_normal

N, NOISE, LEVEL = 24, 0.15, 0.8
PLACES = (np.arange(N) + 0.5) / N
RANGES = {"prior_scale": (0.3, 3.0), "correlation_length": (0.08, 0.6)}
FIXED = {"prior_scale": 1.3, "correlation_length": 0.3}
BOTH, SCALE, LENGTH = tuple(RANGES), ("prior_scale",), ("correlation_length",)

# A Whittle field on a line. Its term of power 0 holds the ends.
_JUMPS = np.diff(np.eye(N), axis=0)
TERMS = {-1: np.eye(N) / 8, 0: np.diag(np.isin(range(N), [0, N - 1])) * 3.0}
TERMS[1] = _JUMPS.T @ _JUMPS * N**2 / 8
POWERS = {power: sp.csr_array(term) for power, term in TERMS.items()}

_BLUR = np.exp(-(((np.linspace(0.05, 0.7, 7)[:, None] - PLACES) / 0.06) ** 2) / 2) / 3.6
A = np.column_stack([_BLUR, _BLUR.sum(axis=1)])
B = _BLUR @ (2 + 1.5 * np.sin(7 * PLACES)) + np.random.default_rng(0).normal(0, NOISE, len(A))


def prior_covariance(scale, length):
    root = scale * np.linalg.inv(sum(length**power * term for power, term in TERMS.items()))
    covariance = np.diag(np.full(N + 1, LEVEL**2))
    covariance[:N, :N] = root @ root.T
    return covariance


def scales_at(sampled, scores):
    """Both scales by name. The priors are log-normal, with 95 % inside their `RANGES`."""
    found = dict(FIXED)
    for name, score in zip(sampled, scores, strict=True):
        low, high = RANGES[name]
        found[name] = np.sqrt(low * high) * (high / low) ** (score / 3.92)
    return found


def closed_form(b, scales):
    """The log evidence, and the means and variances of x."""
    prior = prior_covariance(*scales.values())
    total = A @ prior @ A.T + NOISE**2 * np.eye(len(A))
    gain = np.linalg.solve(total, A @ prior).T
    evidence = -(np.linalg.slogdet(total)[1] + b @ np.linalg.solve(total, b)) / 2
    return evidence, gain @ b, np.diag(prior - gain @ A @ prior)


@cache
def exact(sampled, shift=0.0):
    """The moments of x and the log scales, and the mean and covariance of the scores."""
    scores = np.array(list(product(np.linspace(-6, 6, 41), repeat=len(sampled))))
    logs, firsts, variances = [], [], []
    for h in scores:
        scales = scales_at(sampled, h)
        evidence, mean, variance = closed_form(B - shift, scales)
        logs.append(evidence - h @ h / 2)
        firsts.append(np.append(mean, np.log([scales[name] for name in sampled])))
        variances.append(np.pad(variance, (0, len(h))))
    weights = np.exp(logs - np.max(logs))
    weights /= weights.sum()
    mean = weights @ firsts
    moments = mean, weights @ (variances + (firsts - mean) ** 2)
    return moments, weights @ scores, np.atleast_2d(np.cov(scores.T, aweights=weights, ddof=0))


def anchored(sampled=BOTH, shift=0.0, bend=0.0, off=0.0, doubt=1.0, matrix=A, b=B):
    """b = s + bend sin s + shift + noise, for s = matrix @ x.

    The anchor lies `off` the scores' posterior mean, and has `doubt` times their covariance.
    """
    scales = [log_normal(*RANGES[name]) if name in sampled else FIXED[name] for name in RANGES]
    problem = sm.NonlinearProblem(
        lambda x: matrix @ x + bend * np.sin(matrix @ x) + shift,
        b,
        lambda x: (1 + bend * np.cos(matrix @ x))[:, None] * matrix,
        noise_std=NOISE,
        prior=WhittlePrior(POWERS, *scales, LEVEL),
    )
    _, h, covariance = exact(sampled, shift)
    problem.anchor = Anchor(h + off, doubt * covariance, np.zeros(N + 1))
    return problem

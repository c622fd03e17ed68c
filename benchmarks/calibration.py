"""Simulation-based calibration of the samplers that infer scales (Talts and others, 2018).

A trial draws the scales, x and the data from the prior, with SciPy alone, and ranks each true value
among the posterior's draws. For a right sampler the ranks are uniform. So is that of the
likelihood, which tells a sampler that ignores the data (Modrák and others, 2023).
"""

import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import partial
from unittest import mock

import numpy as np
from common import timed
from scipy import stats
from threadpoolctl import threadpool_limits

import splitmc as sm
from splitmc.samplers.scales import gibbs, iterative

TRIALS = 400
NOISE, SCALE = stats.lognorm(0.7, scale=0.2), stats.gamma(3, scale=0.3)
LENGTH = stats.lognorm(0.5, scale=0.3)
M, N, MEAN = 14, 18, 0.5
POINTS, GROUPS = np.linspace(0, 1, N), np.arange(M) % 2
A = np.exp(-(((np.linspace(0, 1, M)[:, None] - POINTS) / 0.1) ** 2)) / 3
STEPS = np.eye(N) - 0.9 * np.eye(N, k=-1)


def white(rng):
    scale = SCALE.rvs(random_state=rng)
    truth = {"x": MEAN + scale * rng.standard_normal(N), "prior_scale": scale}
    return truth, sm.GaussianPrior(np.full(N, MEAN), std=SCALE)


def matern(rng):
    scale, length = SCALE.rvs(random_state=rng), LENGTH.rvs(random_state=rng)
    r = np.sqrt(3) * np.abs(POINTS[:, None] - POINTS) / length
    x = rng.multivariate_normal(np.full(N, MEAN), scale**2 * (1 + r) * np.exp(-r))
    truth = {"x": x, "prior_scale": scale, "correlation_length": length}
    return truth, sm.MaternPrior(POINTS, SCALE, LENGTH, MEAN)


def edges(rng):
    scale = SCALE.rvs(random_state=rng)
    x = MEAN + np.linalg.solve(STEPS, rng.laplace(0, scale, N))
    return {"x": x, "prior_scale": scale}, sm.SparsePrior(STEPS, SCALE, mean=MEAN)


def linear(field, rng):
    truth, prior = field(rng)
    return truth, lambda p: p["x"] @ A.T, partial(sm.LinearProblem, A, prior=prior)


def curved(field, rng):
    def forward(x):
        return (x + 0.3 * np.sin(x)) @ A.T

    truth, prior = field(rng)
    options = {"jacobian": lambda x: A * (1 + 0.3 * np.cos(x)), "prior": prior}
    return truth, lambda p: forward(p["x"]), partial(sm.NonlinearProblem, forward, **options)


def decay(rng):
    def forward(a, k, offset):
        a, k, offset = (np.asarray(value)[..., None] for value in (a, k, offset))
        return a * np.exp(-k * np.linspace(0, 3, M)) + offset

    prior = {"a": stats.uniform(0, 4), "k": stats.lognorm(0.8), "offset": stats.norm(1, 0.5)}
    truth = {name: law.rvs(random_state=rng) for name, law in prior.items()}
    problem = partial(sm.NonlinearProblem, forward, prior=prior)
    return truth, lambda p: forward(*(p[name] for name in prior)), problem


def groups(rng):
    scale, labels = SCALE.rvs(random_state=rng), np.arange(N) // 3
    theta = stats.invgamma(1.5, scale=scale).rvs(N // 3, random_state=rng)
    x = np.sqrt(theta[labels]) * rng.standard_normal(N)
    problem = partial(sm.GroupSparseProblem, A, groups=labels, hyper_shape=1.5, hyper_scale=SCALE)
    return {"x": x, "theta": theta, "hyper_scale": scale}, lambda p: p["x"] @ A.T, problem


# The model, whether its noise is Student's t in two groups, and whether to treat it as a large one.
CASES = {
    "exact: a Gaussian prior": (partial(linear, white), False, False),
    "gibbs: Matérn, t noise in groups": (partial(linear, matern), True, False),
    "gibbs: a sparse prior": (partial(linear, edges), False, False),
    "gibbs, as if large: a Gaussian prior, t noise in groups": (partial(linear, white), True, True),
    "gibbs, as if large: a sparse prior": (partial(linear, edges), False, True),
    "mixture: named parameters, t noise in groups": (decay, True, False),
    "hmc: a curved model, Matérn": (partial(curved, matern), False, False),
    "hmc: a curved model, a sparse prior, t noise in groups": (partial(curved, edges), True, False),
    "collapsed: the noise and ϑ": (groups, False, False),
    "collapsed: ϑ, t noise in groups": (groups, True, False),
}


def trial(case, seed):
    """The share of the draws below each true value, and below the truth's likelihood."""
    (model, rough, large), rng = CASES[case], np.random.default_rng([1, seed])
    truth, predict, problem = model(rng)
    law = stats.t(4) if rough else stats.norm()
    truth["noise_std"] = NOISE.rvs(2 if rough else None, random_state=rng)

    def levels(p):
        return p["noise_std"][..., GROUPS] if rough else np.asarray(p["noise_std"])[..., None]

    def likelihood(p):
        return (law.logpdf((b - predict(p)) / levels(p)) - np.log(levels(p))).sum(axis=-1)

    b = predict(truth) + levels(truth) * law.rvs(M, random_state=rng)
    noise = {"noise_std": NOISE} | ({"noise_groups": GROUPS, "noise_df": 4} if rough else {})
    options = {"chains": 1, "draws": 300, "workers": 1, "progress": False, "check": False}
    with ExitStack() as stack:
        stack.enter_context(threadpool_limits(1))
        stack.enter_context(warnings.catch_warnings(action="ignore"))
        if large:
            stack.enter_context(
                mock.patch.multiple(gibbs, _DEAREST_FACTOR=0, _PRODUCTS_PER_FACTOR=0)
            )
            stack.enter_context(mock.patch.object(iterative, "_MOST_SWEEPS", 6))
        run = sm.sample(problem(b, **noise), rng=seed, **options)
    assert case.startswith(run.attrs["sampler"])
    draws = {name: run.posterior[name].values[0] for name in truth}
    below = [draws[name] < value for name, value in truth.items()]
    below.append(likelihood(draws) < likelihood(truth))
    return np.hstack([part.mean(axis=0) for part in below])


def rows():
    for case in CASES:
        with ProcessPoolExecutor(2) as pool:
            seconds, ranks = timed(list, pool.map(partial(trial, case), range(TRIALS)))
        ranks = np.array(ranks)
        least = min(stats.kstest(each, "uniform").pvalue for each in ranks.T) * ranks.shape[1]
        covered = (np.abs(ranks - 0.5) < 0.45).mean(axis=0)
        result = (
            f"least p of {ranks.shape[1]}, times that number: {min(least, 1):.2g}; 90 % intervals "
            f"cover {covered.min():.0%} to {covered.max():.0%}, and {covered.mean():.1%} in all"
        )
        yield f"Calibration, {TRIALS} trials", case, seconds, result

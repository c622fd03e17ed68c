"""Posterior moments on a grid, from densities that are written out with SciPy alone."""

from itertools import product

import numpy as np
from montecarlo import worst_moment_error

from splitmc.run.description import Description
from splitmc.samplers.table import SAMPLERS


def on_grid(log_density, *axes):
    """The means and variances of the coordinates. The density gets them as broadcast arrays."""
    points = np.meshgrid(*axes, indexing="ij", sparse=True)
    with np.errstate(all="ignore"):
        logs = log_density(*points)
    weights = np.exp(logs - logs.max())
    weights /= weights.sum()
    means = np.array([(weights * axis).sum() for axis in points])
    return means, np.array(
        [(weights * (p - m) ** 2).sum() for p, m in zip(points, means, strict=True)]
    )


def of_log(distribution, log):
    """The log density of a scale's logarithm."""
    return distribution.logpdf(np.exp(log)) + log


def log_axis(distribution, count=33):
    return np.linspace(*np.log(distribution.ppf([1e-6, 1 - 1e-6])), count)


def gaussian_mixture(A, b, mean, priors, covariances, count=33):
    """The moments of x and of the log scales, where covariances(*scales) gives (noise, prior)."""
    weights, firsts, seconds = [], [], []
    axes = [log_axis(prior, count) for prior in priors]
    densities = [of_log(prior, axis) for prior, axis in zip(priors, axes, strict=True)]
    for logs, density in zip(product(*axes), product(*densities), strict=True):
        noise, prior = covariances(*np.exp(logs))
        total, r = A @ prior @ A.T + noise, b - A @ mean
        solved = np.linalg.solve(total, np.column_stack([r, A @ prior]))
        weights.append(sum(density) - (np.linalg.slogdet(total)[1] + r @ solved[:, 0]) / 2)
        firsts.append(np.append(mean + prior @ A.T @ solved[:, 0], logs))
        variances = np.diag(prior - prior @ A.T @ solved[:, 1:])
        seconds.append(firsts[-1] ** 2 + np.append(variances, np.zeros(len(logs))))
    weights = np.exp(weights - np.max(weights))
    first, second = (weights @ np.array(each) / weights.sum() for each in (firsts, seconds))
    return first, second - first**2


def kernel_of(problem, sampler, **options):
    return SAMPLERS[problem.kind][sampler].kernel_class(problem.traits)(problem, None, **options)


def drawn(kernel, draws, warmup=100, chains=2, seed=1):
    """A kernel's variables, each as (chain, draw, ...), without the driver."""
    rows = []
    for rng in np.random.default_rng(seed).spawn(chains):
        if hasattr(kernel, "block"):
            rows.append(kernel.block(rng, draws))
            continue
        state, chain = kernel.init(rng, None), []
        for step in range(warmup + draws):
            state, _ = kernel.step(state, rng, step / warmup if step < warmup else None)
            chain += [kernel.variables(state, rng)] if step >= warmup else []
        rows.append({name: np.array([row[name] for row in chain]) for name in chain[0]})
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def error(problem, sampler, moments, draws=1500):
    """The worst error of the unknowns and the log scales, in Monte Carlo standard errors."""
    variables = drawn(kernel_of(problem, sampler), draws)
    fields = Description(problem).fields(variables)
    scales = problem.hierarchy.scales.tables
    parts = [np.log(v) if k in scales else v for k, v in fields.items() if k != "theta"]
    return worst_moment_error(np.dstack([p.reshape(2, draws, -1) for p in parts]), *moments)

"""Errors of a sampler's moments, in Monte Carlo standard errors."""

import numpy as np


def standard_errors_off(values, expected, batches=20):
    """|mean − expected| / standard error for values (chain, draw, ...), by batch means."""
    chains, draws, *rest = values.shape
    length = draws // batches
    means = values[:, : length * batches].reshape(chains * batches, length, *rest).mean(axis=1)
    error = means.std(axis=0, ddof=1) / np.sqrt(len(means))
    return np.abs(means.mean(axis=0) - expected) / error


def worst_moment_error(draws, mean, variance, batches=20):
    """The largest error, in standard errors, among all means and all variances."""
    draws = np.asarray(draws)
    return max(
        standard_errors_off(draws, mean, batches).max(),
        standard_errors_off((draws - mean) ** 2, variance, batches).max(),
    )

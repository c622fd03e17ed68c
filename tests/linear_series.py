"""Many frames of one small linear model."""

import numpy as np

from splitmc.problems.scales.scale import log_normal

M, N, LENGTH = 24, 30, 0.15
PLACES = (np.arange(N) + 0.5) / N
WAVES = np.cos(np.pi * np.outer(PLACES, np.arange(N))) * np.sqrt(1 + (np.arange(N) > 0))
A = 6 * np.exp(-(((np.linspace(0, 0.7, M)[:, None] - PLACES) / 0.03) ** 2) / 2) @ WAVES
SEEN, UNSEEN = WAVES[PLACES < 0.7], WAVES[PLACES > 0.8]
RANGES = {"prior_scale": (0.003, 3.0), "correlation_length": (0.05, 0.5)}
TABLES = {name: log_normal(*ends) for name, ends in RANGES.items()}
BOTH = tuple(RANGES)
GAINS, _WALL = np.random.default_rng(0).standard_normal((2, M, 4))
SHAPES = {"white": np.eye(M), "gains": GAINS, "wall": _WALL}


def spectrum(length):
    density = (2 / length**2 + (np.pi * np.arange(N)) ** 2) ** -2.0
    return density / density.sum()


def fields(rng, count):
    return rng.standard_normal((count, N)) * np.sqrt(spectrum(LENGTH))


def simulated(rng, count=60, sizes=(1.0, 0.6), own=0.0, gains=0.0):
    """The true x and the data of each frame: a few modes with errors, and a field of its `own`."""
    courses = rng.standard_normal((count, len(sizes))) * sizes
    x = courses @ fields(rng, len(sizes)) + own * fields(rng, count)
    errors = rng.normal(0, 0.2, (len(sizes), M)) + rng.normal(0, gains, (len(sizes), 4)) @ GAINS.T
    return x, x @ A.T + courses @ errors + rng.standard_normal((count, M))

"""Draws of a scale given all the values that it scales.

They cost no evaluation of a model. They mix well where the data fix those values, and badly where
the values are mostly prior, so a kernel joins them with moves of `walk`.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from splitmc._types import Array
from splitmc.problems.hierarchy import Hierarchy
from splitmc.problems.scales.scale import Scales

_WIDTH = 3.0


def sliced(
    scales: Scales,
    index: int,
    score: float,
    misfit: Callable[[float], float],
    rng: np.random.Generator,
) -> float:
    """One step of Neal's slice sampler on a score, for −log likelihood = misfit(log scale)."""

    def potential(h: float) -> float:
        return misfit(float(scales.log(index, h))) + h * h / 2

    level = potential(score) + rng.standard_exponential()
    low = score - _WIDTH * rng.random()
    high = low + _WIDTH
    while True:
        trial = low + (high - low) * rng.random()
        if trial == score or potential(trial) <= level:
            return trial
        low, high = (trial, high) if trial < score else (low, trial)


def power_law(count: float, total: Any, power: int) -> Callable[[float], float]:
    """The misfit of `count` values whose terms add up to `total` at a scale of 1."""
    log_total = math.log(total) if total > 0 else -math.inf
    return lambda log: count * log + math.exp(min(log_total - power * log, 700))


def with_levels(
    hierarchy: Hierarchy,
    h: Array,
    w: Array,
    rng: np.random.Generator,
    group_of: np.ndarray | None = None,
) -> Array:
    """The scores with new noise levels, for the residuals w that the fixed root has whitened."""
    noise, h = hierarchy.noise, h.copy()
    group_of = noise.group_of if group_of is None else group_of
    for index in range(noise.count):
        own = w if noise.count == 1 else w[group_of == index]

        def student(log: float, own: Array = own) -> float:
            return len(own) * log + noise.misfit(own * math.exp(-log))

        misfit = student if noise.df else power_law(len(own), own @ own / 2, 2)
        h[index] = sliced(hierarchy.scales, index, h[index], misfit, rng)
    return h


def with_prior_scales(hierarchy: Hierarchy, h: Array, x: Array, rng: np.random.Generator) -> Array:
    """The scores with a new τ for each field, given x."""
    h, logs = h.copy(), hierarchy.scales.logs(h)
    for name, index in hierarchy.scale_at.items():
        field = hierarchy.fields[name]
        deviation = x[hierarchy.spans[name]] - field.mean
        if field.transform:
            total = np.abs(field.transform.matrix @ deviation).sum()
            misfit = power_law(field.transform.rank, total, 1)
        else:
            white = hierarchy.unit_root(name, logs).whiten(deviation)
            misfit = power_law(len(white), white @ white / 2, 2)
        h[index] = sliced(hierarchy.scales, index, h[index], misfit, rng)
    return h

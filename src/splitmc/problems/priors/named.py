"""A prior that is a dict: parameters with distributions of their own, beside fields."""

from collections.abc import Mapping
from math import prod
from typing import Any

import numpy as np

from splitmc.errors import InputError
from splitmc.linalg.roots import DiagonalRoot
from splitmc.problems.priors.field import ArrayPrior, Field
from splitmc.problems.scales.marginal import Marginal, is_distribution

_TAKEN = ("chain", "draw")


def named_fields(prior: Mapping[Any, Any]) -> dict[str, Field]:
    if not prior:
        raise InputError("The prior is an empty dict. Give each parameter its distribution.")
    for name in prior:
        if not (isinstance(name, str) and name.isidentifier()) or name in _TAKEN:
            raise InputError(
                f"{name!r} cannot name a parameter. Take a name that a Python argument could "
                f"have, other than {' and '.join(_TAKEN)}."
            )
    return {name: _field(f"The prior of {name}", value) for name, value in prior.items()}


def _field(name: str, prior: Any) -> Field:
    if isinstance(prior, ArrayPrior):
        return prior.field(prior.shape or ())
    if not is_distribution(prior):
        raise InputError(
            f"{name} must be a frozen scipy.stats distribution of one variable, such as "
            "stats.norm(0, 1), or a GaussianPrior, a MaternPrior or a SparsePrior, not a "
            f"{type(prior).__name__}."
        )
    marginal = Marginal(prior, name)
    shape = marginal.shape
    if marginal.family == "norm":
        mean, std = (np.full(shape, part).ravel() for part in (marginal.location, marginal.width))
        root = DiagonalRoot(std)
        return Field(mean, shape, lambda _: root)
    root = DiagonalRoot(np.ones(prod(shape)))
    return Field(np.zeros(root.size), shape, lambda _: root, marginal=marginal)

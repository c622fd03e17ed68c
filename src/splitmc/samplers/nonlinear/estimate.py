"""`find_map`: the mode of a nonlinear problem's posterior, in the user's own terms."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from splitmc._types import Array
from splitmc.errors import InputError
from splitmc.linalg.least_squares import Minimum, minimise
from splitmc.problems.nonlinear import NonlinearProblem
from splitmc.problems.traits import Trait
from splitmc.samplers.nonlinear.gauss_newton import warn_of_search
from splitmc.samplers.nonlinear.scaled_mode import scaled_mode

_STEP = 1e-4


@dataclass(frozen=True, eq=False)
class MapEstimate:
    """The posterior's mode `x`, whether the search `converged`, and any `scales` by name."""

    x: Any
    converged: bool
    scales: dict[str, Any] = field(default_factory=dict)


def find_map(problem: NonlinearProblem, init: Any = None) -> MapEstimate:
    """The posterior's mode, from `init` or else from the prior mean.

    Without `init`, a small problem whose fit misses the data is tried from other starts too. Scales
    that would be sampled are set where the evidence of the linearised model is greatest. With named
    parameters, `init` and the mode are dicts.
    """
    if not isinstance(problem, NonlinearProblem):
        raise InputError(f"find_map needs a NonlinearProblem, not a {type(problem).__name__}.")
    if Trait.SPARSE in problem.traits:
        raise InputError("find_map cannot take a SparsePrior, which has corners. Use sample.")
    start = None if init is None else problem.arguments.flat(init, "init")
    mode = scaled_mode(problem, start, None, exact=True)
    minimum = in_own_units(mode.given, mode.minimum)
    if not minimum.converged:
        warn_of_search()
    scales = problem.hierarchy.scales
    named = {name: value[()] for name, value in scales.named(scales.logs(mode.h)).items()}
    return MapEstimate(
        problem.arguments.of(mode.given.unwhiten(minimum.z)), minimum.converged, named
    )


def in_own_units(problem: NonlinearProblem, minimum: Minimum) -> Minimum:
    """A mode moves with the coordinates, so this goes on from that of the normal scores."""
    if not any(field.marginal for field in problem.hierarchy.fields.values()):
        return minimum
    return minimise(_OwnUnits(problem), minimum.z, gradual=False)


class _OwnUnits:
    """The least squares, with each distribution's own density in the place of its score's."""

    def __init__(self, problem: NonlinearProblem) -> None:
        self._problem = problem
        self.whitened_residual = problem.whitened_residual
        self.whitened_jacobian = problem.whitened_jacobian

    def potential(self, z: Array, weight: float = 1.0) -> tuple[float, Array]:
        value, gradient = self._problem.potential(z, weight)
        hierarchy, gradient = self._problem.hierarchy, gradient.copy()
        for name, span in hierarchy.spans.items():
            if marginal := hierarchy.fields[name].marginal:
                near = (z[span] + _STEP * np.array([[0], [1], [-1]])).reshape(3, *marginal.shape)
                here, above, below = marginal.log_density(marginal.value(near)).reshape(3, -1)
                with np.errstate(invalid="ignore"):
                    value -= here.sum() + z[span] @ z[span] / 2
                    gradient[span] -= (above - below) / (2 * _STEP) + z[span]
        return value if np.isfinite([value, *gradient]).all() else np.nan, gradient

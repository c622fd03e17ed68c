"""A smooth Gaussian field on any points."""

from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import cholesky
from scipy.spatial.distance import pdist, squareform

from splitmc._types import Array
from splitmc.errors import InputError
from splitmc.linalg.neighbours import Neighbours
from splitmc.linalg.points import median_spacing
from splitmc.linalg.roots import Root, TriangularRoot
from splitmc.problems.priors.field import ArrayPrior
from splitmc.problems.scales.scale import is_sampled, log_normal, table_of
from splitmc.problems.validation import point_array, positive_number

_DENSE = 600
_NUGGET = 1e-8  # lets points coincide, and lengths be far longer than the domain
_POLYNOMIALS = {0.5: (1.0,), 1.5: (1.0, 1.0), 2.5: (1 / 3, 1.0, 1.0)}


def matern(distances: Array, length: float, smoothness: float) -> Array:
    """The correlation, for a smoothness of 1/2, 3/2 or 5/2."""
    r = distances * (np.sqrt(2 * smoothness) / length)
    return np.polyval(_POLYNOMIALS[smoothness], r) * np.exp(-r)


class MaternPrior(ArrayPrior):
    """A Gaussian field with the covariance std² (1 + r) exp(−r), r = √3 distance / length.

    Above 600 points, each is conditioned on some neighbours only, which keeps the cost in
    proportion to their number and the correlations within a few hundredths.

    Args:
        points: (n, d), or (n,) along a line. Those that coincide share one value.
        std: That of each value. "unknown" or a frozen `scipy.stats` distribution has it sampled,
            as `prior_scale`.
        correlation_length: In the unit of `points`. It can be sampled in the same way.
        mean: A number, or one per point. If that is an image, so is x.
        smoothness: 1.5 gives the formula above, 0.5 a rough field and 2.5 a smoother one.
    """

    def __init__(
        self,
        points: Any,
        std: Any = "unknown",
        correlation_length: Any = "unknown",
        mean: Any = 0.0,
        *,
        smoothness: float = 1.5,
    ) -> None:
        points = point_array(points)
        self._smoothness = positive_number(smoothness, "smoothness")
        if self._smoothness not in _POLYNOMIALS:
            raise InputError(f"smoothness must be 0.5, 1.5 or 2.5, not {smoothness!r}.")
        super().__init__(mean, std, "The prior's std", (len(points),))
        self._points = points
        self._distances = pdist(points) if len(points) <= _DENSE else None
        self._neighbours = Neighbours(points) if self._distances is None else None
        self._length, self._fixed = None, None
        if not is_sampled(correlation_length, "correlation_length"):
            self._fixed = self._root(positive_number(correlation_length, "correlation_length"))
        elif isinstance(correlation_length, str):
            self._length = _any_length(points)
        else:
            self._length = table_of(correlation_length, "correlation_length")

    def _parts(self, n: int) -> dict[str, Any]:
        return {"root": self._root, "length": self._length, "points": self._points}

    def _root(self, length: Any) -> Root:
        if self._fixed is not None:
            return self._fixed
        correlation = partial(matern, length=length, smoothness=self._smoothness)
        if self._neighbours is not None:
            return self._neighbours.root(correlation, _NUGGET)
        assert self._distances is not None
        matrix = squareform(correlation(self._distances))
        np.fill_diagonal(matrix, 1 + _NUGGET)
        return TriangularRoot(cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False))


def _any_length(points: Array) -> Array:
    """The prior of "unknown": from the spacing of the points to their extent."""
    distinct = np.unique(points, axis=0)
    if len(distinct) < 2:
        raise InputError("The points all coincide, so no correlation_length can be inferred.")
    spacing = median_spacing(distinct)
    extent = float(np.linalg.norm(np.ptp(distinct, axis=0)))
    return log_normal(min(spacing, extent / 10), extent)

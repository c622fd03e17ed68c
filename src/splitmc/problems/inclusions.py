"""A prior for a background with a few sharp-edged objects, cut from a smooth Gaussian field.

A Matérn field φ of unit variance splits the domain in three: low where φ < −t, high where φ > t,
and background between. The two contrasts and the background's level are unknown too. All are
functions of standard normal x, so the posterior is that of an ordinary `NonlinearProblem`.

A model needs a gradient, so each edge is a logistic ramp about a cell wide. On the ramp,
with shares f₋ and f₊ of the two phases, the coefficient is (1 − f₋ + f₋/c₋) / (1 − f₊ + f₊/c₊).
Flux runs along a low object and into a high one, so these two means put the edge in its place.
"""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import expit

from splitmc._types import Array
from splitmc.errors import InputError
from splitmc.problems.composition import composed
from splitmc.problems.layout import Layout, with_background
from splitmc.problems.nonlinear import NonlinearProblem
from splitmc.problems.priors.gaussian import GaussianPrior
from splitmc.problems.validation import point_array, positive_number, positive_vector

THRESHOLD = 1.8
_LOG_CONTRASTS = np.log([2.0, 1000.0])
_RAMP = 0.08  # in units of φ
_EASIER_RAMPS = (0.4, 0.2)
_SIGNS = np.array([[-1.0], [1.0]])
# φ keeps its leading eigenvectors, found on a few well-spread points.
_LOST_VARIANCE, _MOST_LOST = 0.003, 0.1
_MOST_MODES = 400
_ANCHORS = 800


class InclusionPrior:
    """Objects that are 2 to 1,000 times lower or higher than their background.

    The field is the logarithm of the coefficient over its usual background, at each point.

    Args:
        points: (n, d), the centres of the model's cells, or (n,) along a line.
        correlation_length: About the width of an object, in the unit of `points`.
        threshold: The t above, a number or one per point. A larger one makes objects rarer.
        background_std: The standard deviation of the field's level outside the objects.
    """

    def __init__(
        self,
        points: Any,
        correlation_length: float,
        *,
        threshold: Any = THRESHOLD,
        background_std: float = 0.1,
    ) -> None:
        points = point_array(points)
        self._length = positive_number(correlation_length, "correlation_length")
        self._level_std = positive_number(background_std, "background_std")
        self._anchors = _spread(points)
        variances, modes = np.linalg.eigh(self._covariance(self._anchors))
        kept = np.flatnonzero(variances.cumsum() > _LOST_VARIANCE * variances.sum())[-_MOST_MODES:]
        self._weights = modes[:, kept] / np.sqrt(variances[kept])
        self._ramp = _RAMP
        self._place(points, threshold)
        self.prior = GaussianPrior(np.zeros(len(kept) + 3), std=1.0)

    def problem(
        self,
        forward: Callable[[Array], Any],
        b: Any,
        jacobian: Callable[[Array], Any] | None = None,
        *,
        vjp: Callable[[Array, Array], Any] | None = None,
        noise_std: Any = None,
        noise_cov: Any = None,
        noise_groups: Any = None,
        noise_scale: Any = None,
        noise_df: float | None = None,
        layout: Layout | None = None,
    ) -> NonlinearProblem:
        """The problem b = forward(field) + noise. The arguments are `NonlinearProblem`'s.

        In its results, `x` is the field and `background` its level.
        """
        layout = layout or Layout(fields=partial(with_background, self.shown))
        noise = {"noise_std": noise_std, "noise_cov": noise_cov, "noise_df": noise_df}
        noise |= {"noise_groups": noise_groups, "noise_scale": noise_scale}
        *easier, problem = (
            composed(fields, forward, b, jacobian, vjp, layout=layout, **noise)
            for fields in (*map(self.blurred, _EASIER_RAMPS), self)
        )
        problem.easier = tuple(easier)
        return problem

    def field(self, x: Array) -> Array:
        low, high = self._parts(x)[2]
        return np.log(low / high) + self._level_std * x[-1]

    def pull_back(self, x: Array, v: Array) -> Array:
        """v @ (the derivative of field(x)), for a vector v or for rows of them."""
        shares, inverses, means = self._parts(x)
        by_phi = ((1 - inverses) / means * shares * (1 - shares)).sum(axis=0) / self._ramp
        steepness = np.ptp(_LOG_CONTRASTS) * expit(x[-3:-1]) * expit(-x[-3:-1])
        by_contrast = _SIGNS * shares * inverses / means * steepness[:, None]
        if v.ndim == 1:
            head = (v * by_phi) @ self._modes
        else:
            edges = np.flatnonzero(by_phi > 1e-9 * by_phi.max())
            head = v[:, edges] @ (by_phi[edges, None] * self._modes[edges])
        level = self._level_std * v.sum(axis=-1, keepdims=True)
        return np.concatenate([head, v @ by_contrast.T, level], axis=-1)

    def shown(self, x: Array) -> tuple[Array, Array]:
        """For rows of x, the fields and their backgrounds."""
        level = self._level_std * x[:, -1]
        low, high = self._mixed(x)[2].transpose(1, 0, 2)
        return np.log(low / high) + level[:, None], level

    def blurred(self, ramp: float) -> "InclusionPrior":
        """The same prior with wider ramps, under which a search meets fewer local minima."""
        other = copy.copy(self)
        other._ramp, other._last = ramp, None
        return other

    def at(self, points: Array, threshold: Any) -> "InclusionPrior":
        """The same objects for the same x, seen at other points."""
        other = copy.copy(self)
        other._place(points, threshold)
        return other

    def _place(self, points: Array, threshold: Any) -> None:
        self._cut = positive_vector(threshold, "threshold", len(points))
        blocks = np.array_split(points, 1 + len(points) // 2000)
        self._modes = np.vstack([self._covariance(block) @ self._weights for block in blocks])
        spreads = np.linalg.norm(self._modes, axis=1, keepdims=True)
        if np.mean(spreads**2) < 1 - _MOST_LOST:
            raise InputError(
                f"A correlation_length of {self._length:g} is too short for this domain: so many "
                "small objects cannot be drawn. Give a longer one."
            )
        self._modes /= np.maximum(spreads, 0.5)
        self._last: tuple[Array, tuple[Array, Array, Array]] | None = None

    def _covariance(self, points: Array) -> Array:
        """Between `points` and the anchors, for the smoothness 5/2."""
        r = cdist(points, self._anchors) * (np.sqrt(5) / self._length)
        return (1 + r + r * r / 3) * np.exp(-r)

    def _parts(self, x: Array) -> tuple[Array, Array, Array]:
        """For the low and the high phase: the shares f, 1/c, and the means 1 − f + f/c."""
        last = self._last
        if last is None or not np.array_equal(last[0], x):
            self._last = last = x.copy(), self._mixed(x)
        return last[1]

    def _mixed(self, x: Array) -> tuple[Array, Array, Array]:
        phi = (x[..., :-3] @ self._modes.T)[..., None, :]
        shares = expit((_SIGNS * phi - self._cut) / self._ramp)
        inverses = np.exp(-_LOG_CONTRASTS[0] - np.ptp(_LOG_CONTRASTS) * expit(x[..., -3:-1, None]))
        return shares, inverses, 1 - shares * (1 - inverses)


def _spread(points: Array) -> Array:
    """Some of the points, each as far as can be from those before it."""
    chosen, distances = [0], np.full(len(points), np.inf)
    while True:
        distances = np.minimum(distances, cdist(points[chosen[-1:]], points)[0])
        if len(chosen) == _ANCHORS or not distances.any():
            return points[chosen]
        chosen.append(int(distances.argmax()))

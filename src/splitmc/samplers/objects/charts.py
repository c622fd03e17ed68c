"""A chart for each scene that fits: how to move near it, and which objects it stands for.

A chain carries the label of one chart beside its scene, with probabilities that depend on the
scene and sum to 1. So the charts shape the proposals, and leave the posterior as it is.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from splitmc._types import Array, Indices
from splitmc.linalg.compiling import compiled
from splitmc.problems.objects.births import Births
from splitmc.problems.objects.family import CONTRAST, WIDTH
from splitmc.problems.objects.problem import Arrangement, ObjectProblem
from splitmc.problems.objects.scenes import Scene
from splitmc.samplers.objects.contrasts import Recontrast
from splitmc.samplers.objects.pilot import piloted
from splitmc.samplers.objects.ridge import Ridge

# An object is known by its place, its strength and its first two modes, to no less than this.
_MARKS = np.delete(np.arange(8), CONTRAST)
_LEAST_SPREADS = np.array([0.04, 0.04, 0.25, 0.5, 0.5, 0.7, 0.7])
_TAILS = 8.0
_HARMLESS = 4.0  # the loss of log density up to which a birth is always tried
_FROM_PRIOR, _MOST_FAVOUR = 0.15, 6.0


class Chart:
    """What a short chain near a scene has learned.

    Attributes:
        tuning: The part of `Hmc`'s state that stays.
        mean, metric: A Gaussian in z that is no wider than the posterior there.
        birth_chances: For each flat entry of `births`.
    """

    def __init__(self, problem: ObjectProblem, scene: Scene, deadline: float | None) -> None:
        self.scene, self.kinds = scene, scene.kinds
        self.tuning, self.metric, draws = piloted(problem, scene, deadline)
        covariance = self.metric.power(np.eye(len(scene.z)), -1)
        self.contrasts = Recontrast(Arrangement(problem, scene.kinds), draws[::10])
        self.ridge = Ridge(problem, scene.kinds, draws)
        self.mean: Array = self.tuning["centre"]
        variances = covariance.diagonal()[1:].reshape(-1, WIDTH)[:, _MARKS]
        self._marks = np.ascontiguousarray(self.mean[1:].reshape(-1, WIDTH)[:, _MARKS])
        self._spreads = np.ascontiguousarray(np.sqrt(2 * variances + _LEAST_SPREADS**2))
        self._kinds = np.array(self.kinds, dtype=np.intp)

        self.births = births = Births(problem, scene)
        plain = np.broadcast_to(births.chances, births.log_factors.shape).ravel()
        factors = births.log_factors.ravel()
        informed = plain * np.exp(np.clip(factors, -30, _MOST_FAVOUR)) + 1e-300
        self.birth_chances = _FROM_PRIOR * plain / plain.sum()
        self.birth_chances += (1 - _FROM_PRIOR) * informed / informed.sum()
        self.birth_sums = self.birth_chances.cumsum()

        self._problem, cast = problem, problem.scenes.cast(scene)
        self._residual = problem.residual(cast)
        self._slopes = np.nan_to_num(problem.slopes(cast))
        self._gain = covariance @ self._slopes.T

    def amends(self, kind: int, unknowns: Array) -> tuple[Array, float]:
        """The change of z that best makes up for one more object, and the chance to try it then.

        Both depend on that object alone, so the change is a shear, whose Jacobian is 1.
        """
        cast = self._problem.scenes.cast(self.scene.plus(kind, unknowns))
        change = np.nan_to_num(self._problem.residual(cast) - self._residual)
        shift = self._gain @ change
        left = change - self._slopes @ shift
        loss = (self._residual + change / 2) @ left + self.scene.z @ shift
        return shift, float(np.exp(np.clip((_HARMLESS - loss) / 2, -300, 0)))

    def claim(self, kinds: Indices, marks: Array) -> tuple[float, Array]:
        """How well the chart suits a scene, and which object each of its own stands for."""
        return _claim(self._kinds, self._marks, self._spreads, kinds, marks)


def labels(charts: Sequence[Chart], scene: Scene) -> tuple[Array, list[Array]]:
    """The log probability of each chart given the scene, and the objects that each claims."""
    kinds, marks = np.array(scene.kinds, dtype=np.intp), scene.objects[:, _MARKS].copy()
    scores, claims = zip(*(chart.claim(kinds, marks) for chart in charts), strict=True)
    return np.array(scores) - np.logaddexp.reduce(scores), list(claims)


@compiled
def _claim(own: Indices, centres: Array, spreads: Array, kinds: Indices, marks: Array) -> Any:
    """The likeliest pair goes first. A score is a log density over the prior's."""
    scores = np.full((len(own), len(kinds)), -np.inf)
    for i in range(len(own)):
        for j in range(len(kinds)):
            if own[i] == kinds[j]:
                square = np.sum(((marks[j] - centres[i]) / spreads[i]) ** 2)
                fall = (_TAILS + marks.shape[1]) / 2 * np.log1p(square / _TAILS)
                scores[i, j] = np.sum(marks[j] ** 2 / 2 - np.log(spreads[i])) - fall
    total, claimed = 0.0, np.full(len(own), -1)
    for _ in range(len(own)):
        if not len(kinds) or scores.max() == -np.inf:
            return -np.inf, claimed
        i, j = divmod(int(scores.argmax()), len(kinds))
        total, claimed[i] = total + scores[i, j], j
        scores[i, :] = scores[:, j] = -np.inf
    return total, claimed

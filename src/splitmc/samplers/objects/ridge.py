"""Coordinates in which the posterior near a scene is closer to a Gaussian.

The directions that the data fix follow a curved ridge over the others. One step of Gauss and
Newton finds that ridge, and y is z less its height. The height depends on the other directions
alone, so the map is a shear, whose Jacobian is 1.
"""

import numpy as np

from splitmc._types import Array
from splitmc.problems.objects.problem import ObjectProblem
from splitmc.problems.objects.scenes import Scene

_STIFF = 9.0  # the data's curvature, beside the prior's 1
_STIFFEST = 1e13  # Beyond this, a covariance is not positive after rounding.


class Ridge:
    """Fitted to some `draws` of z.

    Attributes:
        mean, covariance: Of the Gaussian that stands for y.
    """

    def __init__(self, problem: ObjectProblem, kinds: tuple[int, ...], draws: Array) -> None:
        self._problem, self._kinds, self._middle = problem, kinds, draws.mean(axis=0)
        A = np.nan_to_num(problem.slopes(problem.scenes.cast(Scene(kinds, self._middle))))
        curvatures, axes = np.linalg.eigh(A.T @ A)
        self._axes = axes[:, curvatures > _STIFF]
        self._gain = (A @ self._axes / (1 + curvatures[curvatures > _STIFF])).T
        self.mean = np.mean([z - self.height(z) for z in draws], axis=0)
        losses = np.vstack([problem.scenes.cast(Scene(kinds, z)).slopes for z in draws])
        hessian = np.eye(len(self.mean)) + A.T @ A + losses.T @ losses / len(draws)
        curvatures, axes = np.linalg.eigh(hessian)
        self.covariance = axes / np.clip(curvatures, 1, _STIFFEST) @ axes.T

    def height(self, point: Array) -> Array:
        """z − y, from either."""
        foot = point - self._axes @ ((point - self._middle) @ self._axes)
        r = self._problem.residual(self._problem.scenes.cast(Scene(self._kinds, foot)))
        return self._axes @ (self._gain @ np.nan_to_num(r))

"""A jump from one chart to another, which may add, remove, split or merge objects.

The objects that only the new chart has are drawn from its Gaussian. Those that both have keep their
distance from their conditional mean. That is a shear, whose Jacobian is 1. All this is in
the coordinates y of each chart's ridge.
"""

import numpy as np

from splitmc._types import Array
from splitmc.problems.objects.family import WIDTH
from splitmc.problems.objects.search import pairs
from splitmc.samplers.objects.charts import Chart


class _Side:
    def __init__(self, chart: Chart, shared: list[int]) -> None:
        self.mean, covariance, size = chart.ridge.mean, chart.ridge.covariance, len(chart.mean)
        self.kept = np.append(0, np.arange(1, size).reshape(-1, WIDTH)[shared])
        self.own = own = np.setdiff1d(np.arange(size), self.kept)
        self.root = np.linalg.cholesky(covariance[np.ix_(own, own)])
        self.whitener = np.linalg.inv(self.root)
        self.drag = covariance[np.ix_(self.kept, own)] @ self.whitener.T
        self._constant = np.log(self.root.diagonal() * np.sqrt(2 * np.pi)).sum()

    def log_density(self, white: Array) -> float:
        return -float(white @ white / 2 + self._constant)


class Jump:
    def __init__(self, start: Chart, end: Chart) -> None:
        shared = pairs(start.scene, end.scene)
        self._start = _Side(start, [i for i, _ in shared])
        self._end = _Side(end, [j for _, j in shared])

    def propose(self, y: Array, rng: np.random.Generator) -> tuple[Array, float]:
        """The new chart's y, and the log density of the way back over that of the way there."""
        start, end = self._start, self._end
        offset, new = y - start.mean, end.mean.copy()
        before, after = start.whitener @ offset[start.own], rng.standard_normal(len(end.own))
        new[end.own] += end.root @ after
        new[end.kept] += offset[start.kept] - start.drag @ before + end.drag @ after
        return new, start.log_density(before) - end.log_density(after)

"""A nonlinear problem's posterior over the point (z, h), whose prior is standard normal."""

import numpy as np

from splitmc._types import Array
from splitmc.linalg.machine import spans
from splitmc.linalg.roots import DiagonalRoot
from splitmc.problems.nonlinear import NonlinearProblem
from splitmc.problems.traits import Trait

_STEP = 1e-3
_AT_ONCE = 2**20  # predicted values


class Joint:
    """It takes many points at once, since a model is often cheaper than a few calls of NumPy."""

    def __init__(self, problem: NonlinearProblem) -> None:
        self.problem, self._hierarchy = problem, problem.hierarchy
        self._n, self.size = problem.size, problem.size + problem.hierarchy.scales.size
        self._root = problem.prior.color(np.eye(problem.size))
        self._sparse = Trait.SPARSE in problem.traits
        base = problem.hierarchy.noise.base
        self._spreads = base.scale if isinstance(base, DiagonalRoot) else None

    def parts(self, points: Array) -> tuple[Array, Array]:
        """x and the logarithms of the scales, for points as rows."""
        hierarchy, z = self._hierarchy, points[:, : self._n]
        logs = hierarchy.scales.logs(points[:, self._n :])
        if hierarchy.length_at:
            shifts = np.array(
                [hierarchy.prior(own).color(row) for own, row in zip(logs, z, strict=True)]
            )
        else:
            shifts = z @ self._root.T
            for name, at in hierarchy.scale_at.items():
                shifts[:, hierarchy.spans[name]] *= np.exp(
                    logs[:, [at]] - hierarchy.scales.medians[at]
                )
        return hierarchy.mean + shifts, logs

    def potentials(self, points: Array) -> Array:
        """−log density, up to a constant. NaN where the model fails."""
        if len(points) > (most := max(1, _AT_ONCE // len(self.problem.b))):
            return np.concatenate([self.potentials(points[at]) for at in spans(len(points), most)])
        x, logs = self.parts(points)
        return self._potentials(points, logs, self.problem.model.many(x))

    def quadratic(self, point: Array) -> tuple[float, Array, Array]:
        """The potential, its gradient, and rows R with I + RᵀR for its expected Hessian."""
        hierarchy, problem, n = self._hierarchy, self.problem, self._n
        noise, scales = hierarchy.noise, hierarchy.scales
        (x,), (logs,) = self.parts(point[None])
        values = problem.model.values(x)
        value = float(self._potentials(point[None], logs[None], values[None])[0])
        if not np.isfinite(value):
            return np.nan, point, np.empty((0, self.size))
        by_point = np.zeros((n, self.size))
        by_point[:, :n] = self._root
        if scales.size > noise.count:
            units = _STEP * np.eye(self.size)
            by_point = (self.parts(point + units)[0] - self.parts(point - units)[0]).T / (2 * _STEP)
        with np.errstate(all="ignore"):
            root = noise.root(logs)
            rows, w = (
                root.whiten(problem.jacobian_at(x, here=values) @ by_point),
                root.whiten(problem.b - values),
            )
            pull = noise.pull(w)
            gradient = point - pull @ rows
            rows = rows * np.sqrt(noise.information[0])
            if noise.count:
                slopes, levels = scales.slopes(point[n:])[: noise.count], slice(n, n + noise.count)
                gradient[levels] += slopes * np.bincount(noise.group_of, 1 - pull * w, noise.count)
                more = np.zeros((noise.count, self.size))
                more[:, levels] = np.diag(slopes * np.sqrt(noise.information[1] * noise.sizes))
                rows = np.vstack([rows, more])
        if not (np.abs(rows).max() < 1e100 and np.abs(gradient).max() < 1e200):
            return np.nan, point, np.empty((0, self.size))
        return value, gradient, rows

    def _potentials(self, points: Array, logs: Array, values: Array) -> Array:
        hierarchy, noise = self._hierarchy, self._hierarchy.noise
        failed = ~np.isfinite(values).all(axis=1)
        with np.errstate(all="ignore"):
            w = self.problem.b - values
            w = noise.base.whiten(w.T).T if self._spreads is None else w / self._spreads
            total = np.einsum("ij,ij->i", points, points) / 2
            if logs.shape[1]:
                w, total = w / noise.levels(logs), total + hierarchy.normaliser(logs)
            if self._sparse:
                total += [hierarchy.excess(point[: self._n])[0] for point in points]
            return np.where(failed, np.nan, total + noise.misfit(w))

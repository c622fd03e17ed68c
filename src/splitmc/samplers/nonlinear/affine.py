"""Independent draws for a model that is affine, with one field whose two scales may be sampled.

Whitened, the data are b = τ A z + B w + e, for the field's standard normals z and the others' w. A
depends on the length, which takes a row of values. For each, U diagonalises AAᵀ against I + BBᵀ,
so that Uᵀb has the variances 1 + τ² λ. That gives the scales' posterior on a fine lattice. Given
them, a draw of the prior is moved by the Kalman gain times what it misses the data by.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from splitmc._types import Array
from splitmc.linalg.machine import serial_blas
from splitmc.problems.nonlinear import NonlinearProblem
from splitmc.problems.priors.field import SizedPrior
from splitmc.samplers.kernel import Variables

_SPACING = 0.6  # of the lengths, in posterior standard deviations
_SCORES = np.linspace(-7, 7, 2801)  # of τ
_NEGLIGIBLE = 7.0  # the fall of the log density at which the lengths end


class _Row(NamedTuple):
    """For one length: the scores, the prior at τ = 1, (A, B), λ, U, and the log density by τ."""

    h: Array
    prior: SizedPrior
    slopes: Array
    values: Array
    axes: Array
    densities: Array


class ExactAffine:
    block_size = 250

    @serial_blas()
    def __init__(self, problem: NonlinearProblem, deadline: float | None = None) -> None:
        self._hierarchy = hierarchy = problem.hierarchy
        self._jacobian = problem.noise.whiten(problem.jacobian_at(hierarchy.mean))
        self._data = problem.standardised(hierarchy.mean)
        self._own, self._taus = np.zeros(problem.size, bool), np.ones(1)
        self._scale_at = next(iter(hierarchy.scale_at.values()), None)
        self._length_at = next(iter(hierarchy.length_at.values()), None)
        for name, place in hierarchy.scale_at.items():
            self._own[hierarchy.spans[name]] = True
            self._taus = np.exp(hierarchy.scales.log(place, _SCORES))

        start, self._step = np.zeros(hierarchy.scales.size), np.zeros(hierarchy.scales.size)
        if (at := self._length_at) is not None:
            assert problem.anchor is not None
            start = problem.anchor.h
            self._step[at] = _SPACING * np.sqrt(problem.anchor.covariance[at, at])
        self._rows = rows = [self._row(start)]
        for step in (self._step, -self._step) if at is not None else ():
            row = rows[0]
            while row.densities.max() > max(r.densities.max() for r in rows) - _NEGLIGIBLE:
                rows.append(row := self._row(row.h + step))
        densities = np.array([row.densities for row in rows])
        chances = np.exp(densities - densities.max()).ravel()
        self._chances = chances / chances.sum()
        best = self._drawn(self._chances.argmax()[None], None)
        self.estimates = {"map": {name: values[0] for name, values in best.items()}}

    def block(self, rng: np.random.Generator, size: int) -> Variables:
        """The length is spread evenly over its step, and the field is that of the step's middle."""
        return self._drawn(rng.choice(len(self._chances), size, p=self._chances), rng)

    def _row(self, h: Array) -> _Row:
        logs, own = self._hierarchy.scales.logs(h), self._own
        if self._scale_at is not None:
            logs[self._scale_at] = 0.0
        prior = self._hierarchy.prior(logs)
        slopes = prior.color_transpose(self._jacobian.T).T
        A, B = slopes[:, own], slopes[:, ~own]
        others = np.eye(len(B)) + B @ B.T
        values, axes = eigh(A @ A.T, others)
        variances = 1 + np.outer(self._taus**2, values := np.maximum(values, 0))
        misfits = ((self._data @ axes) ** 2 / variances + np.log(variances)).sum(axis=1)
        misfits += np.linalg.slogdet(others)[1] + (self._scale_at is not None and _SCORES**2)
        misfits += 0 if self._length_at is None else h[self._length_at] ** 2
        return _Row(h, prior, slopes, values, axes, -misfits / 2)

    def _drawn(self, picks: np.ndarray, rng: np.random.Generator | None) -> Variables:
        """For these places of the lattice. Without `rng`, the means there."""
        which, levels = np.divmod(picks, len(self._taus))
        (m, n), count = self._jacobian.shape, len(picks)
        white = np.zeros((count, n + m)) if rng is None else rng.standard_normal((count, n + m))
        x, h = np.empty((count, n)), np.array([self._rows[k].h for k in which])
        for k in np.unique(which):
            row, here = self._rows[k], which == k
            taus = self._taus[levels[here], None]
            factors = np.where(self._own, taus, 1.0)
            z = factors * white[here, :n]
            misses = (self._data - z @ row.slopes.T - white[here, n:]) @ row.axes
            z += factors**2 * (misses / (1 + taus**2 * row.values) @ row.axes.T @ row.slopes)
            x[here] = row.prior.mean + row.prior.color(z.T).T
        if not h.shape[1]:
            return {"x": x}
        if rng is not None:
            h += np.outer(rng.uniform(-0.5, 0.5, count), self._step)
        if self._scale_at is not None:
            h[:, self._scale_at] = _SCORES[levels]
        return {"x": x, "scales": self._hierarchy.scales.logs(h)}

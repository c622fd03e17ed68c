"""The likelihood of patches with their amplitudes integrated out, and its rise for one more.

Scale the data B so that the residue has unit variance, and let V hold the patterns of some patches
as rows, each times its spread. With I + VVᵀ = LLᵀ and Q = L⁻¹V, they leave the precision I − QᵀQ.
One more patch, with the patterns U and the power s, raises the log likelihood in each column by
½ s yᵀ(I + sA)⁻¹y − ½ log|I + sA|, for A = U (I − QᵀQ) Uᵀ, y = U Z and Z = (I − QᵀQ) B.
"""

from typing import NamedTuple

import numpy as np

from splitmc._types import Array, Indices
from splitmc.linalg.compiling import compiled
from splitmc.problems.patches.problem import PatchPrior
from splitmc.problems.patches.residue import Residue, variances
from splitmc.problems.patches.shapes import MOST_PATTERNS, Sources, patterns


class Given(NamedTuple):
    """Some patches, at given scales.

    Attributes:
        scale: The factor on each axis that gives the residue unit variance.
        rows: Those of Zᵀ, one for each of the data's `columns`, and then those of Q.
    """

    log_likelihood: float
    scale: Array
    rows: Array
    columns: int


@compiled(fastmath=True)
def stacked(sources: Sources, prior: PatchPrior, patches: Indices, place: float) -> Array:
    """V, before the scaling."""
    V, end = np.empty((MOST_PATTERNS * len(patches), prior.axes)), 0
    for k in range(len(patches)):
        rows = patterns(sources, patches[k, 0], patches[k, 1], place, prior.axes)[0]
        spread = np.sqrt(prior.levels[patches[k, 2]])
        for p in range(len(rows)):
            for i in range(prior.axes):
                V[end, i] = spread * rows[p, i]
            end += 1
    return V[:end]


@compiled(fastmath=True)
def _dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@compiled(fastmath=True)
def _subtract(a: Array, factor: float, b: Array) -> None:
    for i in range(len(a)):
        a[i] -= factor * b[i]


@compiled(fastmath=True)
def given_these(V: Array, residue: Residue, scales: Array) -> Given:
    """Q grows by a row at a time, as in Gram and Schmidt's method."""
    spread, (size, columns), axes = variances(residue, scales), residue.data.shape, V.shape[1]
    scale, rows, value = np.empty(axes), np.empty((columns + len(V), axes)), 0.0
    for i in range(size):
        value -= (
            columns * np.log(spread[i]) + _dot(residue.data[i], residue.data[i]) / spread[i]
        ) / 2
    for i in range(axes):
        scale[i] = 1 / np.sqrt(spread[i])
        for t in range(columns):
            rows[t, i] = scale[i] * residue.data[i, t]
    v = np.empty(axes)
    for p in range(len(V)):
        q = rows[columns + p]
        for i in range(axes):
            v[i] = q[i] = scale[i] * V[p, i]
        for k in range(columns, columns + p):
            _subtract(q, _dot(rows[k], v), rows[k])
        pivot = 1 + max(_dot(q, v), 0.0)
        root = 1 / np.sqrt(pivot)
        for i in range(axes):
            q[i] *= root
        value -= columns * np.log(pivot) / 2
        for t in range(columns):
            y = root * _dot(rows[t], v)
            value += y * y / 2
            _subtract(rows[t], y, q)
    return Given(value, scale, rows, columns)


@compiled(fastmath=True)
def rises(gram: Array, seen: Array, columns: int, levels: Array, work: Array, out: Array) -> float:
    """The rise for each level into `out`, and the logarithm of its mean exponential.

    `gram` is U Uᵀ, and is spoilt. `seen` is U times the transposed `Given.rows`.
    """
    size = len(gram)
    for i in range(size):
        for j in range(i + 1):
            total = 0.0
            for k in range(columns, seen.shape[1]):
                total += seen[i, k] * seen[j, k]
            gram[i, j] -= total
    top = -1e300
    for level in range(len(levels)):
        floor, determinant, fit = 1 / levels[level], 1.0, 0.0
        for i in range(size):  # Cholesky's factor by rows, and below it the solution for y
            for j in range(i + 1):
                total = gram[i, j]
                for k in range(j):
                    total -= work[i, k] * work[j, k]
                if j < i:
                    work[i, j] = total * work[j, j]
                else:
                    pivot = max(total, 0.0) + floor
                    determinant *= pivot * levels[level]
                    work[i, i] = 1 / np.sqrt(pivot)
            for t in range(columns):
                total = seen[i, t]
                for k in range(i):
                    total -= work[i, k] * work[size + t, k]
                work[size + t, i] = total * work[i, i]
                fit += work[size + t, i] ** 2
        out[level] = (fit - columns * np.log(determinant)) / 2
        top = max(top, out[level])
    total = 0.0
    for level in range(len(levels)):
        total += np.exp(out[level] - top)
    return top + np.log(total / len(levels))


@compiled(fastmath=True)
def weight(
    sources: Sources,
    prior: PatchPrior,
    given: Given,
    place: float,
    centre: int,
    shape: int,
    out: Array,
) -> float:
    """log of the prior of this centre and shape, times the mean rise over the levels."""
    rows = patterns(sources, centre, shape, place, prior.axes)[0]
    for p in range(len(rows)):
        for i in range(prior.axes):
            rows[p, i] *= given.scale[i]
    work = np.empty((len(rows) + given.columns, len(rows)))
    rise = rises(rows @ rows.T, rows @ given.rows.T, given.columns, prior.levels, work, out)
    return rise + prior.log_shapes[shape] + prior.log_centres[centre]

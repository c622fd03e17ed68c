"""A linear problem at fixed scales, where it is Gaussian: its evidence, and draws of x.

Student's t noise and a sparse prior are Gaussian too, given a precision λ for each datum and a
variance u for each row of the transform D. So in every case r = B d + e, where r and B are b − A x₀
and A after the noise's fixed root, e has independent variances, and d = x − x₀ is Gaussian.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack

from splitmc._types import Array
from splitmc.linalg.machine import require_memory
from splitmc.linalg.roots import DiagonalRoot, Root
from splitmc.linalg.transforms import Transform
from splitmc.problems.linear import LinearProblem
from splitmc.problems.scales.last_two import LastTwo
from splitmc.problems.whitened import Whitened
from splitmc.samplers.gaussian.form import fits_densely

_GRAM_VALUES = 2**24


@dataclass(frozen=True)
class Gaussian:
    """The posterior of x at some scales.

    Attributes:
        log_evidence: log p(b | scales, λ, u), but for terms without the scales. It is −∞ where
            rounding defeats the factorisation.
        draw: A draw of x or, without a generator, its mean.
    """

    log_evidence: float
    draw: Callable[[np.random.Generator | None], Array]


_FAILED = Gaussian(-np.inf, lambda _: np.empty(0))


class Evidence:
    """For a Gaussian prior. It factorises in the smaller space, of the data or of the unknowns."""

    def __init__(self, problem: LinearProblem) -> None:
        self._problem, self._hierarchy = problem, problem.hierarchy
        self._m, self._n = m, n = problem.map.shape
        require_memory(
            32.0 * min(m, n) ** 2 + 16.0 * (m > n) * m * n,
            f"Sampling scales with {m:,} data and {n:,} unknowns",
            "Take fewer of either.",
        )
        self._known: LastTwo[tuple[Whitened, Any]] = LastTwo()

    def at(self, logs: Array, precisions: Array | None = None, local: Any = None) -> Gaussian:
        hierarchy = self._hierarchy
        if len(hierarchy.fields) == 1:
            (name,) = hierarchy.fields
            root, scale = hierarchy.unit_root(name, logs), hierarchy.scale(name, logs)
        else:
            root, scale = hierarchy.prior(logs).root, 1.0
        model, stored = self._known.get(root, self._prepared)
        variances = _variances(self._problem, logs, precisions)
        if self._m <= self._n:
            found = _in_data_space(stored * scale**2, variances, model.b, _Scaled(model, scale))
        else:
            gram = stored.gram(variances) * scale**2
            gram.flat[:: self._n + 1] += 1
            found = _in_unknown_space(
                gram, variances, model.b, scale * stored.matrix, lambda z: float(z @ z)
            )
        mean = hierarchy.mean
        return Gaussian(found.log_evidence, lambda rng: mean + scale * root.color(found.draw(rng)))

    def _prepared(self, root: Root) -> tuple[Whitened, Any]:
        model = Whitened(self._problem.with_roots(self._hierarchy.noise.base, root))
        if self._m > self._n:
            return model, _Tall(model.dense(1), self._problem)
        if self._m * self._n <= 40 * model.cost and fits_densely(self._m * self._n):
            matrix = model.dense(1)
            return model, matrix @ matrix.T
        return model, model.gram(1, data_space=True)


class SparseEvidence:
    """For a sparse prior, under which the rows of D d have the variances τ² u."""

    def __init__(self, problem: LinearProblem, transform: Transform) -> None:
        self._problem, self._transform = problem, transform
        n = problem.map.shape[1]
        model = Whitened(problem.with_roots(problem.hierarchy.noise.base, DiagonalRoot(np.ones(n))))
        self._data, matrix = model.b, model.dense(1)
        self._wide = self.works_on_rows(problem, transform)
        if self._wide:
            root = transform.root
            self._matrix = (transform.matrix @ root.color(root.color_transpose(matrix.T))).T
        else:
            self._tall = _Tall(matrix, problem)
            self._precision = _WeightedGram(transform.matrix)

    @staticmethod
    def works_on_rows(problem: LinearProblem, transform: Transform) -> bool:
        """Whether D is invertible and the data are few, so that D d serves as the unknown."""
        m, n = problem.map.shape
        return transform.rows == transform.rank == n > 2 * m

    @classmethod
    def cost(cls, problem: LinearProblem, transform: Transform) -> float:
        """The multiply-adds of one factorisation."""
        m, n = problem.map.shape
        if cls.works_on_rows(problem, transform):
            return m * m * n / 2 + 10.0 * m * n
        return n**3 / 6 + 10.0 * m * n + (problem.hierarchy.noise.df is not None) * m * n * n / 2

    def at(self, logs: Array, precisions: Array | None, local: Array) -> Gaussian:
        hierarchy, transform = self._problem.hierarchy, self._transform
        scale, variances = hierarchy.scale("x", logs), _variances(self._problem, logs, precisions)
        spreads, mean = scale * np.sqrt(local), hierarchy.mean
        if self._wide:
            matrix, root = self._matrix * spreads, transform.root
            found = _in_data_space(matrix @ matrix.T, variances, self._data, matrix)

            def draw(rng: np.random.Generator | None) -> Array:
                pulled = transform.transposed @ (spreads * found.draw(rng))
                return mean + root.color(root.color_transpose(pulled))

            return Gaussian(found.log_evidence, draw)
        gram = self._precision.added_to(self._tall.gram(variances), spreads**-2)

        def penalty(d: Array) -> float:
            return float(np.sum((transform.matrix @ d / spreads) ** 2))

        found = _in_unknown_space(gram, variances, self._data, self._tall.matrix, penalty)
        evidence = found.log_evidence - transform.rank * np.log(scale)
        return Gaussian(evidence, lambda rng: mean + found.draw(rng))


def _variances(problem: LinearProblem, logs: Array, precisions: Array | None) -> Array:
    squares = problem.hierarchy.noise.levels(logs) ** 2
    return squares if precisions is None else squares / precisions


def _in_data_space(gram: Array, variances: Array, r: Array, B: Any) -> Gaussian:
    """For z ~ N(0, I) and gram = B Bᵀ, which is overwritten. A draw is the splitting sampler's."""
    gram.flat[:: len(r) + 1] += variances
    factor, failed = lapack.dpotrf(gram.T, lower=True, overwrite_a=True, clean=False)
    if failed:
        return _FAILED
    white = lapack.dtrtrs(factor, r, lower=True)[0]

    def draw(rng: np.random.Generator | None) -> Array:
        if rng is None:
            return lapack.dpotrs(factor, r, lower=True)[0] @ B
        nu, eta = rng.standard_normal(B.shape[1]), np.sqrt(variances) * rng.standard_normal(len(r))
        return nu + lapack.dpotrs(factor, r + eta - B @ nu, lower=True)[0] @ B

    return Gaussian(float(-np.log(factor.diagonal()).sum() - white @ white / 2), draw)


def _in_unknown_space(
    precision: Array, variances: Array, r: Array, B: Array, penalty: Callable[[Array], float]
) -> Gaussian:
    """For the posterior's `precision`, which is overwritten, and the prior's quadratic form."""
    factor, failed = lapack.dpotrf(precision.T, lower=True, overwrite_a=True, clean=False)
    if failed:
        return _FAILED
    mean = lapack.dpotrs(factor, (r / variances) @ B, lower=True)[0]
    # As a sum of squares, the misfit keeps its digits where the noise is small.
    misfit = np.sum((r - B @ mean) ** 2 / variances) + penalty(mean)

    def draw(rng: np.random.Generator | None) -> Array:
        if rng is None:
            return mean
        return mean + lapack.dtrtrs(factor, rng.standard_normal(len(mean)), lower=True, trans=1)[0]

    determinant = np.log(factor.diagonal()).sum() + np.log(variances).sum() / 2
    return Gaussian(float(-determinant - misfit / 2), draw)


class _Scaled:
    """τ Ã, by its products with a vector on either side."""

    __array_ufunc__ = None

    def __init__(self, model: Whitened, scale: float) -> None:
        self._model, self._scale, self.shape = model, scale, model.shape

    def __matmul__(self, z: Array) -> Array:
        return self._scale * self._model.forward(z[:, None])[:, 0]

    def __rmatmul__(self, w: Array) -> Array:
        return self._scale * self._model.adjoint(w[:, None])[:, 0]


class _Tall:
    """A dense B, and Bᵀ diag(variances)⁻¹ B from one stored matrix for each noise level."""

    def __init__(self, matrix: Array, problem: LinearProblem) -> None:
        noise = problem.hierarchy.noise
        self.matrix, self._grams = matrix, None
        self._firsts = np.unique(noise.group_of, return_index=True)[1]
        if noise.df is None and (len(self._firsts) - 1) * matrix.shape[1] ** 2 <= _GRAM_VALUES:
            parts = (matrix[noise.group_of == noise.group_of[first]] for first in self._firsts)
            self._grams = np.array([(part.T @ part).ravel() for part in parts])

    def gram(self, variances: Array) -> Array:
        if self._grams is None:
            weighted = self.matrix / np.sqrt(variances)[:, None]
            return weighted.T @ weighted
        return (1 / variances[self._firsts] @ self._grams).reshape(self.matrix.shape[1], -1)


class _WeightedGram:
    """Dᵀ diag(weights) D. For a sparse D its entries are one sparse product with the weights."""

    def __init__(self, D: sp.csr_array) -> None:
        self._dense = D.toarray() if pair_count(D) > _GRAM_VALUES / 8 else None
        if self._dense is None:
            self._places, self._products = pair_products(D)

    def added_to(self, matrix: Array, weights: Array) -> Array:
        if self._dense is not None:
            return matrix + (self._dense.T * weights) @ self._dense
        matrix.ravel()[self._places] += self._products @ weights
        return matrix


def pair_count(D: sp.csr_array) -> float:
    """How many products `pair_products` would make."""
    return float(np.sum(np.diff(D.indptr) ** 2.0))


def pair_products(D: sp.csr_array) -> tuple[np.ndarray, sp.csr_array]:
    """The flat places of the entries of Dᵀ diag(w) D, and the matrix that makes them of w."""
    counts = np.diff(D.indptr).astype(np.int64)
    row = np.repeat(np.arange(len(counts)), counts**2)
    within = np.arange(len(row)) - np.repeat(np.cumsum(counts**2) - counts**2, counts**2)
    first, second = (D.indptr[row] + part for part in np.divmod(within, counts[row]))
    flat = D.indices[first].astype(np.int64) * D.shape[1] + D.indices[second]
    places, slots = np.unique(flat, return_inverse=True)
    values = D.data[first] * D.data[second]
    return places, sp.csr_array((values, (slots, row)), shape=(len(places), len(counts)))

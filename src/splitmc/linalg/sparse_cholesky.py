"""Sparse Cholesky factorisation, for many matrices of one pattern and many right-hand sides.

SciPy has none, and its LU analyses the pattern anew on every call. CHOLMOD needs a system library
that pip cannot install.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from splitmc._types import Array, Indices
from splitmc.linalg import _cholesky_loops as loops

_COLUMNS_AT_ONCE = 64


class CholeskyPattern:
    """The ordering and the pattern of F in M[order][:, order] = F Fᵀ, for symmetric M.

    The last `keep_last` unknowns stay last, so their columns of M⁻¹ need no forward solve.

    Attributes:
        order: The unknown at each place of the elimination.
        place: The inverse of `order`.
        size: The number of entries of F.
    """

    def __init__(self, matrix: Any, keep_last: int = 0) -> None:
        n = matrix.shape[0]
        graph = sp.csr_array(matrix, dtype=float, copy=True)
        graph.data[:] = 1.0
        graph = sp.csr_array(graph + graph.T + sp.eye_array(n))
        free = n - keep_last
        self.order = np.append(_minimum_degree(graph[:free, :free]), np.arange(free, n))
        self.place = np.argsort(self.order)
        self._keep_last = keep_last
        lower = sp.tril(graph[self.order][:, self.order], format="csr")
        start, self.rows = loops.factor_pattern(
            lower.indptr.astype(np.int64), lower.indices.astype(np.int64)
        )
        self._schedule = loops.update_schedule(start, self.rows)
        self.start = start.astype(np.uint64)
        self.size = len(self.rows)

    def slots(self, i: Indices, j: Indices) -> Indices:
        """Where M[i, j], which is also M[j, i], goes among the entries of F."""
        n = len(self.order)
        columns = np.repeat(np.arange(n), np.diff(self.start).astype(np.intp))
        i, j = self.place[i], self.place[j]
        return np.searchsorted(columns * n + self.rows, np.minimum(i, j) * n + np.maximum(i, j))

    def factorise(self, values: Array) -> Array:
        """Turn M's entries, laid out by `slots`, into F's, in place."""
        if not loops.factorise(self.start, self.rows, *self._schedule, values):
            raise np.linalg.LinAlgError("the matrix is not positive definite")
        return values

    def last_columns_of_inverse(self, factor: Array) -> Array:
        """The last `keep_last` columns of M⁻¹, with the rows in the order of elimination."""
        n, k = len(self.order), self._keep_last
        x = np.zeros((n, k))
        x[n - k :] = np.eye(k)
        loops.forward_block(self.start, self.rows, factor, x, n - k)
        loops.backward_block(self.start, self.rows, factor, x)
        return x


class SparseCholesky:
    """M⁻¹ = G Gᵀ for a sparse positive definite M. Every method takes (n,) or (n, k)."""

    def __init__(self, matrix: Any) -> None:
        self._pattern = pattern = CholeskyPattern(matrix)
        lower = sp.tril(sp.csr_array(matrix), format="coo")
        slots = pattern.slots(lower.row, lower.col)
        self._factor = pattern.factorise(np.bincount(slots, lower.data, pattern.size).astype(float))

    def solve(self, b: Array) -> Array:
        """M⁻¹ b."""
        return self._substitute(b, forward=True, backward=True)

    def color(self, z: Array) -> Array:
        """G z."""
        return self._substitute(z, forward=False, backward=True)

    def color_transpose(self, v: Array) -> Array:
        """Gᵀ v."""
        return self._substitute(v, forward=True, backward=False)

    def whiten(self, x: Array) -> Array:
        """G⁻¹ x."""
        pattern = self._pattern
        arrays = self._factor, pattern.rows.astype(np.intp), pattern.start.astype(np.intp)
        return sp.csr_array(arrays, shape=(len(x), len(x))) @ x[pattern.order]

    def _substitute(self, b: Array, forward: bool, backward: bool) -> Array:
        pattern = self._pattern
        if len(b) != len(pattern.order):
            raise ValueError(f"expected {len(pattern.order)} rows, not {len(b)}")
        if b.ndim == 2 and b.shape[1] > _COLUMNS_AT_ONCE:
            result = np.empty(b.shape)
            for first in range(0, b.shape[1], _COLUMNS_AT_ONCE):
                part = np.s_[:, first : first + _COLUMNS_AT_ONCE]
                result[part] = self._substitute(b[part], forward, backward)
            return result
        x = np.ascontiguousarray(b[pattern.order] if forward else b.copy(), dtype=float)
        factor = pattern.start, pattern.rows, self._factor
        if forward and x.ndim == 1:
            loops.forward_vector(*factor, x)
        elif forward:
            loops.forward_block(*factor, x, 0)
        if not backward:
            return x
        (loops.backward_vector if x.ndim == 1 else loops.backward_block)(*factor, x)
        return x[pattern.place]


def _minimum_degree(graph: sp.csr_array) -> Indices:
    """SuperLU's minimum-degree ordering, from a diagonally dominant matrix with this graph."""
    dominant = sp.csc_array(graph + sp.diags_array(graph.sum(axis=1)))
    lu = splu(dominant, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    return np.argsort(lu.perm_c)

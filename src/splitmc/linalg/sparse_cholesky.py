"""Sparse Cholesky factorisation, for many matrices of one pattern and many right-hand sides.

SciPy has none, and its LU analyses the pattern anew on every call. CHOLMOD's own binding needs a
system library that pip cannot install. Solid meshes go to `block_cholesky`.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from splitmc._types import Array, Indices
from splitmc.linalg import _cholesky_loops as loops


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


def _minimum_degree(graph: sp.csr_array) -> Indices:
    """SuperLU's minimum-degree ordering, from a diagonally dominant matrix with this graph."""
    dominant = sp.csc_array(graph + sp.diags_array(graph.sum(axis=1)))
    lu = splu(dominant, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    return np.argsort(lu.perm_c)

"""Sparse triangular roots of a positive definite M, and of LᵀL."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import cholesky_banded
from scipy.sparse.csgraph import reverse_cuthill_mckee

from splitmc._types import Array, Indices
from splitmc.linalg import _cholesky_loops, _sparse_loops
from splitmc.linalg.machine import SPARSE_COST, require_memory
from splitmc.linalg.operators import multiply_stack
from splitmc.linalg.roots import KroneckerRoot, Root
from splitmc.linalg.sparse_cholesky import CholeskyPattern

_NARROW_BAND = 8


class SparseRoot:
    """G = Pᵀ F, for a sparse lower triangular F and a permutation P x = x[order]."""

    def __init__(self, start: Any, rows: Any, values: Array, order: Indices | None) -> None:
        self._factor = start.astype(np.uint64), rows.astype(np.uint32), values
        self._order = order
        self._place = None if order is None else np.argsort(order)
        self.size = n = len(start) - 1
        self._matrix = sp.csc_array((values, rows.astype(int), start.astype(int)), shape=(n, n))
        self.recurrences = _recurrences(self._matrix) if order is None else ()
        self.cost = SPARSE_COST * (len(values) + 3.0 * n)

    def color(self, z: Array) -> Array:
        return _permuted(multiply_stack(self._matrix, z), self._place)

    def color_transpose(self, v: Array) -> Array:
        return multiply_stack(self._matrix.T, _permuted(v, self._order))

    def whiten(self, x: Array) -> Array:
        return self._substitute(x, self._order, False)

    def whiten_transpose(self, w: Array) -> Array:
        return _permuted(self._substitute(w, None, True), self._place)

    def diagonal(self, inverse: bool = False) -> Array:
        if inverse:
            return _permuted(_sparse_loops.inverse_diagonal(*self._factor), self._place)
        return _permuted(self._matrix.power(2).sum(axis=1), self._place)

    def _substitute(self, b: Array, order: Indices | None, transposed: bool) -> Array:
        if b.shape[-min(b.ndim, 2)] != self.size:
            raise ValueError(f"expected {self.size} rows, but the shape is {b.shape}")
        source = np.ascontiguousarray(_permuted(b, order), dtype=float)
        if b.size == self.size:
            loops = _cholesky_loops
            solve = loops.backward_vector if transposed else loops.forward_vector
            solve(*self._factor, column := source.flatten())
            return column.reshape(b.shape)
        stack = source.reshape(-1, *b.shape[-2:])
        if self.recurrences:
            x = np.empty(stack.shape)
            _sparse_loops.recur(self.recurrences[transposed], stack, x, transposed)
        else:
            x = stack.copy() if np.may_share_memory(source, b) else stack
            _sparse_loops.substitute(*self._factor, x, transposed)
        return x.reshape(b.shape)


class _GridRoot(KroneckerRoot):
    """G₁ ⊗ G₂ for two factors of three diagonals, as smoothness priors on a grid have them."""

    def __init__(self, down: SparseRoot, across: SparseRoot) -> None:
        super().__init__([down, across])
        self._grid = down.size, across.size
        self._weights = list(zip(down.recurrences, across.recurrences, strict=True))

    def whiten(self, x: Array) -> Array:
        return self._substitute(x, False)

    def whiten_transpose(self, w: Array) -> Array:
        return self._substitute(w, True)

    def _substitute(self, b: Array, transposed: bool) -> Array:
        images = np.ascontiguousarray(b, dtype=float).reshape(*self._grid, b.size // len(b))
        x = np.empty(images.shape)
        _sparse_loops.recur_both_ways(*self._weights[transposed], images, x, transposed)
        return x.reshape(b.shape)


def kronecker_root(roots: Sequence[Root]) -> Root:
    """G₁ ⊗ G₂ ⊗ ..., in the fastest form for these factors."""
    narrow = [root for root in roots if isinstance(root, SparseRoot) and root.recurrences]
    return _GridRoot(*narrow) if len(narrow) == len(roots) == 2 else KroneckerRoot(roots)


def _recurrences(F: sp.csc_array) -> tuple[Array, ...]:
    """The weights that solve with F and with Fᵀ, or nothing if F has more than three diagonals."""
    n = F.shape[0]
    if n < 3 or not F.diagonal().all() or (F.indices[F.indptr[1:] - 1] - np.arange(n)).max() > 2:
        return ()
    forward, backward = np.zeros((2, n, 3))
    forward[:, 0] = backward[:, 0] = 1.0
    for d in (1, 2):
        forward[d:, d] = backward[:-d, d] = -F.diagonal(-d)
    return forward / F.diagonal()[:, None], backward / F.diagonal()[:, None]


def cholesky_root(matrix: sp.csr_array) -> SparseRoot:
    """The root of a symmetric matrix. Raises LinAlgError unless it is positive definite."""
    lower = sp.tril(matrix, format="coo")
    width = 1 + int((lower.row - lower.col).max(initial=0))
    if width <= _NARROW_BAND:
        band = np.zeros((width, matrix.shape[0]))
        band[lower.row - lower.col, lower.col] = lower.data
        return _banded_root(cholesky_banded(band, lower=True).T, None)
    pattern = CholeskyPattern(matrix)
    values: Any = np.bincount(pattern.slots(lower.row, lower.col), lower.data, pattern.size)
    return SparseRoot(pattern.start, pattern.rows, pattern.factorise(values), pattern.order)


def gram_root(L: sp.csr_array) -> SparseRoot:
    """The root of LᵀL.

    Cholesky's factor of LᵀL is the sparsest, but it squares the condition number. It is kept only
    if L G⁻ᵀ comes out orthogonal; otherwise, and for a narrow band, G is Rᵀ from a banded L = QR.
    """
    L = L[np.flatnonzero(np.diff(L.indptr))]
    if _row_span(L) <= _NARROW_BAND:
        return _qr_root(L, None)
    gram = sp.csr_array(L.T @ L)
    try:
        root = cholesky_root(gram)
    except np.linalg.LinAlgError:
        pass
    else:
        z = np.random.default_rng(0).standard_normal((root.size, 4))
        if np.linalg.norm(root.whiten(L.T @ (L @ root.whiten_transpose(z))) - z) < 1e-6:
            return root
    order = reverse_cuthill_mckee(sp.csr_array(abs(L).T @ abs(L)), symmetric_mode=True)
    return _qr_root(L[:, order].sorted_indices(), order)


def _row_span(L: sp.csr_array) -> int:
    return 1 + int((L.indices[L.indptr[1:] - 1] - L.indices[L.indptr[:-1]]).max(initial=0))


def _qr_root(L: sp.csr_array, order: Indices | None) -> SparseRoot:
    shape = L.shape[1], _row_span(L)
    require_memory(
        48.0 * shape[0] * shape[1],
        "Factorising this singular or nearly singular whitener",
        "Add rows to it that pin down every direction, such as a small multiple of the identity.",
    )
    band = np.zeros(shape)
    by_first_column = np.argsort(L.indices[L.indptr[:-1]], kind="stable")
    _sparse_loops.banded_qr(
        L.indptr.astype(int), L.indices.astype(int), L.data, by_first_column, band
    )
    return _banded_root(band, order)


def _banded_root(band: Array, order: Indices | None) -> SparseRoot:
    """The root with F[j + d, j] = band[j, d]."""
    n, width = band.shape
    rows = np.arange(n)[:, None] + np.arange(width)
    inside = rows < n
    return SparseRoot(np.append(0, inside.sum(axis=1).cumsum()), rows[inside], band[inside], order)


def _permuted(x: Array, order: Indices | None) -> Array:
    return x if order is None else x.take(order, axis=-min(x.ndim, 2))

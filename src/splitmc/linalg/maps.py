"""One face for dense, sparse and matrix-free linear maps, safe to call from several threads."""

from collections.abc import Callable
from threading import RLock
from typing import Any, Protocol

import numpy as np
import scipy.sparse as sp

from splitmc._types import Array
from splitmc.errors import InputError
from splitmc.linalg import _sparse_loops
from splitmc.linalg.machine import SPARSE_COST, require_memory, spans
from splitmc.linalg.operators import Kronecker, as_operator, check_adjoint

_ROUNDING = 1e-14

# One lock for all operators, since two of them may share a work array or a library's state.
_operator_lock = RLock()


class Products(Protocol):
    """A matrix known by its products with the columns of a block."""

    def forward(self, x: Array) -> Array:
        """A x, (m, k), as a new array."""

    def adjoint(self, y: Array) -> Array:
        """Aᵀ y, (n, k), as a new array."""


class MatrixMap:
    """A dense array or a Kronecker product.

    Attributes:
        cost: The time of one product with a vector, in multiply-adds of a dense matrix product.
    """

    def __init__(self, matrix: Any) -> None:
        self._matrix, self._transposed = matrix, matrix.T
        self.shape: tuple[int, int] = matrix.shape
        if isinstance(matrix, Kronecker):
            self.cost = float(sum(max(self.shape) * min(f.shape) for f in matrix.factors))
        else:
            self.cost = float(matrix.size)

    def forward(self, x: Array) -> Array:
        return self._matrix @ x

    def adjoint(self, y: Array) -> Array:
        return self._transposed @ y

    def rows(self, span: slice) -> Array:
        """Some rows, dense. They may be a view of the user's array."""
        if isinstance(self._matrix, np.ndarray):
            return self._matrix[span]
        return self.adjoint(unit_columns(self.shape[0], span)).T

    def entries(self) -> sp.csc_array:
        """The matrix itself, less what is only rounding beside the largest of its column."""
        m, n = self.shape
        parts, count = [], 0
        for span in spans(n, max(1, min(256, 2**22 // max(m, n)))):
            stored = isinstance(self._matrix, np.ndarray)
            block = self._matrix[:, span] if stored else self.forward(unit_columns(n, span))
            sizes = np.abs(block)
            parts.append(sp.csc_array(block * (sizes > _ROUNDING * sizes.max(axis=0))))
            count += parts[-1].nnz
            require_memory(
                24.0 * count * n / span.stop,
                "This sampler stores the entries of the operator, which",
                "Take fewer unknowns.",
            )
        return sp.hstack(parts, format="csc")


class SparseMap(MatrixMap):
    """A sparse matrix, stored by rows and by columns."""

    def __init__(self, matrix: sp.csr_array) -> None:
        self._matrix, self._transposed = matrix, matrix.T.tocsr()
        self.shape = matrix.shape
        self.cost = SPARSE_COST * (matrix.nnz + sum(self.shape))

    def forward(self, x: Array) -> Array:
        return _sparse_product(self._matrix, x)

    def adjoint(self, y: Array) -> Array:
        return _sparse_product(self._transposed, y)

    def rows(self, span: slice) -> Array:
        return self._matrix[span].toarray(order="F")

    def entries(self) -> sp.csc_array:
        return sp.csc_array(self._matrix)


class OperatorMap(MatrixMap):
    """A user's operator. It is called by one thread at a time, and on copies."""

    def __init__(self, A: Any) -> None:
        check_adjoint(A)
        operator = as_operator(A)
        self.shape = m, n = operator.shape
        # Unknown, and timing it would make the draws depend on the clock: this suits a fast
        # transform or a sparse matrix.
        self.cost = 50 * SPARSE_COST * (m + n)
        self._matrix = _Product(operator.matvec, getattr(A, "matmat", None), m, n)
        self._transposed = _Product(operator.rmatvec, getattr(A, "rmatmat", None), n, m)


class _Product:
    """One of an operator's two products. Blocks go through `matmat` only where that works.

    SciPy's default `matmat` hands `matvec` columns of shape (n, 1), which many functions that were
    written for vectors refuse, or broadcast into something else.
    """

    def __init__(self, matvec: Callable[[Array], Any], matmat: Any, rows: int, columns: int):
        self._matvec, self._matmat, self._rows = matvec, None, rows
        probe = np.random.default_rng(0).standard_normal((columns, 2))
        expected = self @ probe
        self._matmat = matmat
        try:
            if np.linalg.norm(self @ probe - expected) > 1e-5 * np.linalg.norm(expected):
                self._matmat = None
        except Exception:
            self._matmat = None

    def __matmul__(self, x: Array) -> Array:
        # The copies are made outside the lock, so that other threads wait for the operator alone.
        if self._matmat is not None:
            block, result = x.copy(), np.empty((self._rows, x.shape[1]))
            with _operator_lock:
                result[:] = self._matmat(block)
        else:
            vectors, images = x.T.copy(), np.empty((x.shape[1], self._rows))
            with _operator_lock:
                for vector, image in zip(vectors, images, strict=True):
                    image[:] = self._matvec(vector)
            result = images.T.copy()
        if not np.isfinite(result).all():
            raise InputError("A returned NaN or infinite values. Check its matvec and rmatvec.")
        return result


def unit_columns(size: int, span: slice) -> Array:
    """Some columns of the identity."""
    return np.eye(size, span.stop - span.start, -span.start)


def _sparse_product(matrix: sp.csr_array, x: Array) -> Array:
    if x.shape[1] == 1 or len(x) != matrix.shape[1]:
        return matrix @ x
    result = np.empty((matrix.shape[0], x.shape[1]))
    start, columns = (a.view(f"u{a.itemsize}") for a in (matrix.indptr, matrix.indices))
    _sparse_loops.multiply(start, columns, matrix.data, np.ascontiguousarray(x), result)
    return result

"""From a user's covariance, precision or whitener to a root of the covariance or its inverse."""

from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from splitmc.errors import InputError
from splitmc.linalg.operators import Kronecker
from splitmc.linalg.roots import (
    DiagonalRoot,
    Root,
    TriangularRoot,
    largest_eigenvalue,
    transposed_qr_factor,
)
from splitmc.linalg.sparse_roots import cholesky_root, gram_root, kronecker_root
from splitmc.problems.validation import real_array

# The condition numbers, once the diagonal is scaled to one, at which rounding errors alone can
# make a singular matrix pass for a regular one: M itself, and LᵀL by a QR factorisation of L.
_SINGULAR_MATRIX = 2e14
_SINGULAR_GRAM = 1e26


def real_matrix(value: Any, name: str) -> Any:
    """Return `value` as a finite float64 array (not copied), a CSR copy or a Kronecker product."""
    if isinstance(value, Kronecker):
        return value
    if hasattr(value, "matvec"):
        raise InputError(
            f"{name} must be an array, a sparse matrix or a Kronecker product, not an operator."
        )
    matrix = value if sp.issparse(value) else real_array(value, name)
    if matrix.ndim != 2 or 0 in matrix.shape:
        raise InputError(f"{name} must be a matrix, but its shape is {matrix.shape}.")
    if sp.issparse(matrix):
        matrix = sp.csr_array(matrix, copy=True)
        if matrix.nnz:
            real_array(matrix.data, name)
        matrix = matrix.real.astype(np.float64)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
    return matrix


def symmetric_root(value: Any, name: str) -> Root:
    """G with G Gᵀ = value, which must be symmetric and positive definite."""
    matrix = real_matrix(value, name)
    if isinstance(matrix, Kronecker):
        return kronecker_root([symmetric_root(f, f"A factor of {name}") for f in matrix.factors])
    if matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"{name} must be square, but its shape is {matrix.shape}.")
    indefinite = InputError(
        f"{name} is not positive definite, or too close to singular to tell. If rounding is the "
        "cause, add a small multiple of the identity."
    )
    diagonal = matrix.diagonal()
    if diagonal.min() <= 0:
        raise indefinite
    scale = np.sqrt(diagonal)
    unscale = sp.diags_array(1 / scale)
    if abs(unscale @ (matrix - matrix.T) @ unscale).max() > 1e-6:
        raise InputError(f"{name} is not symmetric. If rounding is the cause, pass (M + M.T) / 2.")
    matrix = best_storage((matrix + matrix.T) / 2)
    if _nonzeros(matrix) == len(scale):
        return DiagonalRoot(scale)
    try:
        if sp.issparse(matrix):
            return _regular(cholesky_root(matrix), _SINGULAR_MATRIX)
        return _regular(TriangularRoot(la.cholesky(matrix, lower=True)), _SINGULAR_MATRIX)
    except np.linalg.LinAlgError:
        raise indefinite from None


def precision_root(whitener: Any, name: str) -> Root:
    """G with G Gᵀ = LᵀL, for a square or tall whitener L of full column rank."""
    L = real_matrix(whitener, name)
    if isinstance(L, Kronecker):
        return kronecker_root([precision_root(f, f"A factor of {name}") for f in L.factors])
    deficient = InputError(
        f"{name}, of shape {L.shape}, does not have full column rank, so some direction has no "
        "prior. Add rows that pin it down, such as a boundary condition or a small multiple of "
        "the identity."
    )
    if L.shape[0] < L.shape[1]:
        raise deficient
    L = best_storage(L)
    diagonal = L.diagonal()
    if diagonal.all() and _nonzeros(L) == len(diagonal):
        return DiagonalRoot(np.abs(diagonal))
    try:
        if sp.issparse(L):
            return _regular(gram_root(L), _SINGULAR_GRAM)
        return _regular(TriangularRoot(transposed_qr_factor(L)), _SINGULAR_GRAM)
    except np.linalg.LinAlgError:
        raise deficient from None


def _nonzeros(matrix: Any) -> int:
    return int(matrix.count_nonzero() if sp.issparse(matrix) else np.count_nonzero(matrix))


def best_storage(matrix: Any) -> Any:
    """Sparse or dense by the entries, however the user stored them."""
    if _nonzeros(matrix) < 0.1 * matrix.shape[0] * matrix.shape[1]:
        return sp.csr_array(matrix).sorted_indices()
    return matrix.toarray() if sp.issparse(matrix) else matrix


def _regular(root: Root, limit: float) -> Root:
    scale = np.sqrt(root.diagonal())
    inverse_norm = largest_eigenvalue(
        lambda x: scale * root.whiten_transpose(root.whiten(scale * x)), root.size
    )
    if not 0 < inverse_norm < limit:
        raise np.linalg.LinAlgError("the matrix is singular")
    return root

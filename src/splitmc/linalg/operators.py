"""Structured matrices, and the test that an operator's two products belong together."""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from math import prod
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from splitmc._types import Array, Seed
from splitmc.errors import InputError


class Kronecker(LinearOperator):
    """`numpy.kron(P, Q, ...)`, applied factor by factor and never formed.

    The factors are arrays, SciPy sparse matrices or Kronecker products, of any shape. For an image
    X, (P ⊗ Q) X.ravel() = (P X Qᵀ).ravel(): P acts down the columns and Q along the rows.
    """

    def __init__(self, *factors: Any) -> None:
        if len(factors) < 2:
            raise InputError("A Kronecker product needs at least two factors: Kronecker(P, Q).")
        self.factors: list[Any] = []
        for factor in factors:
            nested = isinstance(factor, Kronecker)
            self.factors += factor.factors if nested else [_checked_factor(factor)]
        rows, columns = zip(*(factor.shape for factor in self.factors), strict=True)
        super().__init__(np.float64, (prod(rows), prod(columns)))

    def toarray(self) -> Array:
        """The product as a dense array."""
        return reduce(np.kron, (f.toarray() if sp.issparse(f) else f for f in self.factors))

    def _matmat(self, x: Any) -> Array:
        steps = [(f.shape[1], partial(multiply_stack, f)) for f in self.factors]
        return apply_by_factor(steps, x.toarray() if sp.issparse(x) else np.asarray(x))

    def _adjoint(self) -> "Kronecker":
        return Kronecker(*(factor.T for factor in self.factors))

    _transpose = _adjoint


def apply_by_factor(steps: Sequence[tuple[int, Callable[[Array], Array]]], x: Array) -> Array:
    """(F₁ ⊗ F₂ ⊗ ...) x for x of shape (n,) or (n, k).

    A step is the number of columns of a factor, and its product with a stack (outer, columns,
    inner). Each step sees the same memory under another shape, so nothing is transposed.
    """
    result, outer = x, 1
    for columns, multiply in steps:
        result = multiply(result.reshape(outer, columns, result.size // (outer * columns)))
        outer *= result.shape[1]
    return result.reshape(outer, *x.shape[1:])


def check_adjoint(A: Any, *, tolerance: float | None = None, rng: Seed = 0) -> float:
    """Test that uᵀ(Av) = (Aᵀu)ᵀv for random u and v, and return the relative mismatch.

    The mismatch is measured against ‖Av‖ and ‖Aᵀu‖, the typical size of either side, so it
    estimates ‖A − (Aᵀ)ᵀ‖ / ‖A‖ in the Frobenius norm whatever the size of A.

    Args:
        A: Anything that `scipy.sparse.linalg.aslinearoperator` takes.
        tolerance: The largest mismatch that passes. By default 1e-6, and 1e-3 for an operator in
            single precision.
        rng: The seed of u and v.

    Raises:
        InputError: If the mismatch is larger, or a product is missing, complex or not finite.
    """
    operator = as_operator(A)
    m, n = operator.shape
    generator = np.random.default_rng(rng)
    single = operator.dtype == np.float32
    difference = size = 0.0
    for _ in range(3):
        u, v = generator.standard_normal(m), generator.standard_normal(n)
        forward = _probe(operator.matvec, v, "matvec", m)
        backward = _probe(operator.rmatvec, u, "rmatvec", n)
        single |= np.float32 in (forward.dtype, backward.dtype)
        difference += abs(u @ forward - backward @ v)
        size += float(max(np.linalg.norm(forward), np.linalg.norm(backward)))
    mismatch = difference / size if size else 0.0
    if tolerance is None:
        tolerance = 1e-3 if single else 1e-6
    if mismatch > tolerance:
        raise InputError(
            f"A's rmatvec is not the adjoint of its matvec: uᵀ(Av) and (Aᵀu)ᵀv differ by "
            f"{mismatch:.1e} of their size, where {tolerance:.0e} passes. Make rmatvec the exact "
            "transpose of matvec, or pass A as a matrix."
        )
    return float(mismatch)


def as_operator(A: Any) -> LinearOperator:
    """`aslinearoperator`, for real operators that are not empty."""
    try:
        operator = aslinearoperator(A)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"A must be an array, a sparse matrix or a linear operator ({error})."
        ) from None
    if np.issubdtype(operator.dtype, np.complexfloating):
        raise InputError("A is complex. Stack its real and imaginary parts as real numbers.")
    if 0 in operator.shape:
        raise InputError("A is empty.")
    return operator


def _probe(product: Callable[[Array], Any], x: Array, name: str, size: int) -> Any:
    try:
        result = np.array(product(x.copy())).reshape(size)
    except NotImplementedError:
        raise InputError(f"A has no {name}. Give it both matvec (Av) and rmatvec (Aᵀu).") from None
    except ValueError as error:
        raise InputError(
            f"A's {name} must turn {len(x)} numbers into {size}, but it failed: {error}"
        ) from error
    if np.iscomplexobj(result) or not np.isfinite(result).all():
        raise InputError(f"A's {name} returns complex, NaN or infinite values.")
    return result


def _checked_factor(factor: Any) -> Any:
    sparse = sp.issparse(factor)
    if np.ma.is_masked(factor):
        raise InputError("A Kronecker factor has masked entries. Fill them in.")
    try:
        matrix = sp.csr_array(factor) if sparse else np.asarray(factor)
    except ValueError as error:
        raise InputError(f"A Kronecker factor must be a matrix ({error}).") from None
    if matrix.ndim != 2 or 0 in matrix.shape or matrix.dtype.kind not in "biuf":
        raise InputError(
            "A Kronecker factor must be a dense or sparse matrix of real numbers, but one has "
            f"shape {matrix.shape} and type {matrix.dtype}."
        )
    if not np.isfinite(matrix.data if sparse else matrix).all():
        raise InputError("A Kronecker factor holds NaN or infinite values.")
    return matrix.astype(np.float64)


def multiply_stack(matrix: Any, x: Array) -> Array:
    """matrix @ x, where x may be a stack (outer, columns, inner) for a sparse matrix too."""
    if x.ndim < 3 or not sp.issparse(matrix):
        return matrix @ x
    outer, columns, inner = x.shape
    product = matrix @ x.swapaxes(0, 1).reshape(columns, outer * inner)
    return product.reshape(len(product), outer, inner).swapaxes(0, 1)

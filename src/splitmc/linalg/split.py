"""The split of ℝⁿ into what a dense matrix sees and what it does not, by its singular vectors."""

import numpy as np
import scipy.linalg as la

from splitmc._types import Array
from splitmc.linalg.gemm import add_product
from splitmc.linalg.machine import spans

_TILE = 4096


class SpectralSplit:
    """(I + AᵀA)^(−1/2) and the regularised solution, from A = U S Vᵀ.

    V comes from a QR factorisation and an SVD of A itself, never from AAᵀ, so the rounding error
    grows with the largest singular value and not with its square. A may have any shape and rank.

    Args:
        A: The matrix, (m, n).
        overwrite: Let V take the memory of a wide A.

    Attributes:
        left: U, as (m, min(m, n)).
        basis: V, as (n, min(m, n)).
        singular_values: S, falling.
        shrinkage: (1 + S²)^(−1/2) − 1.
    """

    def __init__(self, A: Array, *, overwrite: bool = False) -> None:
        m, n = A.shape
        if m < n:
            tall = A.T if overwrite else np.array(A.T, dtype=float, order="F")
            self.basis, triangle = la.qr(
                tall, mode="economic", overwrite_a=True, check_finite=False
            )
            self.left, self.singular_values, rotation = _svd(triangle.T)
            for span in spans(n, _TILE):
                rows = self.basis[span]
                rows[:] = (rotation @ rows.T).T
        else:
            self.left, self.singular_values, transposed = _svd(A)
            self.basis = transposed.T
        self.shrinkage = 1 / np.hypot(1, self.singular_values) - 1

    def embed(self, Q: Array) -> None:
        """Become the split of A Qᵀ, for a Q with orthonormal columns."""
        self.basis = Q @ self.basis

    def mean(self, b: Array) -> Array:
        """The minimiser of ‖Ax − b‖² + ‖x‖², V S (1 + S²)⁻¹ Uᵀ b, for b of shape (m,) or (m, k)."""
        s = self.singular_values
        return self.basis @ ((b.T @ self.left) * (s / (1 + s**2))).T

    def shrink(self, nu: Array, *, overwrite: bool = False) -> Array:
        """ν + V((1 + S²)^(−1/2) − 1)Vᵀν, for ν of shape (n,) or (k, n)."""
        result = nu if overwrite else np.array(nu, dtype=float)
        add_product(result, (nu @ self.basis) * self.shrinkage, self.basis.T)
        return result


def _svd(matrix: Array) -> tuple[Array, Array, Array]:
    try:
        return la.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:
        # Divide and conquer is the fast driver, but on rare matrices it does not converge.
        return la.svd(matrix, full_matrices=False, lapack_driver="gesvd")

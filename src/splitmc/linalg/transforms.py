"""A sparse matrix D of any shape and rank, such as the differences between neighbouring pixels."""

from functools import cached_property

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from splitmc._types import Array
from splitmc.errors import InputError
from splitmc.linalg.roots import InverseRoot, Root
from splitmc.linalg.sparse_roots import cholesky_root, gram_root

_DENSE = 400
_MOST_FREE = 1024
_ZERO = 1e-10  # a singular value, beside the largest
_PIN = 1e-4


class Transform:
    """D, with its null space.

    Attributes:
        matrix: D, without any rows of zeros.
        free: An orthonormal basis of the null space, (n, n − rank).
    """

    def __init__(self, matrix: sp.csr_array) -> None:
        self.matrix = matrix[np.diff(matrix.indptr) > 0]
        self.rows, self.size = self.matrix.shape
        if not self.rows:
            raise InputError("The prior's transform is zero throughout.")
        self.transposed = self.matrix.T.tocsr()
        self._norm = float(np.sqrt(abs(self.transposed @ self.matrix).sum(axis=0).max()))
        self.free = self._null_space()
        self.rank = self.size - self.free.shape[1]

    @cached_property
    def root(self) -> Root:
        """G, with G Gᵀ = (DᵀD)⁻¹ where D sees x, and far wider along the null space."""
        count = self.free.shape[1]
        # The ripple keeps rounding from choosing among unknowns that would serve equally well.
        rippled = self.free.T * (1 + 0.01 * np.cos(np.arange(self.size)))
        pinned = la.qr(rippled, mode="r", pivoting=True)[1][:count] if count else []
        places = np.arange(count), np.array(pinned, dtype=int)
        weights = np.full(count, _PIN * self._norm)
        pins = sp.csr_array((weights, places), shape=(count, self.size))
        return InverseRoot(gram_root(sp.vstack([self.matrix, pins], format="csr").sorted_indices()))

    def seen(self, x: Array) -> Array:
        """x without its part in the null space."""
        return x - self.free @ (self.free.T @ x)

    def _null_space(self) -> Array:
        """By the SVD or, for a large D, by inverse iteration on ever more vectors."""
        n = self.size
        if n <= _DENSE:
            return self._null_within(np.eye(n))
        gram = self.transposed @ self.matrix + 1e-13 * self._norm**2 * sp.eye_array(n)
        root, rng = cholesky_root(sp.csr_array(gram).sorted_indices()), np.random.default_rng(0)
        count = 8 + max(n - self.rows, 0)
        while count <= _MOST_FREE:
            basis = rng.standard_normal((n, min(count, n)))
            for _ in range(4):
                basis = np.linalg.qr(root.whiten_transpose(root.whiten(basis)))[0]
            if (free := self._null_within(basis)).shape[1] < count:
                return free
            count *= 4
        raise InputError(
            "The prior's transform leaves hundreds of directions of x without a prior. Add rows "
            "for them, such as a small multiple of the identity."
        )

    def _null_within(self, basis: Array) -> Array:
        image, count = self.matrix @ basis, basis.shape[1]
        padded = np.vstack([image, np.zeros((max(count - self.rows, 0), count))])
        _, values, right = la.svd(padded, full_matrices=False, lapack_driver="gesvd")
        # High differences have singular values that no tolerance tells from zero.
        free = max(np.count_nonzero(values < _ZERO * self._norm), self.size - self.rows)
        return basis @ right[count - free :].T

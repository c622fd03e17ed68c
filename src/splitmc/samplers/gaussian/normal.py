"""The normal equations: draws whose linear algebra is of the size of the unknown."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import solve_triangular

from splitmc._types import Array
from splitmc.linalg.maps import MatrixMap, Products, unit_columns
from splitmc.linalg.normals import fill_normal
from splitmc.linalg.roots import TriangularRoot, transposed_qr_factor
from splitmc.problems.whitened import Whitened
from splitmc.samplers.gaussian.form import (
    WELL_CONDITIONED,
    ShiftedGram,
    dense_rows_at_once,
    fits_densely,
    panels,
    require_direct_memory,
    sum_of_squares,
)


class NormalForm:
    """R⁻¹ν, for RᵀR = ÃᵀÃ + I and standard normal ν.

    Cholesky's R puts a relative error of ε times the condition number into a variance. Where that
    is too much, R comes from a QR factorisation of [Ã; I].
    """

    def __init__(self, model: Whitened, threads: int) -> None:
        self._model = model
        self.rows_at_once = dense_rows_at_once(model)
        if not self._by_cholesky(threads):
            self._by_qr(threads)

    def deviations(self, rng: np.random.Generator, scratch: Array) -> Iterator[Array]:
        nu = fill_normal(rng, scratch).reshape(-1, len(scratch))
        return panels(self._model, self._root.whiten_transpose(nu))

    def variances(self, threads: int) -> Array:
        n = self._root.size
        return sum_of_squares(
            self._model, lambda span: self._root.whiten_transpose(unit_columns(n, span)), n, threads
        )

    def _by_cholesky(self, threads: int) -> bool:
        model = self._model
        m, n = model.shape
        stored = m * n <= 4 * model.cost and fits_densely(m * n)
        require_direct_memory(2 * n * n + stored * m * n, "normal")
        products: Products = model
        if stored:
            matrix = model.dense(threads)
            products, gram = MatrixMap(matrix), ShiftedGram(matrix.T @ matrix)
        else:
            gram = ShiftedGram(model.gram(threads, data_space=False))
        if gram.largest / gram.smallest > WELL_CONDITIONED:
            return False
        self.description = "Cholesky factor of the normal equations"
        self.largest_singular_value = float(np.sqrt(gram.largest))
        self._root = gram.root
        mean = np.zeros((n, 1))
        for _ in range(2):  # The second round is a step of iterative refinement.
            mean += gram.solve(products.adjoint(model.b[:, None] - products.forward(mean)) - mean)
        self.mean = mean[:, 0]
        return True

    def _by_qr(self, threads: int) -> None:
        """Factorise [Ã b̃; I 0], whose last column then holds the right-hand side of the mean."""
        m, n = self._model.shape
        require_direct_memory((m + 3 * n) * n, "normal")
        stacked = np.zeros((m + n, n + 1), order="F")
        self._model.dense(threads, out=stacked[:m, :n])
        stacked[:m, n] = self._model.b
        np.fill_diagonal(stacked[m:], 1.0)
        lower = transposed_qr_factor(stacked, overwrite=True)
        del stacked
        self.description = "QR factorisation of the stacked equations"
        self._root = TriangularRoot(lower[:n, :n])
        self.largest_singular_value = float(np.sqrt(self._root.diagonal().max()))
        self.mean = solve_triangular(lower[:n, :n], lower[n, :n], lower=True, trans="T")

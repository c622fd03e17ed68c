"""The split: draws whose linear algebra is of the size of the data."""

from collections.abc import Iterator
from contextlib import nullcontext

import numpy as np

from splitmc._types import Array
from splitmc.linalg.gemm import add_product
from splitmc.linalg.machine import serial_blas, spans
from splitmc.linalg.maps import MatrixMap, Products, unit_columns
from splitmc.linalg.normals import fill_normal
from splitmc.linalg.split import SpectralSplit
from splitmc.problems.whitened import Whitened
from splitmc.samplers.gaussian.form import (
    WELL_CONDITIONED,
    Form,
    ShiftedGram,
    dense_rows_at_once,
    fits_densely,
    panels,
    reduced_variances,
    require_direct_memory,
    sum_of_squares,
)

_FEW_DATA = 1000


def split_form(model: Whitened, threads: int) -> Form:
    """The fastest form of the split that is accurate for this problem.

    The Cholesky factor of ÃÃᵀ + I puts an error of ε s₁² / √(1 + sₘ²) posterior standard
    deviations into a draw, where s₁ and sₘ are Ã's extreme singular values. The SVD's is ε s₁.
    """
    m, n = model.shape
    matrix = None
    if m < n:
        stored = model.worth_storing and fits_densely(m * n)
        require_direct_memory(3 * m * m + stored * m * n, "split")
        matrix = model.dense(threads) if stored else None
        square = model.gram(threads, data_space=True) if matrix is None else matrix @ matrix.T
        # BLAS's threads spin for a while after their work, and would hold up the first draws.
        with serial_blas() if m <= _FEW_DATA else nullcontext():
            gram = ShiftedGram(square)
            if gram.largest / np.sqrt(gram.smallest) <= WELL_CONDITIONED:
                return DataSpaceForm(model, matrix, gram)
        del gram, square
    copies = (matrix is None) if m < n else 3
    require_direct_memory(7 * min(m, n) ** 2 + copies * m * n, "split")
    matrix = model.dense(threads) if matrix is None else matrix
    return SpectralForm(model, SpectralSplit(matrix, overwrite=True))


class DataSpaceForm:
    """ν + Ãᵀ(ÃÃᵀ + I)⁻¹(η − Ãν), for standard normal ν and η.

    With no `matrix`, Ã is applied factor by factor, so that a sparse A and a structured prior need
    neither an m × n array nor a product with one.
    """

    def __init__(self, model: Whitened, matrix: Array | None, gram: ShiftedGram) -> None:
        self._model, self._matrix, self._gram = model, matrix, gram
        self._products: Products = model if matrix is None else MatrixMap(matrix)
        kind = "in factors" if matrix is None else "stored"
        self.description = f"Cholesky factor in data space, whitened matrix {kind}"
        self.largest_singular_value = np.sqrt(gram.largest)
        self.rows_at_once = dense_rows_at_once(model)
        if matrix is None:
            # Only the factor of the Gram matrix has to be read once for many draws.
            wanted = min(model.shape[0] // 8, self.rows_at_once, 256)
            self.rows_at_once = model.panel * max(1, wanted // model.panel)

        # The second term is a step of iterative refinement.
        b = model.b[:, None]
        w = gram.solve(b)
        mean = self._products.adjoint(w)
        mean += self._products.adjoint(gram.solve(b - self._products.forward(mean) - w))
        self.mean = mean[:, 0]

    def deviations(self, rng: np.random.Generator, scratch: Array) -> Iterator[Array]:
        model, (k, n) = self._model, scratch.shape
        eta = fill_normal(rng, np.empty((model.shape[0], k)))
        if self._matrix is not None:
            nu = fill_normal(rng, scratch)
            add_product(nu, self._gram.solve(eta - self._matrix @ nu.T).T, self._matrix)
            yield from panels(model, nu.T)
            return
        # The factors take narrow panels, and the dense solve between them the whole block.
        parts = [(span, scratch[span].reshape(n, -1)) for span in spans(k, model.panel)]
        for span, nu in parts:
            eta[:, span] -= model.forward(fill_normal(rng, nu))
        w = self._gram.solve(eta)
        for span, nu in parts:
            update = model.adjoint(w[:, span])
            update += nu
            yield update

    def variances(self, threads: int) -> Array:
        m, products = self._model.shape[0], self._products

        def columns(span: slice) -> Array:
            return products.adjoint(self._gram.root.whiten_transpose(unit_columns(m, span)))

        def quadratic(v: Array) -> Array:
            w = self._gram.solve(products.forward(v))
            return ((v - products.adjoint(w)) ** 2).sum(axis=0) + (w**2).sum(axis=0)

        reduction = sum_of_squares(self._model, columns, m, threads)
        return reduced_variances(self._model, reduction, quadratic, threads)


class SpectralForm:
    """ν + V((1 + S²)^(−1/2) − 1)Vᵀν, for Ã = U S Vᵀ and standard normal ν."""

    description = "singular value decomposition"

    def __init__(self, model: Whitened, split: SpectralSplit) -> None:
        self._model, self._split = model, split
        self.mean = split.mean(model.b)
        self.largest_singular_value = split.singular_values[0]
        self.rows_at_once = dense_rows_at_once(model)

    def deviations(self, rng: np.random.Generator, scratch: Array) -> Iterator[Array]:
        return panels(self._model, self._split.shrink(fill_normal(rng, scratch), overwrite=True).T)

    def variances(self, threads: int) -> Array:
        return spectral_variances(self._model, self._split, threads)


def spectral_variances(model: Whitened, split: SpectralSplit, threads: int) -> Array:
    """The diagonal of G (I − V S²(1 + S²)⁻¹Vᵀ) Gᵀ."""
    weights = split.singular_values / np.hypot(1, split.singular_values)
    reduction = sum_of_squares(
        model, lambda span: split.basis[:, span] * weights[span], len(weights), threads
    )
    return reduced_variances(
        model, reduction, lambda v: (split.shrink(v.T) ** 2).sum(axis=1), threads
    )

"""A linear problem in the coordinates where its prior and its noise are standard normal."""

import numpy as np

from splitmc._types import Array
from splitmc.linalg.machine import in_threads, spans
from splitmc.linalg.maps import unit_columns
from splitmc.problems.linear import LinearProblem

_LARGE_COPY = 2**28


class Whitened:
    """b̃ = Ã z + e, with Ã = W A G, b̃ = W(b − A x₀) and x = x₀ + G z. Ã is not formed.

    Attributes:
        cost: The time of one product with a vector, in multiply-adds of a dense matrix product.
        worth_storing: Whether a stored Ã multiplies faster than its factors do. A dense A of
            gigabytes is not worth a second copy for a small gain.
        panel: How many columns to multiply at once: enough for SIMD, few enough for the cache.
            A large dense factor takes more, to repay its reading.
        wide_panel: The same, where the columns also meet a dense matrix.
    """

    def __init__(self, problem: LinearProblem) -> None:
        self._map, self._noise, self.prior = problem.map, problem.noise, problem.prior.root
        self.shape = problem.map.shape
        self._stored_dense = isinstance(problem.A, np.ndarray)
        self.b = problem.noise.whiten(problem.b - problem.values(problem.prior.mean))
        self.cost = self._map.cost + self._noise.cost + self.prior.cost
        m, n = self.shape
        spare_copy = self._stored_dense and m * n > _LARGE_COPY and self.cost < 1.25 * m * n
        self.worth_storing = m * n <= self.cost and not spare_copy
        self.panel = 16 * int(np.clip(20_000 // max(m, n), 1, 16))
        if 2 * self.prior.cost >= n * n:
            self.panel = 256
        elif spare_copy:
            self.panel = int(np.clip(2**25 // max(m, n), 16, 128))
        self.wide_panel = max(self.panel, min(128, 2**21 // max(m, n)))

    def forward(self, z: Array) -> Array:
        """Ã z, for z of shape (n, k)."""
        return self._noise.whiten(self._map.forward(self.prior.color(z)))

    def adjoint(self, w: Array) -> Array:
        """Ãᵀ w, for w of shape (m, k)."""
        return self.prior.color_transpose(self._map.adjoint(self._noise.whiten_transpose(w)))

    def dense(self, threads: int, out: Array | None = None) -> Array:
        """Ã, by min(m, n) products with an operator, and with no second array of its size."""
        m, n = self.shape
        matrix = np.empty((m, n)) if out is None else out

        def fill_rows(span: slice) -> None:
            matrix[span] = self.prior.color_transpose(self._map.rows(span).T).T

        def whiten_columns(span: slice) -> None:
            matrix[:, span] = self._noise.whiten(matrix[:, span])

        def fill_columns(span: slice) -> None:
            matrix[:, span] = self.forward(unit_columns(n, span))

        if m <= n or self._stored_dense:
            in_threads(fill_rows, spans(m, self.panel), threads)
            in_threads(whiten_columns, spans(n, max(2**18 // m, 64)), threads)
        else:
            in_threads(fill_columns, spans(n, self.wide_panel), threads)
        return matrix

    def gram(self, threads: int, *, data_space: bool) -> Array:
        """ÃÃᵀ in data space, or else ÃᵀÃ, from products alone."""
        size = self.shape[0 if data_space else 1]
        first, second = (self.adjoint, self.forward) if data_space else (self.forward, self.adjoint)
        gram = np.empty((size, size))

        def fill(span: slice) -> None:
            gram[:, span] = second(first(unit_columns(size, span)))

        in_threads(fill, spans(size, self.panel), threads)
        return gram

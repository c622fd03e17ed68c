"""Moves of x at fixed scales, for linear problems that are too large to factorise."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from splitmc._types import Array
from splitmc.linalg.compiling import compiled
from splitmc.linalg.maps import SparseMap
from splitmc.linalg.roots import DiagonalRoot
from splitmc.linalg.sparse_cholesky import CholeskyPattern
from splitmc.linalg.sparse_roots import SparseRoot
from splitmc.linalg.transforms import Transform
from splitmc.problems.linear import LinearProblem
from splitmc.samplers.scales.evidence import pair_count, pair_products

Product = Callable[[Array], Array]

_MOST_ITERATIONS = 3000
_TOLERANCE, _DELAY = 1e-4, 6
_SWEPT_ENTRIES, _FEWEST_SWEEPS, _MOST_SWEEPS = 2e7, 6, 48  # in one step of a chain
_MOST_PAIRS = 2 * 10**7


def split_draw(
    old: Array, precision: Product, preconditioner: Product, pull: Array, rng: np.random.Generator
) -> tuple[Array, float, int]:
    """A draw of the splitting sampler by conjugate gradients, its acceptance and its iterations.

    `pull` is the right-hand side with its noise, so the draw would be precision⁻¹ pull. Solving for
    the sum of the old and the new point makes the move its own inverse, and Metropolis's test then
    removes the solver's error (Gilavert, Moussaoui and Idier, 2015).
    """
    target = pull + precision(old)
    total, residual = np.zeros(len(old)), target.copy()
    direction = preconditioner(residual)
    size = residual @ direction
    gains: list[float] = []
    while len(gains) < _MOST_ITERATIONS and size > 0:
        image = precision(direction)
        length = size / (direction @ image)
        total += length * direction
        residual -= length * image
        gains.append(float(length * size))  # They add up to the squared error, in spreads.
        if len(gains) >= _DELAY and sum(gains[-_DELAY:]) < _TOLERANCE:
            break
        eased = preconditioner(residual)
        size, before = residual @ eased, size
        direction = eased + size / before * direction
    new = total - old
    acceptance = float(np.exp(np.minimum(0.0, (target - precision(total)) @ (new - old))))
    return new if rng.random() < acceptance else old, acceptance, len(gains)


class Sweeps:
    """For a sparse prior: d = x − x₀, given the precisions of the data and of the rows of D d.

    A sweep redraws one unknown after another, overshooting its conditional mean (Adler, 1981). It
    costs about one product with A, where a draw of the splitting sampler costs hundreds, and it
    serves as well for the fine detail on which the scale depends.

    Attributes:
        per_step: How many sweeps make a draw worth storing.
    """

    def __init__(self, problem: LinearProblem, transform: Transform) -> None:
        base, entries = problem.hierarchy.noise.base, problem.map.entries()
        if isinstance(base, DiagonalRoot):
            matrix = sp.csc_array(sp.diags_array(1 / base.scale) @ entries)
        else:
            matrix = sp.csc_array(base.whiten(entries.toarray()))
        matrix.sort_indices()
        self._transform, self._runs = transform, _runs(matrix)
        self._squares, self._row_squares = matrix.power(2).T, transform.transposed.power(2)
        work = matrix.nnz + 4 * transform.matrix.nnz
        self.per_step = int(np.clip(_SWEPT_ENTRIES / work, _FEWEST_SWEEPS, _MOST_SWEEPS))
        self._even = self._squares @ np.ones(matrix.shape[0])
        # A Kronecker product or a fast transform beats its own entries.
        self._map = problem.map if problem.map.cost < 6 * matrix.nnz else SparseMap(matrix.tocsr())
        self._base = base if self._map is problem.map else DiagonalRoot(np.ones(matrix.shape[0]))
        columns = transform.transposed
        self._columns = columns.indptr.astype(np.uint32), columns.indices.astype("u4"), columns.data
        self._pattern = None
        if pair_count(transform.matrix) < _MOST_PAIRS:
            places, products = pair_products(transform.matrix)
            i, j = np.divmod(places, transform.size)
            self._pattern = CholeskyPattern(
                sp.csr_array((np.ones(len(i)), (i, j)), shape=(transform.size,) * 2)
            )
            self._slots, self._products = (
                self._pattern.slots(i[i >= j], j[i >= j]),
                products[i >= j],
            )
            self._diagonal = self._pattern.slots(*[np.arange(transform.size)] * 2)

    def forward(self, d: Array) -> Array:
        return self._base.whiten(self._map.forward(d[:, None]))[:, 0]

    def sweep(self, d: Array, r: Array, data: Array, rows: Array, rng: np.random.Generator) -> int:
        """Sweep d and its residual r in place, for these precisions, and return how often.

        Along what the data do not see, a plain update moves by the square root of the prior's share
        in an unknown's precision. The smaller that is, the more a sweep overshoots and is repeated.
        """
        even = data.min() == data.max()
        stiffness = self._even * data[0] if even else self._squares @ data
        prior = self._row_squares @ rows
        precision = stiffness + prior
        pace = float(np.sqrt(np.median((prior / precision)[:: 1 + len(d) // 500])))
        overshoot, count = np.clip(1 - 2 * pace, 0, 0.98), int(min(0.5 / (pace + 1e-9) + 1, 12))
        image = self._transform.matrix @ d
        for _ in range(count):
            noise = rng.standard_normal(len(d)) * np.sqrt((1 - overshoot**2) / precision)
            gains = (1 + overshoot) / precision
            _sweep(*self._runs, *self._columns, d, r, image, data, rows, gains, noise, even)
        return count

    def draw(
        self, d: Array, b: Array, data: Array, rows: Array, rng: np.random.Generator
    ) -> tuple[Array, float, int]:
        """As `split_draw`, for the data b."""
        D, transposed = self._transform.matrix, self._transform.transposed

        def pulled(on_data: Array, on_rows: Array) -> Array:
            white = self._base.whiten_transpose(on_data)[:, None]
            return self._map.adjoint(white)[:, 0] + transposed @ on_rows

        def precision(v: Array) -> Array:
            return pulled(data * self.forward(v), rows * (D @ v))

        noisy = data * b + np.sqrt(data) * rng.standard_normal(len(b))
        pull = pulled(noisy, np.sqrt(rows) * rng.standard_normal(len(rows)))
        return split_draw(d, precision, self._preconditioner(data, rows), pull, rng)

    def _preconditioner(self, data: Array, rows: Array) -> Product:
        """The inverse of the prior's precision, with the diagonal of the data's added."""
        stiffness = self._squares @ data
        diagonal = stiffness + self._row_squares @ rows
        if (pattern := self._pattern) is None:
            return lambda v: v / diagonal
        values = np.zeros(pattern.size)
        values[self._slots] = self._products @ rows
        values[self._diagonal] += stiffness + 1e-10 * diagonal
        root = SparseRoot(pattern.start, pattern.rows, pattern.factorise(values), pattern.order)
        return lambda v: root.whiten_transpose(root.whiten(v))


def _runs(matrix: sp.csc_array) -> tuple[Any, ...]:
    """The columns as runs of consecutive rows, over which a loop can use SIMD."""
    begins = np.ones(matrix.nnz + 1, dtype=bool)
    begins[1:-1] = np.diff(matrix.indices) != 1
    begins[matrix.indptr] = True
    offsets = np.flatnonzero(begins)
    firsts, rows = np.searchsorted(offsets, matrix.indptr), matrix.indices[offsets[:-1]]
    return firsts.astype(np.uint64), offsets.astype(np.uint64), rows.astype(np.uint64), matrix.data


@compiled(fastmath={"reassoc", "contract"})
def _sweep(
    firsts: Any,
    offsets: Any,
    run_rows: Any,
    values: Array,
    starts: Any,
    places: Any,
    entries: Array,
    d: Array,
    r: Array,
    image: Array,
    data: Array,
    rows: Array,
    gains: Array,
    noise: Array,
    even: bool,
) -> None:
    for j in range(len(d)):
        force = 0.0
        for run in range(firsts[j], firsts[j + 1]):
            at, row = offsets[run], run_rows[run]
            if even:
                for k in range(offsets[run + np.uint64(1)] - at):
                    force += values[at + k] * r[row + k]
            else:
                for k in range(offsets[run + np.uint64(1)] - at):
                    force += values[at + k] * r[row + k] * data[row + k]
        if even:
            force *= data[0]
        for k in range(starts[j], starts[j + 1]):
            force -= entries[k] * rows[places[k]] * image[places[k]]
        move = gains[j] * force + noise[j]
        d[j] += move
        for run in range(firsts[j], firsts[j + 1]):
            at, row = offsets[run], run_rows[run]
            for k in range(offsets[run + np.uint64(1)] - at):
                r[row + k] -= values[at + k] * move
        for k in range(starts[j], starts[j + 1]):
            image[places[k]] += entries[k] * move

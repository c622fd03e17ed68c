"""Sparse Cholesky factorisation in dense blocks, for the meshes of solids.

Their factors are so full that products of blocks are several times quicker than the loops of
`sparse_cholesky`. Each block is a few columns with the same rows, stored row by row. The square
at its top holds the inverse of that part of the factor.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from splitmc._types import Array, Indices
from splitmc.linalg._cholesky_loops import LEAST_PIVOT, simd_loop
from splitmc.linalg.dissection import dissected
from splitmc.linalg.machine import require_memory

_WIDEST = 48


class BlockPattern:
    """As a `CholeskyPattern`. The unknowns that stay last are those beyond the `points`."""

    def __init__(self, matrix: Any, points: Array) -> None:
        n, free = matrix.shape[0], len(points)
        graph = sp.csr_array(matrix, dtype=bool)
        graph = sp.csr_array(graph + graph.T)
        groups = [*dissected(graph[:free, :free], points), np.arange(free, n)]
        self.order, self._keep_last = np.concatenate(groups), n - free
        self.place = np.argsort(self.order)
        widths = [len(part) for g in groups for part in np.array_split(g, -(-len(g) // _WIDEST))]
        self._first = np.append(0, np.cumsum(widths))
        self._block_of = np.repeat(np.arange(len(widths)), widths)
        rows = self._rows_of_blocks(graph[self.order][:, self.order])
        heights = np.array([len(own) for own in rows])
        self._rows, self._top = np.concatenate(rows), np.append(0, np.cumsum(heights))
        self._start = np.append(0, np.cumsum(heights * widths))
        self.size = int(self._start[-1])
        require_memory(16.0 * self.size, f"A mesh of {free:,} nodes", "Give a coarser one.")

    def slots(self, i: Indices, j: Indices) -> Indices:
        """Where M[i, j], which is also M[j, i], goes among the entries of F."""
        n, i, j = len(self.order), self.place[i], self.place[j]
        row, column = np.maximum(i, j), np.minimum(i, j)
        block, heights = self._block_of[column], np.diff(self._top)
        keys = np.repeat(np.arange(len(heights)), heights) * n + self._rows
        down = np.searchsorted(keys, block * n + row) - self._top[block]
        return self._start[block] + down * np.diff(self._first)[block] + column - self._first[block]

    def factorise(self, values: Array) -> Array:
        """Turn M's entries, laid out by `slots`, into F's, in place."""
        if not _factorise(self._first, self._top, self._start, self._rows, self._block_of, values):
            raise np.linalg.LinAlgError("the matrix is not positive definite")
        return values

    def last_columns_of_inverse(self, factor: Array) -> Array:
        """Those of the unknowns that stay last, with the rows in the order of elimination."""
        n, k = len(self.order), self._keep_last
        x = np.zeros((n, k))
        x[n - k :] = np.eye(k)
        _solve(self._first, self._top, self._start, self._rows, factor, x, self._block_of[n - k])
        return x

    def _rows_of_blocks(self, graph: sp.csr_array) -> list[Indices]:
        """A block hands the rows below it on to the block of the first of them."""
        handed: list[list[Indices]] = [[] for _ in self._first[1:]]
        rows = []
        for block, (first, stop) in enumerate(zip(self._first, self._first[1:], strict=False)):
            own = graph.indices[graph.indptr[first] : graph.indptr[stop]]
            below = np.unique(np.concatenate([own, *handed[block]]))
            if len(below := below[below >= stop]):
                handed[self._block_of[below[0]]].append(below)
            rows.append(np.append(np.arange(first, stop), below))
        return rows


@simd_loop
def _inverted(panel: Array) -> bool:
    """Put the inverse of its Cholesky factor in place of the square at the top."""
    width = panel.shape[1]
    for i in range(width):
        for j in range(i + 1):
            total = panel[i, j]
            for k in range(j):
                total -= panel[i, k] * panel[j, k]
            if j < i:
                panel[i, j] = total * panel[j, j]
            elif LEAST_PIVOT * panel[i, i] < total < np.inf:
                panel[i, i] = 1 / np.sqrt(total)
            else:
                return False
    row = np.empty(width)
    for i in range(width):
        for j in range(width):
            row[j] = 1.0 if j == i else 0.0
        for k in range(i):
            for j in range(k + 1):
                row[j] -= panel[i, k] * panel[k, j]
        scale = panel[i, i]
        for j in range(width):
            panel[i, j] = scale * row[j]
    return True


@simd_loop
def _factorise(first: Any, top: Any, start: Any, rows: Any, block_of: Any, values: Array) -> bool:
    """Each block in turn takes the products of those before it, and is then finished."""
    count, n = len(first) - 1, len(block_of)
    work, down = np.empty(n * _WIDEST), np.empty(n, np.uintp)
    # The blocks whose next row lies in a block make a linked list. `done` counts their used rows.
    head, following, done = np.full(count, -1), np.full(count, -1), np.zeros(count, np.intp)
    for block in range(count):
        width, height = first[block + 1] - first[block], top[block + 1] - top[block]
        panel = values[start[block] : start[block + 1]].reshape(height, width)
        for i in range(height):
            down[rows[top[block] + i]] = i
        following[block], other = -1, head[block]
        while True:
            if other < 0:
                if not _inverted(panel):
                    return False
                product = work[: (height - width) * width].reshape(height - width, width)
                np.dot(panel[width:], panel[:width].T, product)
                for i in range(height - width):
                    for j in range(width):
                        panel[width + i, j] = product[i, j]
                other, done[block] = block, width
            else:
                own = rows[top[other] + done[other] : top[other + 1]]
                size, inside = first[other + 1] - first[other], 1
                while inside < len(own) and own[inside] < first[block + 1]:
                    inside += 1
                source = values[start[other] + done[other] * size : start[other + 1]]
                below = source.reshape(len(own), size)
                product = work[: len(own) * inside].reshape(len(own), inside)
                np.dot(below, below[:inside].T, product)
                _subtract(panel, product, down, own)
                done[other] += inside
            after, at = following[other], top[other] + done[other]
            if at < top[other + 1]:
                following[other], head[block_of[rows[at]]] = head[block_of[rows[at]]], other
            if other == block:
                break
            other = after
    return True


@simd_loop
def _subtract(panel: Array, product: Array, down: Any, own: Any) -> None:
    inside, left = product.shape[1], down[own[0]]
    columns = down[own[:inside]]
    for i in range(len(own)):
        target = panel[down[own[i]]]
        if columns[-1] - left == inside - 1:
            for j in range(inside):
                target[left + np.uintp(j)] -= product[i, j]
        else:
            for j in range(inside):
                target[columns[j]] -= product[i, j]


@simd_loop
def _solve(first: Any, top: Any, start: Any, rows: Any, values: Array, x: Array, lead: int) -> None:
    """x := M⁻¹ x, for an x that is zero before the block `lead`."""
    count, columns = len(first) - 1, x.shape[1]
    work = np.empty(x.shape)
    for turn in range(lead - count, count):
        block = count + turn if turn < 0 else count - 1 - turn
        width, own = first[block + 1] - first[block], rows[top[block] : top[block + 1]]
        panel = values[start[block] : start[block + 1]].reshape(len(own), width)
        here, below = x[first[block] : first[block + 1]], work[: len(own) - width]
        if turn < 0:
            solved = np.dot(panel[:width], here)
            np.dot(panel[width:], solved, below)
            for i in range(len(below)):
                for c in range(columns):
                    x[own[width + i], c] -= below[i, c]
        else:
            for i in range(len(below)):
                source = x[own[width + i]]
                for c in range(columns):
                    below[i, c] = source[c]
            rest = np.dot(panel[width:].T, below)
            for i in range(width):
                for c in range(columns):
                    rest[i, c] = here[i, c] - rest[i, c]
            solved = np.dot(panel[:width].T, rest)
        for i in range(width):
            for c in range(columns):
                here[i, c] = solved[i, c]

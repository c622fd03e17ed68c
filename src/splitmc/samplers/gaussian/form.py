"""What the forms share."""

from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np
from scipy.linalg import cholesky

from splitmc._types import Array
from splitmc.linalg.machine import available_memory, in_threads, require_memory, spans
from splitmc.linalg.roots import TriangularRoot, largest_eigenvalue
from splitmc.problems.whitened import Whitened

WELL_CONDITIONED = 1e8
"""The largest growth of rounding errors at which a form may work with ÃÃᵀ or ÃᵀÃ."""


class Form(Protocol):
    """N(mean, C) with C = (I + ÃᵀÃ)⁻¹, the posterior of z."""

    description: str
    mean: Array
    largest_singular_value: float
    """Of Ã, roughly."""

    rows_at_once: int
    """The most draws that `deviations` should make in one call."""

    def deviations(self, rng: np.random.Generator, scratch: Array) -> Iterator[Array]:
        """k draws of N(0, C), as the columns of one panel after another.

        They may use the memory of `scratch`, (k, n). Once a panel is out, the caller may overwrite
        the rows that stand for its draws.
        """

    def variances(self, threads: int) -> Array:
        """The diagonal of G C Gᵀ: the posterior variances of x."""


class ShiftedGram:
    """I + K for a Gram matrix K, which it overwrites, factorised.

    Attributes:
        largest: Its largest eigenvalue, roughly, and infinite where the factorisation fails.
        smallest: Its smallest eigenvalue, roughly.
    """

    def __init__(self, gram: Array) -> None:
        size = len(gram)
        gram[np.diag_indices(size)] += 1
        self.largest, self.smallest = largest_eigenvalue(gram.dot, size), 1.0
        try:
            self.root = TriangularRoot(
                cholesky(gram.T, lower=True, overwrite_a=True, check_finite=False)
            )
        except np.linalg.LinAlgError:
            self.largest = np.inf
        if np.isfinite(self.largest):
            self.smallest = 1 / largest_eigenvalue(self.solve, size)

    def solve(self, b: Array) -> Array:
        """(I + K)⁻¹ b. A stored inverse would lose as many digits again as the two factors do."""
        return self.root.whiten_transpose(self.root.whiten(b))


def fits_densely(numbers: float) -> bool:
    """Whether an array of that many numbers leaves room to work."""
    return 8 * numbers < max(2**26, 0.8 * available_memory())


def require_direct_memory(numbers: float, method: str) -> None:
    """Refuse a direct method that stores more numbers than fit."""
    require_memory(
        8.0 * numbers,
        f'For this problem the method "{method}"',
        'Use the method "lanczos", which stores no large matrix.',
    )


def dense_rows_at_once(model: Whitened) -> int:
    """Enough draws to hide the reading of a stored matrix, in a block that is small beside it."""
    m, n = model.shape
    return int(np.clip(max(10**7 // n, min(m // 3, 2**25 // n)), 16, 500))


def panels(model: Whitened, columns: Array) -> Iterator[Array]:
    """Views of `columns`, a panel at a time."""
    return (columns[:, span] for span in spans(columns.shape[1], model.panel))


def sum_of_squares(
    model: Whitened, columns: Callable[[slice], Array], count: int, threads: int
) -> Array:
    """The diagonal of G F Fᵀ Gᵀ, for an F of `count` columns that come a panel at a time."""

    def squares(span: slice) -> Array:
        colored = model.prior.color(columns(span))
        return np.einsum("ij,ij->i", colored, colored)

    total, parts = np.zeros(model.shape[1]), spans(count, model.wide_panel)
    for batch in spans(len(parts), 4 * threads):
        for part in in_threads(squares, parts[batch], threads):
            total += part
    return total


def reduced_variances(
    model: Whitened, reduction: Array, quadratic: Callable[[Array], Array], threads: int
) -> Array:
    """The prior variances less `reduction`.

    Where the data pin an unknown down, that difference cancels. Such a variance is computed again
    as vᵀCv with v = Gᵀeᵢ, which `quadratic` gives, for each column v, as a sum of squares.
    """
    prior = model.prior.diagonal()
    variances = prior - reduction
    cancelled = np.flatnonzero(variances < 1e-5 * prior)

    def recompute(span: slice) -> None:
        unknowns = cancelled[span]
        units = np.zeros((len(prior), len(unknowns)))
        units[unknowns, np.arange(len(unknowns))] = 1.0
        variances[unknowns] = quadratic(model.prior.color_transpose(units))

    in_threads(recompute, spans(len(cancelled), model.wide_panel), threads)
    return variances

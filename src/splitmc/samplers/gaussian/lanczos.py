"""Draws from products with A and Aᵀ alone."""

import warnings
from collections.abc import Iterator

import numpy as np

from splitmc._types import Array
from splitmc.errors import ConvergenceWarning
from splitmc.linalg.gemm import add_product
from splitmc.linalg.golub_kahan import BLOCK, dominant_part, solve_damped
from splitmc.linalg.machine import in_threads, require_memory, serial_blas
from splitmc.linalg.normals import fill_normal
from splitmc.linalg.split import SpectralSplit
from splitmc.problems.whitened import Whitened
from splitmc.samplers.gaussian.form import panels
from splitmc.samplers.gaussian.split import spectral_variances

# Counts of stored numbers. They are fixed, so that the draws do not depend on the machine.
_LEARNED_NUMBERS = 2**27
_KEPT_NUMBERS = 2**25

_DRAWS_FOR_STD = 512
_SHORT_IMAGE = 10.0


class LanczosForm:
    """P(ν + y), where y minimises ‖F y − (η − Fν)‖² + ‖y‖² for standard normal ν and η.

    A first block of solves learns Ã's large singular directions U, and all later solves reuse
    them. The data along U are taken in exactly, through the split of UᵀÃ, whose posterior has the
    root P. What is left is a problem of the same kind for F = (I − UUᵀ) Ã P, whose norm is small,
    so that the Golub–Kahan process needs few steps. P changes the work, not the distribution.

    Args:
        model: The problem.
        tolerance: The error to reach, in posterior standard deviations along the worst direction.
        max_iterations: The most steps in one solve.
        low_memory: Learn one block of directions only, and keep no basis: solve in two passes.
    """

    def __init__(
        self, model: Whitened, tolerance: float, max_iterations: int, low_memory: bool
    ) -> None:
        m, n = model.shape
        self._model, self._tolerance, self._max_iterations = model, tolerance, max_iterations
        self.rows_at_once = max(model.panel, min(64, 2**21 // max(m, n)))
        self._kept_vectors = 0
        rank = BLOCK
        if not low_memory:
            self._kept_vectors = min(m, n, 500, _KEPT_NUMBERS // (min(m, n) * self.rows_at_once))
            rank = max(BLOCK, min(4096, _LEARNED_NUMBERS // (m + n)))
        require_memory(
            8.0 * (m + n) * (3 * min(rank, m, n) + 6 * self.rows_at_once),
            'For this problem the method "lanczos"',
            "Use fewer unknowns." if low_memory else "Use low_memory=True, or --low-memory.",
        )
        # On one thread the rounding, and with it each later solve, is the same on every run.
        with serial_blas():
            self._left, core, right = dominant_part(model, model.shape, rank, _learned_enough)
            self._split = SpectralSplit(core)
            self._learn_shortcut(core, right)
            self._split.embed(right)
            del right
            self.largest_singular_value = float(self._split.singular_values[0])
            self.description = (
                f"Golub–Kahan on the {'adjoint' if m < n else 'normal'} equations, "
                f"{'reorthogonalised' if self._kept_vectors else 'in two passes'}, "
                f"with {len(core)} learned directions"
            )
            # The mean is one solve, so it can afford to aim lower.
            b = model.b[:, None]
            learned = self._split.mean(self._left.T @ b)
            rest = self._unlearned(self._unlearned(b - model.forward(learned)))
            self.mean = (learned + self._correction(rest, tolerance * 1e-5))[:, 0]

    def _learn_shortcut(self, core: Array, V: Array) -> None:
        """Thin factors of the part of P − I that F needs, where they save work.

        Ã takes all but the last block of V into the span of U, where the projection removes it.
        So P may skip those columns, unless their images are long enough to raise rounding errors.
        """
        needed = np.linalg.norm(core, axis=0) > _SHORT_IMAGE
        needed[-BLOCK:] = True
        self._shortcut: tuple[Array, Array] | None = None
        if 2 * needed.sum() <= len(needed):
            rotation = self._split.basis
            weights = (rotation * self._split.shrinkage) @ rotation[needed].T
            self._shortcut = V[:, needed], V @ weights

    def forward(self, y: Array) -> Array:
        """F y."""
        if self._shortcut is None:
            shrunk = self._shrunk(y)
        else:
            shrunk = self._shortcut[0] @ (self._shortcut[1].T @ y)
            shrunk += y
        return self._unlearned(self._model.forward(shrunk))

    def adjoint(self, w: Array) -> Array:
        """Fᵀ w."""
        image = self._model.adjoint(self._unlearned(w))
        if self._shortcut is None:
            return self._shrunk(image)
        add_product(image, self._shortcut[1], self._shortcut[0].T @ image)
        return image

    def deviations(self, rng: np.random.Generator, scratch: Array) -> Iterator[Array]:
        return panels(self._model, np.add(*self._draw(rng, len(scratch))))

    def variances(self, threads: int) -> Array:
        """An estimate: the exact variances given the learned data, scaled by a ratio of draws.

        A draw given the learned data alone is a full draw less an independent correction, so the
        ratio lies in (0, 1], and has no sampling error where the correction is small.
        """
        model, k = self._model, self.rows_at_once

        def squares(seed: int) -> Array:
            learned, correction = self._draw(np.random.default_rng(seed), k)
            parts = (learned + correction, correction)
            return np.array([(model.prior.color(part) ** 2).sum(axis=1) for part in parts])

        full, correction = np.sum(in_threads(squares, range(_DRAWS_FOR_STD // k), threads), axis=0)
        return spectral_variances(model, self._split, threads) * full / (full + correction)

    def _draw(self, rng: np.random.Generator, k: int) -> tuple[Array, Array]:
        """Draws (n, k) given the learned data alone, and their corrections for the rest."""
        m, n = self._model.shape
        eta, nu = (fill_normal(rng, np.empty((size, k))) for size in (m, n))
        learned = self._shrunk(nu)
        rest = self._unlearned(eta - self._model.forward(learned))
        return learned, self._correction(rest, self._tolerance)

    def _correction(self, rest: Array, aim: float) -> Array:
        """P y, where y minimises ‖(I − UUᵀ) Ã P y − rest‖² + ‖y‖²."""
        y, error = solve_damped(
            self,
            rest,
            self._model.shape[1],
            tolerance=aim,
            max_iterations=self._max_iterations,
            kept_vectors=self._kept_vectors,
        )
        if not error <= self._tolerance:
            warnings.warn(
                f"The Lanczos solver missed its tolerance of {self._tolerance:g}: the error may "
                f"reach {10 ** np.ceil(np.log10(error)):g} posterior standard deviations, so the "
                "mean and the spread of the draws may be wrong. Raise the limit of "
                f'{self._max_iterations} iterations, or use the method "split" or "normal".',
                ConvergenceWarning,
                stacklevel=2,
            )
        return self._shrunk(y)

    def _shrunk(self, y: Array) -> Array:
        """P y. In columns, since the sparse products that come next read them so."""
        V = self._split.basis
        result = V @ (self._split.shrinkage[:, None] * (V.T @ y))
        result += y
        return result

    def _unlearned(self, w: Array) -> Array:
        return w - self._left @ (self._left.T @ w)


def _learned_enough(rank: int, norm: float) -> bool:
    """Steps grow with the norm that is left, and the cost of each with the rank."""
    return norm <= (rank / 256) ** 3

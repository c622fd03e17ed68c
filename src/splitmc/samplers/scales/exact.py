"""Independent draws of a linear problem whose noise level, prior scale or both are sampled.

Let Ã = U S Vᵀ be whitened at the prior medians, and let a and e be the two scales over theirs. With
x integrated out, the data along U are independent, with the variances a²S² + e². So the density of
the two scales costs O(min(m, n)) a point. They are drawn from it, and then x by the split.
"""

import warnings

import numpy as np
import scipy.linalg as la

from splitmc._types import Array
from splitmc.errors import ConvergenceWarning, InputError
from splitmc.linalg.gemm import add_product
from splitmc.linalg.machine import keep_freed_memory, require_memory, spans, thread_count
from splitmc.linalg.normals import fill_normal
from splitmc.linalg.split import SpectralSplit
from splitmc.problems.linear import LinearProblem
from splitmc.problems.whitened import Whitened
from splitmc.samplers.gaussian.form import dense_rows_at_once
from splitmc.samplers.gaussian.sampler import MAX_ITERATIONS, TOLERANCE
from splitmc.samplers.kernel import Variables
from splitmc.samplers.scales.plane import Tiling

_SMALL = 2**21  # the entries of an Ã whose SVD costs nothing to speak of
_GROWTH = 1e10
"""The most that rounding errors may grow by in ÃÃᵀ or ÃᵀÃ, for one draw in a thousand."""
_SHARPEST = 1e13


class ExactScales:
    """It has the options of `Exact`, and no use for those of "lanczos"."""

    def __init__(
        self,
        problem: LinearProblem,
        deadline: float | None = None,
        *,
        method: str = "auto",
        tolerance: float = TOLERANCE,
        max_iterations: int = MAX_ITERATIONS,
        low_memory: bool = False,
    ) -> None:
        if method not in ("auto", "split", "normal"):
            raise InputError(
                f"With unknown scales the method is auto, split or normal, not {method!r}. The "
                "sampler gibbs solves by iteration where a problem is too large for those."
            )
        keep_freed_memory()
        self._model = model = Whitened(problem)
        self._hierarchy, self._mean = problem.hierarchy, problem.prior.mean
        m, n = model.shape
        self._left: Array | None = None
        if m * n <= _SMALL or not self._by_gram():
            self._by_svd()
        self.block_size = dense_rows_at_once(model)
        logs = self._hierarchy.scales.logs(self._tiling.mode[None])
        self.estimates = {"map": {"x": self._unknowns(logs, None)[0], "scales": logs[0]}}
        form = "singular value decomposition" if self._left is None else "in data space"
        self.facts = {"Method": f"scales with x integrated out, then the split ({form})"}

    def block(self, rng: np.random.Generator, size: int) -> Variables:
        logs = self._hierarchy.scales.logs(self._tiling.draw(rng, size))
        return {"x": self._unknowns(logs, rng), "scales": logs}

    def _by_svd(self) -> None:
        model = self._model
        m, n = model.shape
        _require(7 * min(m, n) ** 2 + (1 if m < n else 3) * m * n)
        split = SpectralSplit(model.dense(thread_count()), overwrite=True)
        self._left, self._basis = None, split.basis
        seen = model.b @ split.left
        self._tile(split.singular_values, seen, (model.b - split.left @ seen) * (m > n))
        if self._sharpest() > _SHARPEST:
            warnings.warn(
                "The data are fitted to the last digit, so the noise level is only the rounding's "
                "and the spreads may be wrong. If the data have no noise, give a small noise_std.",
                ConvergenceWarning,
                stacklevel=2,
            )

    def _by_gram(self) -> bool:
        """From the eigenvectors of the smaller Gram matrix, if that is accurate enough."""
        model, threads = self._model, thread_count()
        m, n = model.shape
        _require(4 * min(m, n) ** 2)
        if m < n and model.worth_storing:
            return False
        squares, vectors = la.eigh(model.gram(threads, data_space=m < n), overwrite_a=True)
        real = squares > 1e-14 * squares[-1]
        s = np.sqrt(np.where(real, squares, 0.0))
        if m < n:
            self._left = vectors
            self._tile(s, model.b @ vectors, np.zeros(1))
        else:
            self._basis = vectors
            seen = real * (model.adjoint(model.b[:, None])[:, 0] @ vectors) / np.where(real, s, 1)
            fit = model.forward((vectors @ (seen / np.where(real, s, 1)))[:, None])[:, 0]
            self._tile(s, seen, model.b - fit)
        sharpest = self._sharpest()
        return bool(
            sharpest**2 / (1 + (sharpest * s[0] / s[-1]) ** 2) ** (0.5 + (m >= n) / 2) < _GROWTH
        )

    def _tile(self, singular_values: Array, seen: Array, rest: Array) -> None:
        self._s, self._seen, self._rest = singular_values, seen, float(rest @ rest)
        self._tiling = Tiling(self._log_density, self._hierarchy.scales.size)

    def _sharpest(self) -> float:
        """The largest singular value that one draw in a thousand has."""
        scores = self._tiling.draw(np.random.default_rng(0), 1000)
        a, e = self._factors(self._hierarchy.scales.logs(scores))
        return float(np.max(a / e) * self._s.max())

    def _factors(self, logs: Array) -> tuple[Array, Array]:
        """a and e for each row, as columns."""
        hierarchy = self._hierarchy
        factors, ones = np.exp(logs - hierarchy.scales.medians), np.ones((len(logs), 1))
        return (
            factors[:, -1:] if hierarchy.scale_at else ones,
            factors[:, :1] if hierarchy.noise.count else ones,
        )

    def _log_density(self, h: Array) -> Array:
        a, e = self._factors(self._hierarchy.scales.logs(h))
        squares, power = self._s**2, self._seen**2
        unseen = self._model.shape[0] - len(squares)
        total = (2 * unseen * np.log(e) + self._rest / e**2)[:, 0] + np.sum(h * h, axis=1)
        for span in spans(len(h), max(1, 2**15 // len(squares))):
            variances = a[span] ** 2 * squares + e[span] ** 2
            total[span] += np.log(variances).sum(axis=1) + (1 / variances) @ power
        return -total / 2

    def _unknowns(self, logs: Array, rng: np.random.Generator | None) -> Array:
        """A draw of x for each row of `logs` or, without a generator, its mean."""
        model, (a, e) = self._model, self._factors(logs)
        (m, n), ratio = model.shape, a / e
        s = ratio * self._s

        def normal(out: Array) -> Array:
            return fill_normal(rng, out) if rng else np.multiply(0.0, 0.0, out=out)

        x = np.empty((len(logs), n))
        parts = spans(len(x), model.panel)
        if self._left is None:
            z = normal(x)
            along = (z @ self._basis) * (1 / np.hypot(1, s) - 1) + s / (1 + s * s) * self._seen / e
            add_product(z, along, self._basis.T)
            for span in parts:
                x[span] = model.prior.color((z[span] * a[span]).T).T + self._mean
            return x
        # Each panel of ν waits, transposed, in the rows that its draws will take.
        noise = normal(np.empty((m, len(x))))
        for span in parts:
            noise[:, span] -= model.forward(normal(x[span].reshape(n, -1))) * ratio[span].T
        weights = self._left @ ((self._seen / e + noise.T @ self._left) * ratio / (1 + s * s)).T
        for span in parts:
            z = model.adjoint(weights[:, span])
            z += x[span].reshape(n, -1)
            z *= a[span].T
            np.add(model.prior.color(z).T, self._mean, out=x[span])
        return x


def _require(numbers: float) -> None:
    require_memory(
        8.0 * numbers, "For this problem the sampler exact", "The sampler gibbs needs less."
    )

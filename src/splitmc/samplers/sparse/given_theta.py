"""A group-sparse problem at fixed θ, where it is Gaussian.

With whitened data B (m × T), each column is N(0, K) for K = I + Σ θ_l A_l A_lᵀ. The data see x_l
only through its amplitudes y_l = V_lᵀ x_l in the SVD A_l = U_l S_l V_lᵀ, so the samplers work with
those. Symmetric matrices are kept in LAPACK's rectangular full packed form: half the memory
traffic, a weighted sum is one matrix-vector product, and the Cholesky factorisation takes it as is.
"""

import copy
from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack

from splitmc._types import Array
from splitmc.problems.group_sparse import MAX_POWER, GroupSparseProblem
from splitmc.samplers.sparse._products import along, combined, with_amplitudes

_LOST_POWER = 1e-4
_SMALL = 1_000_000
_GRAM_BYTES = 400e6  # A coarse form may add half as much.
# Single precision moves a log likelihood by about 3 × 10⁻⁹ of the power that it holds in patterns,
# and by 5 × 10⁻⁸ of that in Grams: the latter for one group, and for all together.
_SINGLE_POWER, _WEAK_GRAM, _WEAK_GRAMS = 1e6, 1e3, 2e4
# From this size, a coarse form may lose so much of the signal's power, with this share of the size.
_LARGE, _COARSE_LOSS, _COARSE_SHARE = 100, 2.0, 0.7


class GivenTheta:
    """The compressed dictionary, and the Gaussian computations on it.

    Args:
        quick: Read large arrays in single precision where the signal is weak enough, since
            reading them is most of a step. Sums over patterns stay in double precision.

    Attributes:
        data: B. With more measurements than amplitudes, only its part in their range.
        unseen_power: The sum of squares of the other part.
        patterns: The rows of all U_lᵀ, group after group.
        gains: The singular value of each row.
        starts: Group l has the rows starts[l]:starts[l + 1].
        ceiling: The largest θ_l that the samplers visit. It is 100 times the power of the
            sharpest data that a problem takes, and K would lose its I to rounding beyond it.
    """

    def __init__(self, problem: GroupSparseProblem, quick: bool = False) -> None:
        self.problem, self._quick = problem, quick
        svds = problem.dictionary.decompositions
        kept = [
            (u[:, :r], s[:r], vt[:r]) for (u, s, vt), r in zip(svds, self._ranks(), strict=True)
        ]
        self.patterns = np.ascontiguousarray(np.concatenate([u.T for u, _, _ in kept]))
        self.gains = np.concatenate([s for _, s, _ in kept])
        self._directions = np.concatenate([vt.ravel() for _, _, vt in kept])
        self.ranks = np.array([len(s) for _, s, _ in kept])
        self.starts = np.concatenate([[0], np.cumsum(self.ranks)])
        self._basis, self._weight = None, 1.0
        if len(problem.whitened) > len(self.gains):
            self._basis, triangle = np.linalg.qr(self.patterns.T)
            self.patterns = np.ascontiguousarray(triangle.T)
        if quick and self.patterns.size > _SMALL and _stays_weak(problem):
            self.patterns = self.patterns.astype(np.float32)
            self._directions = self._directions.astype(np.float32)
        self._take(problem.whitened)
        self._lay_out()
        self.ceiling = 100 * MAX_POWER / np.maximum(problem.group_power, 1e-250)

    def on(self, data: Array, level: float) -> "GivenTheta":
        """The same dictionary, for other whitened data whose noise has this level."""
        other = copy.copy(self)
        other._grams, other._single_grams = self._grams, self._single_grams
        other._weight, other.gains = level**-2, self.gains / level
        other._take(data / level)
        return other

    def coarse(self) -> "GivenTheta | None":
        """The likelihood along the data and the dictionary's leading axes, where those are few.

        It serves only to screen proposals, and has no draws.
        """
        if self.size < _LARGE:
            return None
        even = lapack.dtfttr(self.size, self.covariance(self.even_theta()) - self._identity)[0]
        powers, axes = np.linalg.eigh(even, "U")
        axes = axes[:, np.cumsum(powers) * self.columns > _COARSE_LOSS]
        if axes.shape[1] + self.columns > _COARSE_SHARE * self.size:
            return None
        axes = np.linalg.qr(np.hstack([axes, self.data]))[0]
        other = copy.copy(self)
        other.patterns = self.patterns @ axes
        other._basis = axes if self._basis is None else self._basis @ axes
        other._take(self.problem.whitened)
        other._lay_out()
        return other

    def _lay_out(self) -> None:
        self.size, self.columns = self.data.shape
        self._identity = lapack.dtrttf(np.eye(self.size))[0]
        self._diagonal = np.flatnonzero(self._identity)

    def _take(self, data: Array) -> None:
        self.data = np.ascontiguousarray(data if self._basis is None else self._basis.T @ data)
        self.unseen_power = 0.0
        if self._basis is not None:
            self.unseen_power = float(np.sum((data - self._basis @ self.data) ** 2))

    def _ranks(self) -> list[int]:
        """How many singular values each group keeps.

        Dropping a part E of A_l changes the log likelihood by about Tθ_l‖E‖²_F at most. That is
        held below 10⁻⁴ up to a θ_l whose power is 100 ‖B‖², and to 1000 times the prior's scale.
        A small dictionary stays whole.
        """
        problem = self.problem
        svds = problem.dictionary.decompositions
        if problem.dictionary.matrix.size <= _SMALL:
            return [len(s) for _, s, _ in svds]
        reach = np.maximum(
            100 * (problem.signal_power + problem.b.size),
            1000 * problem.hyper_scale / problem.hyper_shape * problem.group_power,
        )
        allowed = _LOST_POWER * problem.dictionary.energy / reach
        return [
            max(1, int(np.sum(np.cumsum(s[::-1] ** 2) > limit)))
            for (_, s, _), limit in zip(svds, allowed, strict=True)
        ]

    def rows(self, group: int) -> slice:
        return slice(self.starts[group], self.starts[group + 1])

    def _outer(self, rows: slice, weights: Array | float) -> Array:
        """Σ weight · gain² · pattern patternᵀ over these rows."""
        scaled = self.patterns[rows] * (self.gains[rows] * np.sqrt(weights))[:, None]
        total = np.zeros_like(self._identity)
        return lapack.dsfrk(self.size, len(scaled), 1.0, scaled.T, 0.0, total, overwrite_c=True)

    @cached_property
    def _grams(self) -> Array | None:
        """Every A_l A_lᵀ, unless the groups are so many or so thin that factors serve better."""
        count = len(self.ranks)
        memory = count * self._identity.nbytes
        if memory > _GRAM_BYTES or (self.ranks.mean() < 8 and memory > _SMALL):
            return None
        grams = np.empty((count, len(self._identity)))
        for group in range(count):
            grams[group] = self._outer(self.rows(group), 1.0)
        return grams

    @cached_property
    def _single_grams(self) -> Array | None:
        """The same over their traces, so that no unit can leave the range of single precision."""
        if self._grams is None or not self._quick:
            return None
        if self._grams.size < _SMALL or self._grams.nbytes > _GRAM_BYTES / 3:
            return None
        traces = np.maximum(self.problem.dictionary.energy, 1e-250)[:, None]
        return np.divide(self._grams, traces, out=np.empty(self._grams.shape, np.float32))

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if not name.endswith("_grams")}

    def gram(self, group: int) -> Array:
        """A_l A_lᵀ."""
        if self._grams is None:
            return self._outer(self.rows(group), 1.0)
        return self._grams[group] if self._weight == 1 else self._weight * self._grams[group]

    def covariance(self, theta: Array) -> Array:
        """K."""
        if self._grams is None:
            return self._identity + self._outer(slice(None), np.repeat(theta, self.ranks))
        if self._single_grams is not None and (total := self._mostly_single(theta)) is not None:
            return total
        return self._identity + (self._weight * theta) @ self._grams

    def _mostly_single(self, theta: Array) -> Array | None:
        """K with the weak groups in single precision, if they are most, and faint together."""
        assert self._grams is not None
        assert self._single_grams is not None
        powers = self._weight * theta * self.problem.dictionary.energy
        weak = powers * self.columns < _WEAK_GRAM
        if not (weak.mean() > 0.8 and powers @ weak * self.columns < _WEAK_GRAMS):
            return None
        total = self._identity + np.where(weak, powers, 0).astype(np.float32) @ self._single_grams
        for group in np.flatnonzero(~weak):
            total = blas.daxpy(self._grams[group], total, a=self._weight * theta[group])
        return total

    def factor(self, covariance: Array) -> Array:
        """R, with K = RᵀR."""
        factor, failed = lapack.dpftrf(self.size, covariance)
        if failed:
            raise np.linalg.LinAlgError("θ is so large that rounding has made K indefinite.")
        return factor

    def log_likelihood(self, factor: Array) -> float:
        """log p(B | θ), up to a constant."""
        return -self.log_determinant(factor) - self.misfit(factor)

    def log_determinant(self, factor: Array) -> float:
        """(T/2) log det K."""
        return float(self.columns * np.log(factor[self._diagonal]).sum())

    def misfit(self, factor: Array) -> float:
        """½ tr BᵀK⁻¹B."""
        return float(np.sum(lapack.dtfsm(1.0, factor, self.data, trans="T") ** 2) / 2)

    def even_theta(self) -> Array:
        """The θ that gives each group an equal part of the signal's power."""
        power = self.problem.group_power
        part = self.problem.signal_power / len(power)
        return np.divide(part, power, out=np.zeros(len(power)), where=power > 0)

    def traces(self, factor: Array) -> Array:
        """tr(K⁻¹ A_l A_lᵀ) for each group."""
        if self._grams is None:
            white = lapack.dtfsm(1.0, factor, self.patterns.T, trans="T")
            return self.sum_by_group(np.sum(white**2, axis=0) * self.gains**2)
        inverse = lapack.dpftri(self.size, factor)[0] * (2 - self._identity)
        return self._weight * (self._grams @ inverse)

    def sum_by_group(self, values: Array) -> Array:
        """Add up one number per row within each group."""
        return np.add.reduceat(values, self.starts[:-1])

    def predict(self, amplitudes: Array) -> Array:
        """Σ U_l S_l y_l."""
        return combined(self.patterns, np.ascontiguousarray(self.gains[:, None] * amplitudes))

    def solve(self, factor: Array, data: Array) -> Array:
        """K⁻¹ data."""
        return lapack.dpftrs(self.size, factor, data)[0]

    def regress(self, theta: Array, solved: Array) -> Array:
        """θ_l S_l U_lᵀ z. For z = K⁻¹B, that is the mean of the amplitudes."""
        seen = along(self.patterns, np.ascontiguousarray(solved))
        return (np.repeat(theta, self.ranks) * self.gains)[:, None] * seen

    def draw(self, theta: Array, factor: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """The amplitudes given θ, by the splitting sampler, and their residual.

        With z = K⁻¹(B + η − Aν), they are y = ν + ΘAᵀz, and B − Ay = z − η needs no product.
        """
        spread = np.repeat(np.sqrt(theta), self.ranks)[:, None]
        prior = spread * rng.standard_normal((len(spread), self.columns))
        noise = rng.standard_normal(self.data.shape)
        solved = self.solve(factor, self.data + noise - self.predict(prior))
        return prior + self.regress(theta, solved), np.ascontiguousarray(solved - noise)

    def unknowns(self, amplitudes: Array, theta: Array, rng: np.random.Generator | None) -> Array:
        """x from its amplitudes. The part that the data cannot see is a prior draw, or zero."""
        dictionary = self.problem.dictionary
        shape = (len(dictionary.group_of), self.columns)
        x = np.zeros(shape) if rng is None else rng.standard_normal(shape)
        x *= np.sqrt(theta)[dictionary.group_of, None]
        order, y = np.concatenate(dictionary.columns), np.ascontiguousarray(amplitudes)
        with_amplitudes(x, order, dictionary.sizes, self.starts, self._directions, y)
        return self.problem.unflatten(x)


def _stays_weak(problem: GroupSparseProblem) -> bool:
    """Whether one column of data, and the far tail of a fixed prior, allow single precision."""
    tail = 1000 * np.max(problem.hyper_scale / problem.hyper_shape * problem.group_power)
    fixed = not problem.hierarchy.scales.size and problem.whitened.shape[1] == 1
    return fixed and max(problem.signal_power, tail) < _SINGLE_POWER

"""A field and its two scales as one potential, in coordinates that take out the funnel.

Let x = G w, for the prior's root G at the anchor. Some orthonormal directions V hold what the data
see, and the longest waves. Along each, the prior at other scales has a precision p, and the
linearised data add s². So w has there about the mean μ = μ̂ (1 + s²) / (p + s²), and
ρ = √((1 + s²) / (p + s²)) times its spread at the anchor. In all other directions one factor c
serves. Then

    w = c u + Vᵀ (μ + (ρ − c) V u)

leaves u nearly independent of the scales. The potential is exact however poor the guess.
It needs no factorisation, since the whitener at any length is a sum of a few fixed sparse terms.
"""

import copy
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.interpolate import CubicSpline
from scipy.sparse.linalg import splu

from splitmc._types import Array
from splitmc.linalg.compiling import compiled
from splitmc.problems.nonlinear import NonlinearProblem
from splitmc.problems.priors.whittle import whitener_at
from splitmc.problems.scales.scale import Scales
from splitmc.samplers.kernel import Variables
from splitmc.samplers.nonlinear.metric import fewer_rows
from splitmc.samplers.nonlinear.scaled_mode import ScaledMode
from splitmc.samplers.nonlinear.shear import Shear

_SEEN, _GLIMPSED = 3.0, 0.3  # the s² from which a direction is the data's own, or in V at all
_WAVES = 170  # long ones, where the data say nothing of the length
_PROBES, _PLACES = 4, 8
_FARTHEST = 7.0  # the score beyond which the prior has no weight
_KNOTS = 57
_STEP = 1e-4


class _Guess(NamedTuple):
    """For rows of scores: the weights of the whitener's terms, ρ, c, μ, and the part of the
    potential that holds the scores alone."""

    weights: Array
    spreads: Array
    factor: Array
    means: Array
    own: Array


class JointPosterior:
    """What `Hmc` asks of a problem, for z = (u, t). The scales have the scores h = ĥ + R t.

    Attributes:
        centre: w at z = 0.
    """

    _shear: Shear | None = None

    def __init__(self, problem: NonlinearProblem, mode: ScaledMode, curved: bool = True) -> None:
        hierarchy, n = problem.hierarchy, problem.size
        self._given, self._hierarchy, self.prior = mode.given, hierarchy, self
        self._h, self._root = mode.h, np.linalg.cholesky(mode.covariance)
        self.size, unit = n + len(mode.h), np.eye(len(mode.h))
        self._near = _STEP * np.vstack([0 * mode.h, unit, -unit])
        self._name, powers = next((k, f.powers) for k, f in hierarchy.fields.items() if f.powers)
        self._span, self._at = hierarchy.spans[self._name], hierarchy.length_at.get(self._name)
        self._powers = np.array(list(powers), dtype=float)
        self._terms = sp.vstack(list(powers.values()), format="csr")
        self._transposed = self._terms.T.tocsr()
        self._others = np.ones(n)
        self._others[self._span] = 0
        self._determinant = _log_determinant(powers, hierarchy.scales, self._at)

        rng = np.random.default_rng(0)
        squares, directions = _seen_around(mode, rng) if curved else _seen_at(mode)
        far = mode.h + np.outer([0, 2.5], self._root[:, 0])
        growth = np.ptp(np.log(hierarchy.scale(self._name, hierarchy.scales.logs(far))))
        seen = squares > _SEEN
        faint = directions[~seen & (squares * np.exp(2 * growth) > _GLIMPSED)]
        doubt = 0.0 if self._at is None else min(mode.covariance[self._at, self._at], 1.0)
        waves = min(round(_WAVES * doubt), (n - seen.sum() - len(faint)) // 2)
        V = self._widened(directions[seen], faint, powers[min(powers)], waves, rng)
        self._V = V = np.ascontiguousarray(V)
        self._data = np.append((V @ directions.T) ** 2 @ squares, 0.0)
        self._mean = V @ mode.minimum.z
        self.centre = self._mean @ V
        probes = rng.standard_normal((_PROBES, n))
        probes -= probes @ V.T @ V
        terms = self._applied(np.vstack([V, probes / np.linalg.norm(probes, axis=1)[:, None]]))
        grams = np.einsum("aik,bik->abk", terms, terms).reshape(len(powers) ** 2, -1)
        self._grams = np.column_stack([grams[:, : len(V)], grams[:, len(V) :].mean(axis=1)])
        self._fixed = np.append(V**2 @ self._others, 0.0) + self._data
        self._counts = np.append(np.ones(len(V)), n - len(V))

    def under(self, shear: Shear | None) -> "JointPosterior":
        """With this shear between w and the field."""
        other = copy.copy(self)
        other._shear = shear
        return other

    def variables(self, z: Array) -> Variables:
        u, h = self._parts(z)
        x = self._given.unwhiten(self._sheared(self._white(u, self._guess(h[None]))[0])[0])
        return {"x": x, "scales": self._hierarchy.scales.logs(h)}

    def potential(self, z: Array) -> tuple[float, Array]:
        given, V, (u, h) = self._given, self._V, self._parts(z)
        if not np.abs(h).max() < _FARTHEST:
            return np.inf, z
        # Row 0 is for h itself, and the others for central differences in each score.
        weights, spreads, factor, means, own = guess = self._guess(h + self._near)
        w, along = self._white(u, guess)
        w, back = self._sheared(w)
        deviation = given.prior.color(w)
        residual = given.standardised(x := given.prior.mean + deviation)
        if not np.isfinite(residual).all():
            return np.nan, z
        terms = (self._terms @ deviation[self._span]).reshape(len(self._powers), -1)
        white, others = weights[0] @ terms, self._others * w
        pull = -given.pull_back(x, given.noise.whiten_transpose(residual))
        pull[self._span] += self._transposed @ (weights[0, :, None] * white).ravel()
        slope = back(given.prior.color_transpose(pull) + others)
        by_u, seen = _stretched(V, slope, factor[0], spreads[0], np.zeros(len(V)))
        changes = own + weights @ (terms @ white) + means @ seen + spreads @ (along * seen)
        by_scores = _slopes(changes + factor * (u @ slope - along @ seen))
        value = float(residual @ residual + white @ white + others @ others) / 2 + own[0]
        gradient = np.concatenate([by_u, by_scores @ self._root])
        return (value, gradient) if np.isfinite(gradient).all() else (np.nan, z)

    def whitened_residual(self, z: Array) -> Array:
        return self._given.standardised(self.variables(z)["x"])

    def whitened_jacobian(self, z: Array) -> Array:
        """By u alone, since the scales leave the prediction much as it is."""
        (u, h), V = self._parts(z), self._V
        _, (spreads,), (factor,), *_ = guess = self._guess(h[None])
        given, w = self._given, self._white(u, guess)[0]
        A = self._shear.jacobian(given, w) if self._shear else given.whitened_jacobian(w)
        return np.pad(factor * A + (A @ V.T * (spreads - factor)) @ V, ((0, 0), (0, len(h))))

    def color(self, z: Array) -> Array:
        """The linear map under which the warm-up looks for the slowest unknowns."""
        return np.append(self._given.prior.color(z[: -len(self._h)]), z[-len(self._h) :])

    def _parts(self, z: Array) -> tuple[Array, Array]:
        return z[: -len(self._h)], self._h + self._root @ z[-len(self._h) :]

    def _white(self, u: Array, guess: _Guess) -> tuple[Array, Array]:
        return _stretched(self._V, u, guess.factor[0], guess.spreads[0], guess.means[0])

    def _sheared(self, w: Array) -> tuple[Array, Callable[[Array], Array]]:
        return self._shear.applied(self._given, w) if self._shear else (w, np.asarray)

    def _guess(self, h: Array) -> _Guess:
        logs = self._hierarchy.scales.logs(h)
        lengths = np.zeros(len(h)) if self._at is None else logs[:, self._at]
        scales = np.reshape(self._hierarchy.scale(self._name, logs), (-1, 1))
        weights = np.exp(lengths[:, None] * self._powers) / scales
        products = (weights[:, :, None] * weights[:, None]).reshape(len(h), -1)
        kept = (1 + self._data) / (products @ self._grams + self._fixed)
        own = (h * h).sum(axis=1) / 2 - np.log(kept) @ self._counts / 2 - self._determinant(lengths)
        own += self._terms.shape[1] * np.log(scales[:, 0])
        spreads = np.sqrt(kept)
        return _Guess(weights, spreads[:, :-1], spreads[:, -1], self._mean * kept[:, :-1], own)

    def _applied(self, rows: Array) -> Array:
        """(term, entry, row): each term of the whitener, applied to G row."""
        fields = self._given.prior.color(rows.T)[self._span]
        return (self._terms @ fields).reshape(len(self._powers), -1, len(rows))

    def _widened(
        self, seen: Array, faint: Array, lowest: sp.csr_array, count: int, rng: np.random.Generator
    ) -> Array:
        """More rows: other fields, `faint` ones, and the waves that `lowest` weighs most."""
        prior, n = self._given.prior, len(self._others)
        waves = rng.standard_normal((count, n)) * (1 - self._others)
        for _ in range(3 if count else 0):
            fields = prior.color(waves.T)
            fields[self._span] = lowest.T @ (lowest @ fields[self._span])
            waves = np.linalg.qr(prior.color_transpose(fields))[0].T * (1 - self._others)
        others = sp.eye_array(n, format="csr")[np.flatnonzero(self._others)].toarray()
        more = np.vstack([others, faint, waves])
        _, sizes, more = np.linalg.svd(more - more @ seen.T @ seen, full_matrices=False)
        if not len(more := more[sizes > 0.1]):
            return seen
        low, own = lowest @ prior.color(more.T)[self._span], more * self._others
        kinds = low.T @ low / (np.sum(low**2) or 1.0) - own @ own.T
        return np.vstack([seen, np.linalg.eigh(kinds)[1].T @ more])


@compiled(fastmath={"contract", "reassoc"})
def _stretched(V: Array, u: Array, c: float, rho: Array, mu: Array) -> tuple[Array, Array]:
    """c u + Vᵀ (μ + (ρ − c) V u), and V u, in one pass over V: reading it is most of the cost."""
    result, along = c * u, np.empty(len(V))
    for i in range(len(V)):
        row, total = V[i], 0.0
        for j in range(len(u)):
            total += row[j] * u[j]
        along[i], weight = total, mu[i] + (rho[i] - c) * total
        for j in range(len(u)):
            result[j] += weight * row[j]
    return result, along


def _seen_at(mode: ScaledMode) -> tuple[Array, Array]:
    """s² and the directions, at the mode."""
    return mode.minimum.split.singular_values**2, mode.minimum.split.basis.T


def _seen_around(mode: ScaledMode, rng: np.random.Generator) -> tuple[Array, Array]:
    """The same, for the mean Gauss–Newton Hessian over draws near the mode.

    On a curved posterior the stiff directions turn. One that left V would be stretched by c.
    """
    split, count = mode.minimum.split, 1
    rows = split.singular_values[:, None] * split.basis.T
    for white in rng.standard_normal((_PLACES, len(mode.minimum.z))):
        jacobian = mode.given.whitened_jacobian(mode.minimum.z + split.shrink(white))
        if np.isfinite(jacobian).all():
            rows, count = fewer_rows(np.vstack([rows, jacobian]), 1e-2), count + 1
    _, values, directions = np.linalg.svd(rows, full_matrices=False)
    return values**2 / count, directions


def _slopes(values: Array) -> Array:
    """By each score, from values at the rows of `_near`."""
    count = len(values) // 2
    return (values[1 : 1 + count] - values[1 + count :]) / (2 * _STEP)


def _log_determinant(
    powers: Mapping[float, sp.csr_array], scales: Scales, at: int | None
) -> CubicSpline:
    """log det L from log ℓ, up to a constant. Between its knots it errs by less than 0.01."""
    if at is None:
        return CubicSpline([-1, 1], [0, 0])
    knots = scales.log(at, np.linspace(-_FARTHEST, _FARTHEST, _KNOTS))
    factors = (splu(sp.csc_array(whitener_at(powers, np.exp(knot)))) for knot in knots)
    return CubicSpline(knots, [np.log(np.abs(lu.U.diagonal())).sum() for lu in factors])

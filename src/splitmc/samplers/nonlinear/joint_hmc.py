"""HMC on a field and its two scales at once, where the field's whitener is sparse.

`ScaledHmc` factorises anew for each length that it tries, which costs a hundred gradients. Here the
scales are two more unknowns of one potential, and a gradient costs about as much as without them.

Let x = G w, for the prior's root G at the anchor. A few hundred orthonormal directions V hold what
the data see, and the longest waves. Along each, the prior at other scales has a precision p, and
the linearised data add s². So w has there about the mean μ = μ̂ (1 + s²) / (p + s²), and ρ = √((1 +
s²) / (p + s²)) times its spread at the anchor. In all other directions one factor c serves. Then

    w = c u + Vᵀ (μ + (ρ − c) V u)

leaves u nearly independent of the scales. The potential is exact whatever the quality of that guess.
"""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
import scipy.sparse as sp
from scipy.interpolate import CubicSpline
from scipy.sparse.linalg import splu

from splitmc._types import Array
from splitmc.problems.nonlinear import NonlinearProblem
from splitmc.problems.priors.whittle import whitener_at
from splitmc.samplers.kernel import State, Stats, Variables
from splitmc.samplers.nonlinear.gauss_newton import Linearisation
from splitmc.samplers.nonlinear.hmc import Hmc
from splitmc.samplers.nonlinear.scaled_hmc import ScaledHmc
from splitmc.samplers.nonlinear.scaled_mode import ScaledMode, scaled_mode
from splitmc.samplers.nonlinear.starts import finite_start

_SEEN = 0.2  # the least s² of a direction of V
_LONG_WAVES = 60
_PROBES = 4
_FARTHEST = 7.0  # the score beyond which the prior has no weight
_KNOTS = 57
_STEP = 1e-4


def hierarchical_hmc(
    problem: NonlinearProblem, deadline: float | None = None, **options: Any
) -> Any:
    return (JointHmc if problem.anchor else ScaledHmc)(problem, deadline, **options)


class JointHmc:
    """It has the options of `Hmc`."""

    def __init__(
        self,
        problem: NonlinearProblem,
        deadline: float | None = None,
        *,
        step: float | None = None,
        disperse: bool = True,
    ) -> None:
        self._mode = mode = scaled_mode(problem, None, deadline)
        self._joint, self._disperse = JointPosterior(problem, mode), disperse
        self._hmc = Hmc.unprepared(step, disperse)
        self.estimates: dict[str, Variables] = {"map": mode.variables}

    def init(self, rng: np.random.Generator, start: Array | None) -> State:
        """As at the anchor's scales, which then move apart too."""
        mode, joint = self._mode, self._joint
        laplace = Linearisation(mode.minimum.z, mode.minimum.split)
        state = self._hmc.on(mode.given, laplace).init(rng, start)
        count, centre = len(mode.h), joint.centre
        z = np.append(state["z"] - centre, np.zeros(count))
        if self._disperse and start is None:
            shift = np.append(np.zeros(len(centre)), rng.standard_normal(count))
            z = finite_start(cast(NonlinearProblem, joint), z, shift)
        value, gradient = joint.potential(z)
        wider = {
            key: np.pad(state[key], ((0, 0), (0, count))) for key in ("directions", "rows", "sums")
        }
        centre = np.append(state["centre"] - centre, np.zeros(count))
        return state | wider | {"z": z, "value": value, "gradient": gradient, "centre": centre}

    def step(
        self, state: State, rng: np.random.Generator, warmup: float | None
    ) -> tuple[State, Stats]:
        return self._hmc.on(cast(NonlinearProblem, self._joint)).step(state, rng, warmup)

    def variables(self, state: State, rng: np.random.Generator) -> Variables:
        return self._joint.variables(state["z"])


class JointPosterior:
    """What `Hmc` asks of a problem, for z = (u, t), with the scores h = ĥ + R t of the scales.

    Attributes:
        centre: w at z = 0.
    """

    def __init__(self, problem: NonlinearProblem, mode: ScaledMode) -> None:
        hierarchy, split = problem.hierarchy, mode.minimum.split
        self._given, self._hierarchy, self.prior = mode.given, hierarchy, self
        self._h, self._spread = mode.h, np.linalg.cholesky(mode.covariance)
        self.size = problem.size + len(mode.h)
        self._name, field = next((k, f) for k, f in hierarchy.fields.items() if f.powers)
        assert field.powers is not None
        self._span, self._powers = hierarchy.spans[self._name], np.array(list(field.powers), float)
        self._terms = sp.vstack(list(field.powers.values()), format="csr")
        self._transposed = self._terms.T.tocsr()
        self._others = np.ones(problem.size)
        self._others[self._span] = 0
        self._log_determinant = _log_determinant(field.powers, field.length, hierarchy, self._name)

        seen = split.singular_values**2 > _SEEN
        rng = np.random.default_rng(0)
        self._directions = V = self._with_long_waves(split.basis.T[seen], rng)
        self._data = np.pad(split.singular_values[seen] ** 2, (0, len(V) - seen.sum() + 1))
        self._mean = V @ mode.minimum.z
        self.centre = self._mean @ V
        probes = rng.standard_normal((_PROBES, problem.size))
        probes -= probes @ V.T @ V
        rows = np.vstack([V, probes / np.linalg.norm(probes, axis=1, keepdims=True)])
        terms = self._whitened_terms(rows)
        grams = np.einsum("aik,bik->kab", terms, terms)
        self._grams = np.vstack([grams[: len(V)], grams[None, len(V) :].mean(axis=1)])
        self._fixed = np.append(V**2 @ self._others, 0.0)
        self._counts = np.append(np.ones(len(V)), problem.size - len(V))

    def variables(self, z: Array) -> Variables:
        u, h = self._parts(z)
        _, factors, mean = self._guess(h[None])
        x = self._given.unwhiten(self._white(u, self._directions @ u, factors[0], mean[0]))
        return {"x": x, "scales": self._hierarchy.scales.logs(h)}

    def potential(self, z: Array, weight: float = 1.0) -> tuple[float, Array]:
        given, V, (u, h) = self._given, self._directions, self._parts(z)
        if not np.abs(h).max() < _FARTHEST:
            return np.inf, z
        # Row 0 is for h itself, and the others for central differences in each score.
        near = h + _STEP * np.vstack([0 * h, np.eye(len(h)), -np.eye(len(h))])
        weights, factors, mean = self._guess(near)
        along = V @ u
        w = self._white(u, along, factors[0], mean[0])
        x = given.unwhiten(w)
        residual = given.standardised(x)
        if not np.isfinite(residual).all():
            return np.nan, z
        terms = (self._terms @ (x - given.prior.mean)[self._span]).reshape(len(self._powers), -1)
        white = weights[0] @ terms
        pull = -given.pull_back(x, given.noise.whiten_transpose(residual))
        pull[self._span] += self._transposed @ np.outer(weights[0], white).ravel()
        slope = given.prior.color_transpose(pull) + self._others * w
        seen = V @ slope

        own = (
            (near**2).sum(axis=1) / 2 - self._log_determinant(near) - np.log(factors) @ self._counts
        )
        rho, c = factors[:, :-1], factors[:, -1]
        changes = own + weights @ (terms @ white) + mean @ seen + rho @ (along * seen)
        changes += c * (u @ slope - along @ seen)
        by_scores = np.subtract(*changes[1:].reshape(2, -1)) / (2 * _STEP)
        value = (residual @ residual + white @ white + (self._others * w) @ w) / 2 + own[0]
        gradient = np.append(c[0] * slope + ((rho[0] - c[0]) * seen) @ V, by_scores @ self._spread)
        return (float(value), gradient) if np.isfinite(gradient).all() else (np.nan, z)

    def whitened_residual(self, z: Array) -> Array:
        return self._given.standardised(self.variables(z)["x"])

    def whitened_jacobian(self, z: Array) -> Array:
        """By u alone, since the scales leave the prediction much as it is."""
        (u, h), V = self._parts(z), self._directions
        _, (factors,), (mean,) = self._guess(h[None])
        A = self._given.whitened_jacobian(self._white(u, V @ u, factors, mean))
        A = factors[-1] * A + (A @ V.T * (factors[:-1] - factors[-1])) @ V
        return np.pad(A, ((0, 0), (0, len(h))))

    def color(self, z: Array) -> Array:
        """The linear map under which the warm-up looks for the slowest unknowns."""
        return np.append(self._given.prior.color(z[: -len(self._h)]), z[-len(self._h) :])

    def _parts(self, z: Array) -> tuple[Array, Array]:
        return z[: -len(self._h)], self._h + self._spread @ z[-len(self._h) :]

    def _white(self, u: Array, along: Array, factors: Array, mean: Array) -> Array:
        return factors[-1] * u + (mean + (factors[:-1] - factors[-1]) * along) @ self._directions

    def _guess(self, h: Array) -> tuple[Array, Array, Array]:
        """For rows of scores: the weights of the whitener's terms, (ρ, c), and μ."""
        weights = self._weights(self._hierarchy.scales.logs(h))
        precisions = np.einsum("ha,kab,hb->hk", weights, self._grams, weights) + self._fixed
        shrinkage = (1 + self._data) / (precisions + self._data)
        return weights, np.sqrt(shrinkage), self._mean * shrinkage[:, :-1]

    def _weights(self, logs: Array) -> Array:
        at = self._hierarchy.length_at.get(self._name)
        lengths = np.zeros(len(logs)) if at is None else logs[:, at]
        scales = np.reshape(self._hierarchy.scale(self._name, logs), (-1, 1))
        return np.exp(np.outer(lengths, self._powers)) / scales

    def _whitened_terms(self, rows: Array) -> Array:
        """(term, entry, row): each term of the whitener, applied to G row."""
        fields = self._given.prior.color(rows.T)[self._span]
        return (self._terms @ fields).reshape(len(self._powers), -1, len(rows))

    def _with_long_waves(self, seen: Array, rng: np.random.Generator) -> Array:
        """More rows: the other fields, and the waves whose precision most depends on the length."""
        prior, n = self._given.prior, len(self._others)
        count = min(_LONG_WAVES * bool(self._hierarchy.length_at), (n - len(seen)) // 2)
        others = sp.eye_array(n, format="csr")[np.flatnonzero(self._others)].toarray()
        waves = rng.standard_normal((count, n)) * (1 - self._others)
        lowest = self._terms[self._powers.argmin() * int(n - self._others.sum()) :][
            : int(n - self._others.sum())
        ]
        for _ in range(3 * bool(count)):
            fields = prior.color(waves.T) * (1 - self._others)[:, None]
            fields[self._span] = lowest.T @ (lowest @ fields[self._span])
            waves = np.linalg.qr(prior.color_transpose(fields))[0].T
        more = np.vstack([others, waves])
        _, sizes, more = np.linalg.svd(more - more @ seen.T @ seen, full_matrices=False)
        more = more[sizes > 0.1]
        low = self._whitened_terms(more)[self._powers.argmin()]
        own = more * self._others
        return np.vstack(
            [
                seen,
                np.linalg.eigh(low.T @ low / max(np.sum(low**2), 1e-300) - own @ own.T)[1].T @ more,
            ]
        )


def _log_determinant(
    powers: Any, table: Array | None, hierarchy: Any, name: str
) -> Callable[[Array], Array]:
    """log det(L(ℓ) / τ) for rows of scores, up to a constant. A spline holds it within 0.01."""
    scales, n = hierarchy.scales, powers[0].shape[0]
    at = hierarchy.length_at.get(name)
    spline = None
    if at is not None:
        knots = scales.log(at, np.linspace(-_FARTHEST, _FARTHEST, _KNOTS))
        factors = (splu(sp.csc_array(whitener_at(powers, np.exp(k)))) for k in knots)
        spline = CubicSpline(knots, [np.log(np.abs(lu.U.diagonal())).sum() for lu in factors])

    def value(h: Array) -> Array:
        logs = scales.logs(h)
        return (0 if spline is None else spline(logs[:, at])) - n * np.log(
            hierarchy.scale(name, logs)
        )

    return value

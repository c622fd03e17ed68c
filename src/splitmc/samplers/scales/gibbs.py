"""The Markov chain of a linear problem whose noise or prior is a mixture of Gaussians.

One round draws the scales given x; the precisions of Student's t and the variances of a sparse
prior given those; the scales again, with x integrated out; and x by the splitting sampler. A
problem that is too large to factorise does without the third part, and solves by iteration.
"""

import numpy as np

from splitmc._types import Array
from splitmc.errors import InputError
from splitmc.problems.linear import LinearProblem
from splitmc.problems.traits import Trait
from splitmc.problems.validation import vector
from splitmc.samplers.kernel import State, Stats, Variables
from splitmc.samplers.scales import centred, walk
from splitmc.samplers.scales.evidence import Evidence, Gaussian, SparseEvidence
from splitmc.samplers.scales.iterative import Sweeps, split_draw
from splitmc.samplers.scales.search import best_scores

_DEAREST_FACTOR = 2e8  # multiply-adds, above which sweeps serve a sparse prior better
_PRODUCTS_PER_FACTOR = 3000  # what a chain without it spends, to mix as well
_SPARSE_ROUNDS = 2
_RAREST_SOLVE = 0.01


def linear_chain(
    problem: LinearProblem, deadline: float | None = None, *, disperse: bool = True
) -> "_Chain":
    """The chain that suits the problem's size. `disperse=False` starts at the best scales."""
    transform, (m, n) = problem.hierarchy.fields["x"].transform, problem.map.shape
    if transform:
        small = SparseEvidence.cost(problem, transform) < _DEAREST_FACTOR
        return (_Factorised if small else _Swept)(problem, deadline, disperse)
    if Trait.LENGTH in problem.traits:
        if Trait.VAST in problem.traits:
            raise InputError(
                f"With {m:,} data and {n:,} unknowns, no sampler can infer a correlation length. "
                "Infer it from a part of the data, and give it as a number."
            )
        return _Factorised(problem, deadline, disperse)
    products = _PRODUCTS_PER_FACTOR * (problem.map.cost + problem.prior.root.cost)
    small = min(m, n) ** 3 / 6 < max(_DEAREST_FACTOR, products) and Trait.VAST not in problem.traits
    return (_Factorised if small else _Solved)(problem, deadline, disperse)


class _Chain:
    """What the three share. A state has the scores h, and x."""

    method = ""

    def __init__(self, problem: LinearProblem, deadline: float | None, disperse: bool) -> None:
        self._problem, self._hierarchy, self._disperse = problem, problem.hierarchy, disperse
        self._transform = problem.hierarchy.fields["x"].transform
        self.estimates: dict[str, Variables] = {}
        self.facts = {"Method": self.method}

    def variables(self, state: State, rng: np.random.Generator) -> Variables:
        scales = {"scales": self._hierarchy.scales.logs(state["h"])} if len(state["h"]) else {}
        return {"x": state["x"], **scales}

    def _residual(self, x: Array) -> Array:
        return self._hierarchy.noise.base.whiten(self._problem.b - self._problem.values(x))

    def _given_x(
        self, h: Array, x: Array, r: Array, rng: np.random.Generator
    ) -> tuple[Array, Array, Array | None, Array]:
        """New scores and their logarithms, and then the precisions λ and the variances u."""
        hierarchy, noise = self._hierarchy, self._hierarchy.noise
        h = centred.with_prior_scales(hierarchy, centred.with_levels(hierarchy, h, r, rng), x, rng)
        logs = hierarchy.scales.logs(h)
        precisions = noise.precisions(r / noise.levels(logs), rng) if noise.df else None
        local = np.empty(0)
        if self._transform:
            sizes = np.abs(self._transform.matrix @ (x - hierarchy.mean))
            local = laplace_variances(sizes / hierarchy.scale("x", logs), rng)
        return h, logs, precisions, local

    def _log_density(self, h: Array, x: Array, r: Array) -> float:
        hierarchy, logs = self._hierarchy, self._hierarchy.scales.logs(h)
        noise, scale, d = hierarchy.noise, hierarchy.scale("x", logs), x - hierarchy.mean
        total = noise.misfit(r / noise.levels(logs)) + noise.normaliser(logs) + h @ h / 2
        if transform := self._transform:
            total += np.abs(transform.matrix @ d).sum() / scale + transform.rank * np.log(scale)
        else:
            total += np.sum(hierarchy.unit_root("x", logs).whiten(d / scale) ** 2) / 2
        return -float(total)

    def _first_scores(self, rng: np.random.Generator) -> Array:
        """For a chain without a search: low noise, from which the data soon take hold.

        A sparse prior starts low too. Sweeps raise its scale at once, and take long to lower it.
        """
        size = self._hierarchy.scales.size
        low = -1.8 * (np.arange(size) < (size if self._transform else self._hierarchy.noise.count))
        return low + 0.4 * self._disperse * rng.standard_normal(size)

    def _start(self, start: Array) -> Array:
        return vector(start, "init", len(self._hierarchy.mean))


def laplace_variances(sizes: Array, rng: np.random.Generator) -> Array:
    """exp(−|d|) is N(0, u) mixed over an exponential u. This is a draw of u given |d|.

    1/u is inverse Gaussian. In this form of the usual two roots, d may be zero.
    """
    square = rng.standard_normal(len(sizes)) ** 2
    larger = sizes + square / 2 + np.sqrt(square * (sizes + square / 4))
    taken = rng.random(len(sizes)) * (larger + sizes) < larger
    return np.where(taken, larger, sizes**2 / larger)


class _Factorised(_Chain):
    method = "scales with x integrated out, then the split"

    def __init__(self, problem: LinearProblem, deadline: float | None, disperse: bool) -> None:
        super().__init__(problem, deadline, disperse)
        transform, scales = self._transform, self._hierarchy.scales
        self._evidence = SparseEvidence(problem, transform) if transform else Evidence(problem)
        self._usual = (
            np.full(transform.rows, 2 * transform.rank / transform.rows)
            if transform
            else np.empty(0)
        )

        def potential(h: Array) -> float:
            return (
                float(h @ h) / 2 - self._evidence.at(scales.logs(h), None, self._usual).log_evidence
            )

        self._mode = best_scores(self._hierarchy, potential, deadline)
        self._covariance = walk.spreads(potential, self._mode)

    def init(self, rng: np.random.Generator, start: Array | None) -> State:
        spreads = self._disperse * np.sqrt(self._covariance.diagonal())
        h = self._mode + 1.5 * np.minimum(spreads, 0.5) * rng.standard_normal(len(spreads))
        if start is None:
            logs = self._hierarchy.scales.logs(h)
            x = _usable(self._evidence.at(logs, None, self._usual)).draw(rng)
        else:
            x = self._start(start)
        return {"h": h, "x": x, **walk.begin(self._mode, self._covariance)}

    def step(
        self, state: State, rng: np.random.Generator, warmup: float | None
    ) -> tuple[State, Stats]:
        h, x, acceptance = state["h"], state["x"], 1.0
        for turn in range(_SPARSE_ROUNDS if self._transform else 1):
            h, logs, precisions, local = self._given_x(h, x, self._residual(x), rng)
            given = self._evidence.at(logs, precisions, local)
            if not np.isfinite(given.log_evidence):
                _usable(given)
            if len(h) and turn == 0:
                trial, ratio = walk.propose(state, h, rng)
                other = self._evidence.at(self._hierarchy.scales.logs(trial), precisions, local)
                acceptance = walk.chance(ratio + other.log_evidence - given.log_evidence)
                if rng.random() < acceptance:
                    h, given = trial, other
            x = given.draw(rng)
        state = state | {"h": h, "x": x}
        if warmup is not None and len(h):
            state |= walk.adapt(state, h, acceptance)
        lp = self._log_density(h, x, self._residual(x))
        return state, {"lp": lp, "acceptance_rate": acceptance}


def _usable(given: Gaussian) -> Gaussian:
    if not np.isfinite(given.log_evidence):
        raise InputError(
            "The noise is so small beside the signal that rounding defeats the sampler gibbs. If "
            "the data have no noise, give a noise_std of about a millionth of their size."
        )
    return given


class _Swept(_Chain):
    method = "the split by conjugate gradients, between sweeps over single unknowns"

    def __init__(self, problem: LinearProblem, deadline: float | None, disperse: bool) -> None:
        super().__init__(problem, deadline, disperse)
        assert self._transform
        self._sweeps = Sweeps(problem, self._transform)
        self._data = self._residual(self._hierarchy.mean)

    def init(self, rng: np.random.Generator, start: Array | None) -> State:
        hierarchy, h = self._hierarchy, self._first_scores(rng)
        state = {"h": h, "rounds": self._sweeps.per_step}
        if start is not None:
            return state | {"x": self._start(start), "iterations": 0.0}
        assert self._transform
        logs = hierarchy.scales.logs(h)
        rows = np.full(self._transform.rows, hierarchy.scale("x", logs) ** -2 / 2)
        data = hierarchy.noise.levels(logs) ** -2
        d, _, count = self._sweeps.draw(0 * hierarchy.mean, self._data, data, rows, rng)
        return state | {"x": hierarchy.mean + d, "iterations": float(count)}

    def step(
        self, state: State, rng: np.random.Generator, warmup: float | None
    ) -> tuple[State, Stats]:
        hierarchy, sweeps, h = self._hierarchy, self._sweeps, state["h"]
        d, acceptance, iterations = state["x"] - hierarchy.mean, 1.0, state["iterations"]
        r = self._data - sweeps.forward(d)
        # The solves get about a quarter of the time.
        solve = rng.random() < max(sweeps.per_step / (6 * iterations + 1), _RAREST_SOLVE)
        # The rounds are fixed in advance. To stop at a count of sweeps would favour dear states.
        rounds, swept = int(state["rounds"]), 0
        for _ in range(rounds):
            h, logs, precisions, local = self._given_x(h, hierarchy.mean + d, r, rng)
            data = (1.0 if precisions is None else precisions) / hierarchy.noise.levels(logs) ** 2
            rows = 1 / (local * hierarchy.scale("x", logs) ** 2)
            if solve and not swept:
                d, acceptance, count = sweeps.draw(d, self._data, data, rows, rng)
                r = self._data - sweeps.forward(d)
                iterations = iterations if warmup is None else (iterations + count) / 2
            swept += sweeps.sweep(d, r, data, rows, rng)
        x = hierarchy.mean + d
        stats: Stats = {"lp": self._log_density(h, x, r), "acceptance_rate": acceptance}
        rounds = rounds if warmup is None else -(-sweeps.per_step * rounds // swept)
        return {"h": h, "x": x, "iterations": iterations, "rounds": rounds}, stats


class _Solved(_Chain):
    """A Gaussian prior. Its scale is also drawn given z, which suits what the data do not see."""

    method = "the split by conjugate gradients"

    def init(self, rng: np.random.Generator, start: Array | None) -> State:
        h, mean = self._first_scores(rng), self._hierarchy.mean
        if start is not None:
            return {"h": h, "x": self._start(start)}
        return {"h": h, "x": self._drawn(mean, self._hierarchy.scales.logs(h), None, rng)[0]}

    def step(
        self, state: State, rng: np.random.Generator, warmup: float | None
    ) -> tuple[State, Stats]:
        hierarchy, x = self._hierarchy, state["x"]
        h, logs, precisions, _ = self._given_x(state["h"], x, self._residual(x), rng)
        x, acceptance = self._drawn(x, logs, precisions, rng)
        if (index := hierarchy.scale_at.get("x")) is not None:
            levels, data = hierarchy.noise.levels(logs), self._residual(hierarchy.mean)
            signal = data - self._residual(x)

            def misfit(log: float) -> float:
                return hierarchy.noise.misfit((data - np.exp(log - logs[index]) * signal) / levels)

            h[index] = centred.sliced(hierarchy.scales, index, h[index], misfit, rng)
            factor = np.exp(hierarchy.scales.log(index, h[index]) - logs[index])
            x = hierarchy.mean + factor * (x - hierarchy.mean)
        lp = self._log_density(h, x, self._residual(x))
        return {"h": h, "x": x}, {"lp": lp, "acceptance_rate": acceptance}

    def _drawn(
        self, x: Array, logs: Array, precisions: Array | None, rng: np.random.Generator
    ) -> tuple[Array, float]:
        hierarchy, problem = self._hierarchy, self._problem
        prior, base = hierarchy.prior(logs), hierarchy.noise.base
        data = (1.0 if precisions is None else precisions) / hierarchy.noise.levels(logs) ** 2

        def pulled(w: Array) -> Array:
            return prior.color_transpose(
                problem.map.adjoint(base.whiten_transpose(w)[:, None])[:, 0]
            )

        def precision(z: Array) -> Array:
            return z + pulled(data * base.whiten(problem.values(prior.color(z))))

        noisy = data * self._residual(prior.mean) + np.sqrt(data) * rng.standard_normal(len(data))
        pull = pulled(noisy) + rng.standard_normal(len(x))
        z, acceptance, _ = split_draw(prior.whiten(x - prior.mean), precision, np.copy, pull, rng)
        return prior.mean + prior.color(z), acceptance

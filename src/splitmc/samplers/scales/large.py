"""The Markov chains of linear problems that are too large to factorise.

They cannot integrate x out, and given x, n unknowns pin the prior's scale to one part in √n. So the
scale also moves together with x, which stretches in proportion about a fixed centre. About the
posterior mean, only what the data see resists that. The prior mean serves where they see little.
"""

import numpy as np

from splitmc._types import Array
from splitmc.problems.linear import LinearProblem
from splitmc.samplers.kernel import State, Stats
from splitmc.samplers.scales import centred
from splitmc.samplers.scales.chain import LinearChain
from splitmc.samplers.scales.iterative import Sweeps, split_draw

Point = tuple[Array, Array]
"""d = x − x₀, and its whitened residual."""

_RAREST_SOLVE = 0.01
_FEWEST_AVERAGED = 30
_LOW_LEVEL, _LOW_SCALE = -2.25, -1.8  # scores: for "unknown", a twentieth of what fills the data


class _Large(LinearChain):
    """A state also has the warm-up's mean of d as its `centre`, and the steps `averaged` in it."""

    def __init__(self, problem: LinearProblem, deadline: float | None, disperse: bool) -> None:
        super().__init__(problem, deadline, disperse)
        self._data = self._residual(self._hierarchy.mean)
        self._origin = np.zeros(len(self._hierarchy.mean)), self._data

    def _begun(self, rng: np.random.Generator) -> State:
        """With low noise, from which the data soon take hold.

        A sparse prior starts low too. Sweeps raise its scale at once, and take long to lower it.
        """
        low = self._hierarchy.start(_LOW_LEVEL, _LOW_SCALE if self._transform else 0.0)
        h = low + 0.4 * self._disperse * rng.standard_normal(len(low))
        return {"h": h, "centre": self._origin[0], "averaged": 0}

    def _centre(self, state: State, warmup: float | None) -> Point | None:
        """None until it is fixed. About a centre that follows x, the scale would run away."""
        if warmup is not None or state["averaged"] < _FEWEST_AVERAGED:
            return None
        return state["centre"], self._residual(self._hierarchy.mean + state["centre"])

    def _data_precisions(self, logs: Array, precisions: Array | None) -> Array:
        """λ / σ² for each datum."""
        return (1.0 if precisions is None else precisions) / self._hierarchy.noise.levels(logs) ** 2

    def _stretched(
        self, h: Array, point: Point, centre: Point | None, rng: np.random.Generator
    ) -> tuple[Array, Array, Array]:
        """The scores, d and its residual after a draw of the scale τ given (d − centre) / τ."""
        hierarchy, transform = self._hierarchy, self._transform
        if centre is None or (index := hierarchy.scale_at.get("x")) is None:
            return h, *point
        logs, offset, change = hierarchy.scales.logs(h), point[0] - centre[0], point[1] - centre[1]
        levels = hierarchy.noise.levels(logs)
        whiten = transform.matrix.dot if transform else hierarchy.unit_root("x", logs).whiten
        fixed, moving = whiten(centre[0]), whiten(offset) * np.exp(-logs[index])
        flat = transform.size - transform.rank if transform else 0

        def misfit(log: float) -> float:
            white = fixed * np.exp(-log) + moving
            prior = np.abs(white).sum() if transform else white @ white / 2
            residual = centre[1] + np.exp(log - logs[index]) * change
            return float(hierarchy.noise.misfit(residual / levels) + prior - flat * log)

        h = h.copy()
        with np.errstate(over="ignore", invalid="ignore"):
            h[index] = centred.sliced(hierarchy.scales, index, h[index], misfit, rng)
        factor = np.exp(hierarchy.scales.log(index, h[index]) - logs[index])
        return h, centre[0] + factor * offset, centre[1] + factor * change

    def _finished(
        self, state: State, h: Array, point: Point, acceptance: float, warmup: float | None
    ) -> tuple[State, Stats]:
        x = self._hierarchy.mean + point[0]
        state = state | {"h": h, "x": x}
        if warmup is not None:  # Late steps weigh more.
            count, centre = state["averaged"] + 1, state["centre"]
            state |= {"averaged": count, "centre": centre + 2 / (count + 1) * (point[0] - centre)}
        return state, {"lp": self._log_density(h, x, point[1]), "acceptance_rate": acceptance}


class Swept(_Large):
    """For a sparse prior."""

    method = "the split by conjugate gradients, between sweeps over single unknowns"

    def __init__(self, problem: LinearProblem, deadline: float | None, disperse: bool) -> None:
        super().__init__(problem, deadline, disperse)
        assert self._transform
        self._sweeps = Sweeps(problem, self._transform)

    def init(self, rng: np.random.Generator, start: Array | None) -> State:
        hierarchy, state = self._hierarchy, self._begun(rng)
        state["rounds"] = self._sweeps.per_step
        if start is not None:
            return state | {"x": self._start(start), "iterations": 0.0}
        assert self._transform
        logs = hierarchy.scales.logs(state["h"])
        rows = np.full(self._transform.rows, hierarchy.scale("x", logs) ** -2 / 2)
        data = hierarchy.noise.levels(logs) ** -2
        d, _, count = self._sweeps.draw(0 * hierarchy.mean, self._data, data, rows, rng)
        return state | {"x": hierarchy.mean + d, "iterations": float(count)}

    def step(
        self, state: State, rng: np.random.Generator, warmup: float | None
    ) -> tuple[State, Stats]:
        hierarchy, sweeps, centre = self._hierarchy, self._sweeps, self._centre(state, warmup)
        d, acceptance, iterations = state["x"] - hierarchy.mean, 1.0, state["iterations"]
        h, d, r = self._stretched(
            state["h"], (d, self._data - sweeps.forward(d)), self._origin, rng
        )
        # The solves get about a quarter of the time.
        solve = rng.random() < max(sweeps.per_step / (6 * iterations + 1), _RAREST_SOLVE)
        # The rounds are fixed in advance. To stop at a count of sweeps would favour dear states.
        rounds, swept = int(state["rounds"]), 0
        for turn in range(rounds):
            if turn % 2 == 0:
                h, d, r = self._stretched(h, (d, r), centre, rng)
            h, logs, precisions, local = self._given_x(h, hierarchy.mean + d, r, rng)
            data = self._data_precisions(logs, precisions)
            rows = 1 / (local * hierarchy.scale("x", logs) ** 2)
            if solve and not swept:
                d, acceptance, count = sweeps.draw(d, self._data, data, rows, rng)
                r = self._data - sweeps.forward(d)
                iterations = iterations if warmup is None else (iterations + count) / 2
            swept += sweeps.sweep(d, r, data, rows, rng)
        rounds = rounds if warmup is None else -(-sweeps.per_step * rounds // swept)
        state = state | {"iterations": iterations, "rounds": rounds}
        return self._finished(state, h, (d, r), acceptance, warmup)


class Solved(_Large):
    """For a Gaussian prior."""

    method = "the split by conjugate gradients"

    def init(self, rng: np.random.Generator, start: Array | None) -> State:
        state, hierarchy = self._begun(rng), self._hierarchy
        if start is not None:
            return state | {"x": self._start(start)}
        logs = hierarchy.scales.logs(state["h"])
        return state | {"x": self._drawn(hierarchy.mean, logs, None, rng)[0]}

    def step(
        self, state: State, rng: np.random.Generator, warmup: float | None
    ) -> tuple[State, Stats]:
        x = state["x"]
        h, logs, precisions, _ = self._given_x(state["h"], x, self._residual(x), rng)
        x, acceptance = self._drawn(x, logs, precisions, rng)
        d, r = x - self._hierarchy.mean, self._residual(x)
        for centre in (self._origin, self._centre(state, warmup)):
            h, d, r = self._stretched(h, (d, r), centre, rng)
        return self._finished(state, h, (d, r), acceptance, warmup)

    def _drawn(
        self, x: Array, logs: Array, precisions: Array | None, rng: np.random.Generator
    ) -> tuple[Array, float]:
        hierarchy, problem = self._hierarchy, self._problem
        prior, base = hierarchy.prior(logs), hierarchy.noise.base
        data = self._data_precisions(logs, precisions)

        def pulled(w: Array) -> Array:
            return prior.color_transpose(
                problem.map.adjoint(base.whiten_transpose(w)[:, None])[:, 0]
            )

        def precision(z: Array) -> Array:
            return z + pulled(data * base.whiten(problem.values(prior.color(z))))

        noisy = data * self._data + np.sqrt(data) * rng.standard_normal(len(data))
        pull = pulled(noisy) + rng.standard_normal(len(x))
        z, acceptance, _ = split_draw(prior.whiten(x - prior.mean), precision, np.copy, pull, rng)
        return prior.mean + prior.color(z), acceptance

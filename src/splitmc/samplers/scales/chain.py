"""What the Markov chains of linear problems share: the draws given x, and the log density."""

import numpy as np

from splitmc._types import Array
from splitmc.problems.linear import LinearProblem
from splitmc.problems.validation import vector
from splitmc.samplers.kernel import State, Variables
from splitmc.samplers.scales import centred


class LinearChain:
    """A state has the scores h, and x."""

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

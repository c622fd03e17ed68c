"""The paper's preconditioned Crank–Nicolson chain.

The posterior is a linearised posterior N(μ, C) times exp(−Φ). The proposal
μ + √(1 − h²) (z − μ) + h w, with w ~ N(0, C), leaves that Gaussian invariant, so it is accepted
with probability exp(Φ(z) − Φ(proposal)). The chain is exact whatever the linearisation, but it is
quick only where the model is nearly linear.
"""

import numpy as np

from splitmc._types import Array
from splitmc.errors import InputError
from splitmc.problems.nonlinear import NonlinearProblem
from splitmc.problems.validation import positive_number
from splitmc.samplers.kernel import State, Stats, Variables
from splitmc.samplers.nonlinear.gauss_newton import at_map, at_prior_mean, whitened_start
from splitmc.samplers.nonlinear.starts import finite_start

_TARGET_ACCEPTANCE = 0.3


class Pcn:
    """Options: `step` fixes h, which is otherwise tuned in warm-up; `linearise_at` is "prior" or
    "map"; `disperse=False` starts every chain at the linearised mean."""

    def __init__(
        self,
        problem: NonlinearProblem,
        deadline: float | None = None,
        *,
        step: float | None = None,
        linearise_at: str = "prior",
        disperse: bool = True,
    ) -> None:
        if step is not None and positive_number(step, "step") > 1:
            raise InputError(f"step must lie in (0, 1], not {step}.")
        if linearise_at not in ("prior", "map"):
            raise InputError(f'linearise_at must be "prior" or "map", not {linearise_at!r}.')
        self._problem, self._step, self._disperse = problem, step, disperse
        at_mode = linearise_at == "map"
        self._gaussian = at_map(problem, deadline) if at_mode else at_prior_mean(problem)
        centre = problem.unwhiten(self._gaussian.mean)
        self.estimates = {"map" if at_mode else "linearised": {"x": centre}}

    def init(self, rng: np.random.Generator, start: Array | None) -> State:
        if start is not None:
            z = whitened_start(self._problem, start)
        else:
            wanted = self._gaussian.mean + 2 * self._disperse * self._gaussian.deviation(rng)
            z = finite_start(self._problem, np.zeros_like(wanted), wanted)
        return {**self._visit(z), "step": self._step or 0.2, "tuned": 0}

    def step(
        self, state: State, rng: np.random.Generator, warmup: float | None
    ) -> tuple[State, Stats]:
        h, mean = state["step"], self._gaussian.mean
        kept = np.sqrt(1 - h * h) * (state["z"] - mean)
        proposal = self._visit(mean + kept + h * self._gaussian.deviation(rng))
        failed = bool(np.isnan(proposal["lp"]))
        acceptance = (
            0.0 if failed else float(np.exp(min(0.0, self._phi(state) - self._phi(proposal))))
        )
        if rng.random() < acceptance:
            state = {**state, **proposal}
        if warmup is not None and self._step is None:
            gain = (state["tuned"] + 5) ** -0.55
            tuned = min(1.0, h * float(np.exp(gain * (acceptance - _TARGET_ACCEPTANCE))))
            state = {**state, "step": tuned, "tuned": state["tuned"] + 1}
        stats = {"lp": state["lp"], "acceptance_rate": acceptance, "step_size": h}
        return state, {**stats, "nonfinite": failed}

    def variables(self, state: State, rng: np.random.Generator) -> Variables:
        return {"x": state["x"]}

    def _visit(self, z: Array) -> State:
        x = self._problem.unwhiten(z)
        residual = self._problem.residual(x)
        with np.errstate(over="ignore"):
            potential = float(residual @ residual + z @ z) / 2
        return {"z": z, "x": x, "lp": -potential}

    def _phi(self, state: State) -> float:
        return -state["lp"] - self._gaussian.potential(state["z"])

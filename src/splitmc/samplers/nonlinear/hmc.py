"""Hamiltonian Monte Carlo, preconditioned by the low-rank split of the Gaussian sampler.

The potential is split as U(z) = ½ (z − μ)ᵀ M (z − μ) + Φ(z), where M is the mass matrix and μ a
centre. The first part turns (z − μ, velocity) through an angle, exactly, and only Φ acts by kicks
(Shahbaba, Lan, Johnson and Neal, 2014). So the step is limited by how far the posterior is from a
Gaussian, and not by the number of unknowns. `hmc_tuning` learns M, μ, the step and the path length.
A curved posterior is first straightened by a `shear`, where that pays.
"""

import copy
from typing import cast

import numpy as np
from scipy.special import expit

from splitmc._types import Array
from splitmc.problems.nonlinear import NonlinearProblem
from splitmc.problems.validation import positive_number
from splitmc.samplers.kernel import State, Stats, Variables
from splitmc.samplers.nonlinear import hmc_tuning as tuning
from splitmc.samplers.nonlinear.gauss_newton import (
    Linearisation,
    at_map,
    finite_origin,
    refuse_start,
    whitened_start,
)
from splitmc.samplers.nonlinear.metric import Metric
from splitmc.samplers.nonlinear.shear import Shear, Sheared, best_shear
from splitmc.samplers.nonlinear.starts import dispersed_start
from splitmc.stages import is_late

_MAX_STEPS = 400
_DIVERGENCE = 1000.0
_FINER = 4  # times, in a path that is tried again
# Early in the warm-up the metric is poor and the step small, so long paths would be wasted.
_SETTLING, _SETTLING_STEPS = 0.2, 16
# With so many unknowns and so little bend, the Gaussian at the mode leaves little to learn.
_MANY, _STRAIGHT, _SHORT_WARM_UP = 100, 30.0, 80
_SLIGHT = 2.0  # With more bend than this, that Gaussian's tails are too narrow.


class Hmc:
    """Options: `step` fixes the step, which is otherwise tuned in warm-up; `disperse=False` starts
    every chain at the MAP estimate."""

    caution = tuning.Caution()
    warmup: int | None = None
    _shear: Shear | None = None
    _bend = 0.0

    def __init__(
        self,
        problem: NonlinearProblem,
        deadline: float | None = None,
        *,
        step: float | None = None,
        disperse: bool = True,
    ) -> None:
        self._problem, self._disperse = problem, disperse
        self._step = None if step is None else positive_number(step, "step")
        self._laplace: Linearisation | None = None
        self.estimates: dict[str, Variables] = {}
        if finite_origin(problem) is not None:  # Otherwise only the user's init can find the model.
            self._laplace = at_map(problem, deadline)
            self.estimates["map"] = {"x": problem.unwhiten(self._laplace.mean)}
            self.survey(problem, self._laplace, deadline)

    def survey(
        self, problem: NonlinearProblem, mode: Linearisation, deadline: float | None
    ) -> None:
        """Choose the shear, and the length of the warm-up."""
        if problem.size >= _MANY and not is_late(deadline):
            self._shear, self._bend = best_shear(problem, mode)
            self.warmup = _SHORT_WARM_UP if self._bend < _STRAIGHT else None

    @classmethod
    def unprepared(cls, step: float | None, disperse: bool) -> "Hmc":
        """With no problem yet: `on` gives it one."""
        kernel = cls.__new__(cls)
        kernel._step = None if step is None else positive_number(step, "step")
        kernel._disperse = disperse
        return kernel

    def on(self, problem: NonlinearProblem, laplace: Linearisation | None = None) -> "Hmc":
        """The same kernel for another problem. `init` needs its `laplace`."""
        other = copy.copy(self)
        other._problem, other._laplace = problem, laplace
        return other

    def init(self, rng: np.random.Generator, start: Array | None) -> State:
        problem = self._problem
        mode = laplace = self._laplace or at_map(problem, None, init=start)
        if start is not None:
            z = whitened_start(problem, start)
        elif self._disperse:
            z, laplace = dispersed_start(problem, laplace, rng)
        else:
            z = laplace.mean
        value, gradient = problem.potential(z)
        if not np.isfinite(value) and start is None:
            z = laplace.mean
            value, gradient = problem.potential(z)
        if not np.isfinite(value):
            refuse_start(problem, z)
        state = {"z": z, "value": value, "gradient": gradient}
        if (shear := self._shear) and shear.holds(z, y := shear.undone(problem, z)):
            value, gradient = Sheared(problem, shear).potential(y)
            if np.isfinite(value):
                state = {"z": y, "value": value, "gradient": gradient, **shear.as_state()}
                laplace = mode
        straight = self.warmup is not None and (shear is None or Shear.of(state) is not None)
        if straight:
            return state | tuning.begin_straight(laplace, light=self._bend > _SLIGHT)
        return state | tuning.begin(laplace)

    def step(
        self, state: State, rng: np.random.Generator, warmup: float | None
    ) -> tuple[State, Stats]:
        return self.on(self._seen_from(state)).transition(state, rng, warmup)

    def transition(
        self, state: State, rng: np.random.Generator, warmup: float | None
    ) -> tuple[State, Stats]:
        """A step, for a problem that is in the state's coordinates already."""
        metric = Metric(state["directions"], state["masses"])
        caution = tuning.STRAIGHT if tuning.is_straight(state) else self.caution
        step, path = caution.settled(state) if warmup is None else (state["step"], state["path"])
        # A random length avoids resonance.
        step = (self._step or step) * rng.uniform(0.7, 1.15)
        steps = min(_MAX_STEPS, int(np.ceil(path * rng.uniform(0.6, 1.4) / step)))
        if warmup is not None and warmup < _SETTLING:
            steps = min(steps, _SETTLING_STEPS)
        if warmup is None and self._step is None and rng.random() < caution.careful:
            step /= 3
        white = rng.standard_normal(len(state["z"]))
        velocity = metric.power(white, -0.5)
        energy = state["value"] + white @ white / 2
        end, _, error, taken = self._integrate(state, metric, velocity, step, steps, energy)
        possible = True
        # A chain that still settles may lose much energy, and need not be reversible.
        failure = caution.failure if warmup is None else None
        if caution.retries and _failed(error, failure):
            # Delayed rejection (Modi, Barnett and Carpenter, 2024): the way back must be as hard.
            finer = step / _FINER, _FINER * steps
            end, last, error, more = self._integrate(state, metric, velocity, *finer, energy)
            if end:
                back = self._integrate(state | end, metric, -last, step, steps, energy + error)
                possible, more = _failed(back[2], failure), more + back[3]
            taken += more

        acceptance = float(np.exp(min(0.0, -error))) if possible and np.isfinite(error) else 0.0
        if rng.random() < acceptance:
            state, energy = {**state, **end}, energy + error
        if warmup is not None:
            grade = _grade(error, warmup)
            state = tuning.adapt(self._problem, state, velocity, grade, warmup, caution)
        return state, {
            "lp": -state["value"],
            "energy": float(energy),
            "acceptance_rate": acceptance,
            "step_size": step,
            "n_steps": taken,
            "diverging": bool(error > _DIVERGENCE),
            "nonfinite": bool(np.isnan(error)),
        }

    def variables(self, state: State, rng: np.random.Generator) -> Variables:
        return {"x": self._seen_from(state).unwhiten(state["z"])}

    def _seen_from(self, state: State) -> NonlinearProblem:
        shear = Shear.of(state)
        return cast(NonlinearProblem, Sheared(self._problem, shear)) if shear else self._problem

    def _integrate(
        self, state: State, metric: Metric, velocity: Array, step: float, steps: int, energy: float
    ) -> tuple[State, Array, float, int]:
        """The path's end, its last velocity, its change of energy (or NaN) and its length."""
        centre, gradient = state["centre"], state["gradient"]
        offset = state["z"] - centre
        cosine, sine = np.cos(step), np.sin(step)
        for taken in range(1, steps + 1):
            kick = step / 2 if taken == 1 else step
            velocity = velocity - kick * (metric.power(gradient, -1) - offset)
            offset, velocity = cosine * offset + sine * velocity, cosine * velocity - sine * offset
            value, gradient = self._problem.potential(centre + offset)
            if not value - energy < _DIVERGENCE:
                return {}, velocity, value - energy, taken
        velocity = velocity - step / 2 * (metric.power(gradient, -1) - offset)
        error = value + velocity @ metric.power(velocity, 1) / 2 - energy
        end = {"z": centre + offset, "value": value, "gradient": gradient}
        return end, velocity, float(error), steps


def _failed(error: float, limit: float | None) -> bool:
    """Under a shear, a path that runs away may reach NaN before its energy shows it."""
    return error > _DIVERGENCE if limit is None else not abs(error) <= limit


def _grade(error: float, warmup: float) -> float:
    """How well a step size did, on the scale of an acceptance rate."""
    if np.isnan(error):
        return 0.75  # No step keeps a path out of a region that the model forbids.
    if warmup < _SETTLING:
        return float(np.exp(min(0.0, -error)))
    # A divergence weighs as much as several rejections. The rest has the acceptance's mean in
    # equilibrium, with less scatter.
    return -4.0 if error > _DIVERGENCE else 2 * float(expit(-abs(error)))

"""The warm-up of HMC: mass matrix, centre, step and path length.

The warm-up is cut into windows. Each ends with

- the mass matrix set to the Gauss–Newton Hessian, averaged over draws of the window. On a curved
  posterior the stiff directions turn from place to place, and the average covers them all;
- the centre set to the mean of z − M⁻¹∇U. That is the posterior mean, since ∇U averages to zero,
  and it has no Monte Carlo error in the Gaussian directions;
- the path set to a quarter period of the slowest unknowns, from the spread of their draws over the
  spread of their velocities.

A chain on a nearly *straight* posterior keeps the mode's Hessian, unless its steps turn out short.
"""

from typing import NamedTuple

import numpy as np

from splitmc._types import Array
from splitmc.problems.nonlinear import NonlinearProblem
from splitmc.samplers.kernel import State
from splitmc.samplers.nonlinear.gauss_newton import Linearisation
from splitmc.samplers.nonlinear.metric import Metric, fewer_rows

# The shares of the warm-up at which windows end. The first only lets the chain settle, and what
# follows the last only tunes the step.
_WINDOWS = (0.08, 0.2, 0.42, 0.75)
_FEWEST_DRAWS = 10
_STRAIGHT_PATH = 1.6  # Far past the quarter period, means gain at the cost of spreads.
_LIGHTER, _LIGHT_BETWEEN = 3.0, (2.5, 80.0)
_LONGEST_STEP = np.pi / 4  # Longer ones skip over stiff regions that the warm-up has not met.


class Caution(NamedTuple):
    """How far a chain allows for curvature that its warm-up may have missed.

    Attributes:
        hessians: Those that each window averages.
        margin: The factor on the tuned step.
        longer: Some tuned steps, and the factors on the path that go with them.
        retries: Whether a path that diverges is tried again with shorter steps.
        failure: A smaller error of energy from which it is after the warm-up, as it then is at NaN.
        acceptance: That to which the step is tuned.
        content: The tuned step from which no Hessians are taken.
        careful: The share of paths with short steps, which can enter and leave a stiff region.
    """

    hessians: int = 6
    margin: float = 1.0
    longer: tuple[tuple[float, ...], tuple[float, ...]] = (1.0,), (1.0,)
    retries: bool = False
    failure: float | None = None
    acceptance: float = 0.8
    content: float = np.inf
    careful: float = 0.12

    def settled(self, state: State) -> tuple[float, float]:
        """The step and the path after the warm-up."""
        step = state["settled_step"]
        return self.margin * step, state["path"] * float(np.interp(step, *self.longer))


STRAIGHT = Caution(
    longer=((0.25, 0.6), (1.3, 1.0)),
    retries=True,
    failure=2.5,
    acceptance=0.84,
    content=0.15,
    careful=0.03,
)


def begin(laplace: Linearisation, step: float = 0.1) -> State:
    """The tuning part of a chain's first state."""
    metric = Metric.from_split(laplace.split)
    return {
        "centre": laplace.mean,
        "directions": metric.directions,
        "masses": metric.masses,
        "step": step,
        "settled_step": step,
        "path": np.pi / 2,
        "window": 0,
        **_empty_window(len(laplace.mean)),
    }


def begin_straight(laplace: Linearisation, light: bool) -> State:
    """Where the data are only a few times tighter than the prior, a curved model may loosen their
    hold. `light` lowers the masses there, so that a chain need not creep through such a tail."""
    state = begin(laplace, 0.3) | {"straight": 1, "path": _STRAIGHT_PATH}
    masses, (low, high) = state["masses"], _LIGHT_BETWEEN
    return state | {
        "masses": np.where(light & (low < masses) & (masses < high), masses / _LIGHTER, masses)
    }


def is_straight(state: State) -> bool:
    return "straight" in state


def adapt(
    problem: NonlinearProblem,
    state: State,
    velocity: Array,
    acceptance: float,
    warmup: float,
    caution: Caution,
) -> State:
    """The state after learning from one transition."""
    state = {**state, **_tuned_step(state, acceptance, caution.acceptance)}
    window = state["window"]
    if window == len(_WINDOWS):
        return state
    if window > 0:
        state.update(_recorded(problem, state, velocity))
        start, stop = _WINDOWS[window - 1 : window + 1]
        hessians = caution.hessians * (state["settled_step"] < caution.content)
        if state["hessians"] + 0.5 <= hessians * (warmup - start) / (stop - start):
            state.update(_with_hessian(problem, state))
    if warmup >= _WINDOWS[window]:
        # While the metric stays, so does what is known of the step.
        tuned = state["tuned"] * (is_straight(state) and not state["hessians"])
        state.update(_lessons(state) | _empty_window(problem.size))
        state.update(tuned=tuned, window=int(np.searchsorted(_WINDOWS, warmup, "right")))
    return state


def learned(state: State) -> bool:
    """Whether only the step is left to tune."""
    return bool(state["window"] == len(_WINDOWS))


def _empty_window(n: int) -> State:
    return {
        "tuned": 0,
        "seen": 0,
        "hessians": 0,
        "rows": np.empty((0, n)),
        "sums": np.zeros((5, n)),
    }


def _tuned_step(state: State, acceptance: float, target: float) -> State:
    """A Robbins–Monro update of the step, and the running average that is kept afterwards."""
    tuned = state["tuned"] + 1
    gain = 1.5 / (tuned + 2) ** 0.6
    change = max(gain * (acceptance - target), -0.7)
    if acceptance > 0.97 and tuned <= 5 and state["window"] < len(_WINDOWS):
        change = max(change, 0.4)  # From far too short a step, the usual gain climbs slowly.
    step = min(_LONGEST_STEP, state["step"] * float(np.exp(change)))
    share = 2 / (tuned + 1)
    settled = state["settled_step"] ** (1 - share) * step**share
    return {"tuned": tuned, "step": step, "settled_step": settled}


def _recorded(problem: NonlinearProblem, state: State, velocity: Array) -> State:
    offset = state["z"] - state["centre"]
    shift, speed = problem.prior.color(offset), problem.prior.color(velocity)
    terms = np.array([offset, state["gradient"], shift, shift**2, speed**2])
    return {"seen": state["seen"] + 1, "sums": state["sums"] + terms}


def _with_hessian(problem: NonlinearProblem, state: State) -> State:
    jacobian = problem.whitened_jacobian(state["z"])
    if np.isnan(jacobian[0, 0]):
        return {}
    rows = fewer_rows(np.vstack([state["rows"], jacobian]), 0.1)
    return {"hessians": state["hessians"] + 1, "rows": rows}


def _lessons(state: State) -> State:
    found: State = {}
    metric = Metric(state["directions"], state["masses"])
    if state["hessians"]:
        metric = Metric.from_rows(state["rows"] / np.sqrt(state["hessians"]))
        found.update(directions=metric.directions, masses=metric.masses)
    if state["seen"] >= _FEWEST_DRAWS:
        offset, gradient, shift, square, speed = state["sums"] / state["seen"]
        found["centre"] = state["centre"] + offset - metric.power(gradient, -1)
        slowness = np.sqrt(np.maximum(square - shift**2, 0) / speed)
        slowest = float(np.quantile(slowness, 0.99))
        found["path"] = np.pi / 2 * max(1.0, slowest)
        if is_straight(state):  # So much comes by chance, which a short window makes large.
            found["path"] = _STRAIGHT_PATH * max(1.0, slowest / (1 + 2.33 / state["seen"] ** 0.5))
    return found

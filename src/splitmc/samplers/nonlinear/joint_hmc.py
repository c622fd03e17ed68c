"""HMC on a field and its two scales at once, where the field's whitener is sparse.

`ScaledHmc` factorises anew for each length that it tries, which costs a hundred gradients. Here the
scales are two more unknowns of one potential, that of `JointPosterior`.
"""

from typing import Any, cast

import numpy as np

from splitmc._types import Array
from splitmc.problems.nonlinear import NonlinearProblem
from splitmc.samplers.kernel import State, Stats, Variables
from splitmc.samplers.nonlinear.gauss_newton import Linearisation
from splitmc.samplers.nonlinear.hmc import Hmc
from splitmc.samplers.nonlinear.hmc_tuning import Caution
from splitmc.samplers.nonlinear.joint_posterior import JointPosterior
from splitmc.samplers.nonlinear.scaled_hmc import ScaledHmc
from splitmc.samplers.nonlinear.scaled_mode import scaled_mode
from splitmc.samplers.nonlinear.shear import Shear
from splitmc.samplers.nonlinear.starts import finite_start

# The stiff directions turn with the scales, and the model bends most at a roughness that a short
# warm-up may not meet. So the metric averages more Hessians, and the step keeps a margin.
# A short step shows a curved posterior, whose slowest unknowns a short warm-up takes for too quick.
_CAUTION = Caution(hessians=18, margin=0.8, longer=((0.15, 0.3), (2.2, 1.0)))


def hierarchical_hmc(
    problem: NonlinearProblem, deadline: float | None = None, **options: Any
) -> Any:
    plain = not problem.hierarchy.noise.count and problem.hierarchy.noise.df is None
    return (JointHmc if problem.anchor and plain else ScaledHmc)(problem, deadline, **options)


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
        self._hmc = Hmc.unprepared(step, disperse)
        self._hmc.caution = _CAUTION
        self._laplace = Linearisation(mode.minimum.z, mode.minimum.split)
        # It shapes the coordinates, which a resumed run must find again. So no deadline cuts it.
        self._hmc.survey(mode.given, self._laplace, None)
        self.warmup, self._disperse = self._hmc.warmup, disperse
        self._joint = JointPosterior(problem, mode, curved=self.warmup is None)
        self.estimates: dict[str, Variables] = {"map": mode.variables}

    def init(self, rng: np.random.Generator, start: Array | None) -> State:
        """As at the anchor's scales, which then move apart too."""
        mode = self._mode
        state = self._hmc.on(mode.given, self._laplace).init(rng, start)
        joint = self._joint.under(Shear.of(state))
        count, centre = len(mode.h), joint.centre
        z = np.append(state["z"] - centre, np.zeros(count))
        if self._disperse and start is None:
            shift = np.append(np.zeros(len(centre)), np.clip(rng.standard_normal(count), -2, 2))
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
        joint = cast(NonlinearProblem, self._joint.under(Shear.of(state)))
        return self._hmc.on(joint).transition(state, rng, warmup)

    def variables(self, state: State, rng: np.random.Generator) -> Variables:
        return self._joint.under(Shear.of(state)).variables(state["z"])

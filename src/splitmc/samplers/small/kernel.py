"""The sampler `mixture`: Metropolis steps whose proposals come from a fitted mixture.

The set-up looks for modes from several starts, and covers them and their ridges with local
Gaussians (see `fitting`). A proposal is an independent draw of that mixture, so it costs one
evaluation of the model and no derivative, and it can cross a whole ridge or reach another mode. One
step makes as many as it takes to get a nearly independent draw. A few short moves follow, in the
shape of the nearest parts, which go on where the mixture ends.
"""

import math

import numpy as np

from splitmc._types import Array
from splitmc.errors import InputError
from splitmc.problems.nonlinear import NonlinearProblem
from splitmc.problems.traits import Trait
from splitmc.samplers.kernel import State, Stats, Variables
from splitmc.samplers.nonlinear.estimate import in_own_units
from splitmc.samplers.nonlinear.fits import Fit, mirrored_fits, other_fits
from splitmc.samplers.nonlinear.gauss_newton import finite_origin, whitened_start
from splitmc.samplers.nonlinear.scaled_mode import ScaledMode, scaled_mode
from splitmc.samplers.small.fitting import fitted_mixture
from splitmc.samplers.small.joint import Joint
from splitmc.samplers.small.mixture import Mixture
from splitmc.samplers.small.patches import patch_at, settled

_FEWEST_STARTS, _MOST_STARTS = 9, 36
_WEIGHTY = 12.0  # how far below the best, in log density, a mode still invites more starts
_EFFORT, _MOST_PROPOSALS = 1.2, 120
_MANY_PARTS = 200  # A mixture of so many has a long frontier, and gets twice the proposals.
_PROPOSALS_PER_SHORT_MOVE = 8


class MixtureKernel:
    """Option: `disperse=False` starts every chain at the best fit."""

    def __init__(
        self, problem: NonlinearProblem, deadline: float | None = None, *, disperse: bool = True
    ) -> None:
        self._problem, self._joint, self._disperse = problem, Joint(problem), disperse
        self._fitted: State | None = None
        self.estimates: dict[str, Variables] = {}
        self.facts: dict[str, str] = {}
        if finite_origin(problem) is not None:  # Otherwise only the user's init can find the model.
            self._fitted, mode = self._fit(None, deadline)
            self._mixture = _mixture_of(self._fitted)
            count, parts = self._fitted["proposals"], len(self._mixture)
            self.facts["Proposals"] = f"{count} a draw, from a mixture of {parts:,} parts"
            if Trait.SPARSE not in problem.traits:
                x = mode.given.unwhiten(in_own_units(mode.given, mode.minimum).z)
                self.estimates["map"] = mode.variables | {"x": x}

    def init(self, rng: np.random.Generator, start: Array | None) -> State:
        fitted = self._fitted or self._fit(start, None)[0]
        mixture, point, n = _mixture_of(fitted), fitted["best"], self._problem.size
        if start is not None:
            given = self._problem.given(self._problem.hierarchy.scales.logs(point[n:]))
            point = np.concatenate([whitened_start(given, start), point[n:]])
            # The set-up did not know this start, which may lie in a mode of its own.
            if self._fitted and self._is_news(point, mixture):
                fitted = self._fit(start, None, known=fitted["best"])[0]
        elif self._disperse:
            points = mixture.draw(rng, 20)
            point = next(iter(points[np.isfinite(self._joint.potentials(points))]), point)
        own = {} if fitted is self._fitted else fitted
        return {"point": point, "value": float(self._joint.potentials(point[None])[0]), **own}

    def step(
        self, state: State, rng: np.random.Generator, warmup: float | None
    ) -> tuple[State, Stats]:
        own = "centres" in state or self._fitted is None
        mixture = _mixture_of(state) if own else self._mixture
        count = int((state if own else self._fitted or {})["proposals"])
        points = np.vstack([state["point"], mixture.draw(rng, count)])
        values = np.append(state["value"], self._joint.potentials(points[1:]))
        weights = np.nan_to_num(-values - mixture.log_density(points), nan=-1e300).tolist()
        now, accepted = 0, 0
        for k, slack in enumerate(rng.standard_exponential(count).tolist(), 1):
            if weights[k] + slack > weights[now]:
                now, accepted = k, accepted + 1
        point, value, failed = points[now], float(values[now]), bool(np.isnan(values).any())
        for _ in range(min(int(count / _PROPOSALS_PER_SHORT_MOVE + rng.random()), 3)):
            point, value, lost = self._short_move(mixture, point, value, rng)
            failed |= lost
        # With no path to integrate, nothing can diverge. Programs that read hmc's results ask.
        stats: Stats = {"lp": -value, "acceptance_rate": accepted / count, "n_steps": count}
        return state | {"point": point, "value": value}, stats | {
            "diverging": False,
            "nonfinite": failed,
        }

    def variables(self, state: State, rng: np.random.Generator) -> Variables:
        (x,), (logs,) = self._joint.parts(state["point"][None])
        return {"x": x} | ({"scales": logs} if len(logs) else {})

    def _short_move(
        self, mixture: Mixture, point: Array, value: float, rng: np.random.Generator
    ) -> tuple[Array, float, bool]:
        """A random walk in the shape of a part that is picked by its share at the point."""
        one = np.ones((1, 1))
        before = mixture.shares(point[None], one)[0]
        part = min(int(np.searchsorted(np.cumsum(before), rng.random())), len(before) - 1)
        step = math.exp(rng.uniform(-0.5, 1.3)) / math.sqrt(len(point))
        trial = point + step * mixture.roots[part] @ rng.standard_normal(len(point))
        found, after = (
            float(self._joint.potentials(trial[None])[0]),
            mixture.shares(trial[None], one)[0],
        )
        with np.errstate(all="ignore"):
            ratio = value - found + np.log(after[part] / before[part])
        if ratio > -rng.standard_exponential():
            return trial, found, False
        return point, value, math.isnan(found)

    def _is_news(self, point: Array, mixture: Mixture) -> bool:
        """Whether the point leads to a mode of some weight that the mixture lacks."""
        mode = scaled_mode(self._problem, self._joint.parts(point[None])[0][0], None)
        patch = patch_at(self._joint, _point_of(mode))
        if patch is None or -patch.value - mixture.log_density(patch.centre[None])[0] < 3:
            return False
        return bool(np.log(patch.spreads).sum() - patch.value > mixture.log_total - 15)

    def _fit(
        self, start: Array | None, deadline: float | None, known: Array | None = None
    ) -> tuple[State, ScaledMode]:
        joint, mode = self._joint, scaled_mode(self._problem, start, deadline)
        best = Fit(mode.minimum.value, mode.minimum.z)
        others = _other_modes(mode.given, best, deadline)
        if (found := min(others, key=lambda fit: fit.value, default=best)).value < best.value - 1:
            mode = scaled_mode(self._problem, mode.given.unwhiten(found.z), deadline)
        points = [_point_of(mode), *([] if known is None else [known])]
        points += [settled(joint, np.concatenate([fit.z, mode.h]))[0] for fit in [best, *others]]
        if not (seeds := [patch for point in points if (patch := patch_at(joint, point))]):
            raise InputError(
                "The model's derivative is not finite at the start. Pass another init."
            )
        mixture, efficiency = fitted_mixture(joint, seeds, deadline)
        effort = _EFFORT * (1 + min(len(mixture) / _MANY_PARTS, 2))
        proposals = min(math.ceil(effort / efficiency), _MOST_PROPOSALS)
        arrays = {key: getattr(mixture, key) for key in ("centres", "roots", "log_weights")}
        return arrays | {"proposals": proposals, "best": seeds[0].centre}, mode


def _other_modes(problem: NonlinearProblem, best: Fit, deadline: float | None) -> list[Fit]:
    """The search goes on for as long as it keeps finding modes that matter."""
    found, due = [best], _FEWEST_STARTS
    for turn, fit in enumerate(other_fits(problem, best, _MOST_STARTS, deadline), 1):
        values = np.array([known.value for known in found])
        if np.abs(values - fit.value).min() > 1e-3:
            found.append(fit)
            due = turn + _FEWEST_STARTS if fit.value < values.min() + _WEIGHTY else due
        if turn >= due:
            break
    return [*found[1:], *mirrored_fits(problem, min(found, key=lambda f: f.value), deadline)]


def _point_of(mode: ScaledMode) -> Array:
    return np.concatenate([mode.minimum.z, mode.h])


def _mixture_of(fitted: State) -> Mixture:
    return Mixture(fitted["centres"], fitted["roots"], fitted["log_weights"])

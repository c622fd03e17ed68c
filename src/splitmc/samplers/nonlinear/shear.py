"""A change of variables that straightens a curved posterior.

The data fix a few directions V far more tightly than the prior does. As the many others vary, the
model's curvature bends that thin ridge, and a straight path must creep along it. So for y, take
the point p that has the mode's coordinates along V and y's in all other directions, and let

    z = y + Vᵀ K (r(p) − r(mode)),

where K is the Gauss–Newton step at the mode. A second stage may do the same for the tightest of
those directions, from where the first has put the ridge. Each shift depends on looser directions
alone, so the Jacobian is 1, and U(z(y)) is the exact potential of y however poor the steps. A stage
costs one more evaluation of the model and its gradient.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from splitmc._types import Array, Indices
from splitmc.problems.nonlinear import NonlinearProblem
from splitmc.samplers.kernel import State
from splitmc.samplers.nonlinear.gauss_newton import Linearisation

# For one stage or two: the singular values from which each moves a direction; the bend that must
# be left without it; and the fall of that bend that repays it.
_CHOICES = (((6.0,), 8.0, 3.5), ((2.0, 10.0), 0.5, 2.0))
_DRAWS = 12
_NEAR = 15.0  # standard deviations


class Shear(NamedTuple):
    """V as rows, K, V mode, K r(mode), and how many rows each stage takes.

    A chain's state holds them, if it uses one.
    """

    directions: Array
    gains: Array
    centre: Array
    offset: Array
    counts: Indices

    @classmethod
    def at(
        cls, problem: NonlinearProblem, mode: Linearisation, stages: tuple[float, ...]
    ) -> "Shear":
        split = mode.split
        counts = np.searchsorted(-split.singular_values, np.negative(stages))
        s = split.singular_values[: counts[0]]
        V = np.ascontiguousarray(split.basis[:, : len(s)].T)
        K = np.ascontiguousarray((split.left[:, : len(s)] * (s / (1 + s * s))).T)
        return cls(V, K, V @ mode.mean, K @ problem.whitened_residual(mode.mean), counts)

    @classmethod
    def of(cls, state: State) -> "Shear | None":
        return cls(*(state[key] for key in _KEYS)) if _KEYS[0] in state else None

    def as_state(self) -> State:
        return dict(zip(_KEYS, self, strict=True))

    def applied(
        self, problem: NonlinearProblem, y: Array
    ) -> tuple[Array, Callable[[Array], Array]]:
        """z, and what turns a gradient by z into that by y."""
        V, (z, probes) = self.directions, self._walk(problem, y)

        def back(gradient: Array) -> Array:
            along = np.zeros(len(V))
            for k, _, x in reversed(probes):
                if not problem.lone_vjp:
                    problem.model.values(x)
                weights = problem.noise.whiten_transpose(V[:k] @ gradient @ self.gains[:k])
                change = problem.prior.color_transpose(problem.pull_back(x, weights))
                along[:k] += V[:k] @ change
                gradient = gradient - change
            return gradient + along @ V

        return z, back

    def undone(self, problem: NonlinearProblem, z: Array) -> Array:
        """y. Each round makes one stage right."""
        y = z
        for _ in self.counts:
            y = y + z - self._walk(problem, y)[0]
        return y

    def holds(self, z: Array, y: Array) -> bool:
        """Whether y lies nearer the mode along V than z does. On another ridge it does not."""
        stiffness = 1 / np.linalg.norm(self.gains, axis=1)
        before, after = np.mean((stiffness * ([z, y] @ self.directions.T - self.centre)) ** 2, 1)
        return bool(after < max(before / 2, _NEAR**2))

    def jacobian(self, problem: NonlinearProblem, y: Array) -> Array:
        """The problem's whitened Jacobian, by y."""
        V, (z, probes) = self.directions, self._walk(problem, y)
        shifts = np.zeros(V.shape)
        for k, probe, _ in probes:
            rows = self.gains[:k] @ problem.whitened_jacobian(probe)
            seen = rows @ V.T
            shifts[:k] -= rows + seen @ shifts - seen[:, :k] @ V[:k]
        outer = problem.whitened_jacobian(z)
        return outer + outer @ V.T @ shifts

    def _walk(
        self, problem: NonlinearProblem, y: Array
    ) -> tuple[Array, list[tuple[int, Array, Array]]]:
        """z, and for each stage its count, its p and the x of that."""
        V, z, probes = self.directions, y, []
        along = V @ y - self.centre
        for k in self.counts:
            x = problem.unwhiten(probe := z - along[:k] @ V[:k])
            z = z + (self.gains[:k] @ problem.standardised(x) - self.offset[:k]) @ V[:k]
            probes.append((k, probe, x))
        return z, probes


_KEYS = tuple(f"shear_{name}" for name in Shear._fields)


@dataclass(eq=False)
class Sheared:
    """What `Hmc` asks of a problem, in y."""

    problem: NonlinearProblem
    shear: Shear

    def __post_init__(self) -> None:
        self.size, self.prior = self.problem.size, self.problem.prior

    def unwhiten(self, y: Array) -> Array:
        return self.problem.unwhiten(self.shear.applied(self.problem, y)[0])

    def potential(self, y: Array) -> tuple[float, Array]:
        z, back = self.shear.applied(self.problem, y)
        value, gradient = self.problem.potential(z)
        if not np.isfinite(value):
            return value, y
        gradient = back(gradient)
        return (value, gradient) if np.isfinite(gradient).all() else (np.nan, y)

    def whitened_jacobian(self, y: Array) -> Array:
        return self.shear.jacobian(self.problem, y)


def best_shear(problem: NonlinearProblem, mode: Linearisation) -> tuple[Shear | None, float]:
    """The shear that pays, if any, and the bend that is then left.

    The bend is the mean, over draws of the Gaussian at the mode, of half the squares by which the
    residual leaves its tangent. It is infinite where the model fails at any of them.
    """
    split, white = mode.split, np.random.default_rng(0).standard_normal((_DRAWS, problem.size))
    deviations = split.shrink(white)
    changes = (deviations @ split.basis * split.singular_values) @ split.left.T
    tangents = problem.whitened_residual(mode.mean) - changes

    def bend(shear: Shear | None) -> float:
        points = (shear.applied(problem, y)[0] if shear else y for y in mode.mean + deviations)
        with np.errstate(all="ignore"):
            squares = np.sum(([*map(problem.whitened_residual, points)] - tangents) ** 2, axis=1)
        return float(squares.mean()) / 2 if np.isfinite(squares).all() else np.inf

    best, least = None, bend(None)
    for stages, curved, gain in _CHOICES:
        if not curved < least < np.inf:
            break
        shear = Shear.at(problem, mode, stages)
        if not gain * (left := bend(shear)) < least:
            break
        best, least = shear, left
    return best, least

"""What the two samplers of a group-sparse problem have in common: the set-up and the start."""

import numpy as np

from splitmc._types import Array
from splitmc.errors import InputError
from splitmc.problems.group_sparse import GroupSparseProblem
from splitmc.problems.validation import positive_vector
from splitmc.samplers.sparse.given_theta import GivenTheta
from splitmc.samplers.sparse.ias import Estimate, joint_mode, marginal_mode

_TOLERANCE, _ITERATIONS = 1e-3, 300  # ample for estimates that are shown beside the draws


class GroupKernel:
    """Holds the compressed problem, and the estimates "ias" and "marginal". Never changes."""

    def __init__(
        self, problem: GroupSparseProblem, deadline: float | None = None, *, disperse: bool = True
    ) -> None:
        self.problem, self.disperse = problem, disperse
        self.given = GivenTheta(problem)
        found = {
            "ias": joint_mode(self.given, _TOLERANCE, _ITERATIONS, deadline=deadline),
            "marginal": marginal_mode(self.given, _TOLERANCE, _ITERATIONS, deadline=deadline),
        }
        self.estimates = {name: {"x": e.x, "theta": e.theta} for name, e in found.items()}
        self.facts = {
            "IAS estimate": _described(problem, found["ias"]),
            "Mode of θ": _described(problem, found["marginal"]),
        }

    def first_theta(self, rng: np.random.Generator, start: Array | None) -> Array:
        """`start`, or ϑ, or ϑ with the signal's power spread unevenly over the groups."""
        problem = self.problem
        count = len(problem.hyper_scale)
        if start is not None:
            theta = positive_vector(start, "init (θ, one value per group)", count)
            if np.any(theta > self.given.ceiling):
                raise InputError("init is far too large for these data. Give θ in the unit of x².")
            return theta
        if not self.disperse:
            return problem.hyper_scale.copy()
        return problem.hyper_scale + self.given.even_theta() * rng.lognormal(-2, 2, count)

    def log_prior(self, log_theta: Array) -> float:
        """The prior density of log θ, up to a constant."""
        excess = log_theta - np.log(self.problem.hyper_scale)
        return float(-np.sum(self.problem.hyper_shape * excess + np.exp(-excess)))


def _described(problem: GroupSparseProblem, estimate: Estimate) -> str:
    """The groups that carry most of an estimate's signal."""
    if estimate.empty:
        return "empty: nothing stands out from the noise"
    dictionary = problem.dictionary
    power = np.array(
        [np.sum((dictionary.matrix[:, at] @ estimate.x[at]) ** 2) for at in dictionary.columns]
    )
    strongest = [i for i in np.argsort(-power) if power[i] >= 0.1 * power.max()]
    names = [str(dictionary.labels[i]) for i in strongest[:3]] + ["…"] * (len(strongest) > 3)
    return ", ".join(names) + " (not converged)" * (not estimate.converged)

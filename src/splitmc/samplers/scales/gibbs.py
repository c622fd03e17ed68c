"""The Markov chain of a linear problem whose noise or prior is a mixture of Gaussians.

One round draws the scales given x; the precisions of Student's t and the variances of a sparse
prior given those; the scales again, with x integrated out; and x by the splitting sampler. A
problem that is too large to factorise does without the third part: see `large`.
"""

import numpy as np

from splitmc._types import Array
from splitmc.errors import InputError
from splitmc.problems.linear import LinearProblem
from splitmc.problems.priors.sparse import usual_variance
from splitmc.problems.traits import Trait
from splitmc.samplers.kernel import State, Stats
from splitmc.samplers.scales import walk
from splitmc.samplers.scales.chain import LinearChain
from splitmc.samplers.scales.evidence import Evidence, Gaussian, SparseEvidence
from splitmc.samplers.scales.large import Solved, Swept
from splitmc.samplers.scales.search import best_scores

_DEAREST_FACTOR = 2e8  # multiply-adds, above which sweeps serve a sparse prior better
_PRODUCTS_PER_FACTOR = 3000  # what a chain without it spends, to mix as well
_SPARSE_ROUNDS = 2


def linear_chain(
    problem: LinearProblem, deadline: float | None = None, *, disperse: bool = True
) -> "_Factorised | Swept | Solved":
    """The chain that suits the problem's size. `disperse=False` starts at the best scales."""
    transform, (m, n) = problem.hierarchy.fields["x"].transform, problem.map.shape
    if transform:
        small = SparseEvidence.cost(problem, transform) < _DEAREST_FACTOR
        return (_Factorised if small else Swept)(problem, deadline, disperse)
    if Trait.LENGTH in problem.traits:
        if Trait.VAST in problem.traits:
            raise InputError(
                f"With {m:,} data and {n:,} unknowns, no sampler can infer a correlation length. "
                "Infer it from a part of the data, and give it as a number."
            )
        return _Factorised(problem, deadline, disperse)
    products = _PRODUCTS_PER_FACTOR * (problem.map.cost + problem.prior.root.cost)
    small = min(m, n) ** 3 / 6 < max(_DEAREST_FACTOR, products) and Trait.VAST not in problem.traits
    return (_Factorised if small else Solved)(problem, deadline, disperse)


class _Factorised(LinearChain):
    method = "scales with x integrated out, then the split"

    def __init__(self, problem: LinearProblem, deadline: float | None, disperse: bool) -> None:
        super().__init__(problem, deadline, disperse)
        transform, scales = self._transform, self._hierarchy.scales
        self._evidence = SparseEvidence(problem, transform) if transform else Evidence(problem)
        self._usual = (
            np.full(transform.rows, usual_variance(transform)) if transform else np.empty(0)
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
            given = _usable(self._evidence.at(logs, precisions, local))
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

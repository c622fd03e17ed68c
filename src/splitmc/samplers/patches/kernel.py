"""The sampler of patches: births, deaths, leaps and short steps, with the amplitudes summed out."""

import numpy as np
from scipy.linalg import lapack

from splitmc._types import Array, Indices
from splitmc.errors import InputError
from splitmc.problems.patches.problem import Draw, PatchProblem
from splitmc.problems.patches.residue import BACKGROUND, NOISE, PLACE, scales_at, variances
from splitmc.problems.patches.shapes import MOST_PATTERNS
from splitmc.samplers.kernel import State, Stats, Variables
from splitmc.samplers.patches.evidence import Given, given_these, stacked
from splitmc.samplers.patches.scan import CubeScan, Offers
from splitmc.samplers.patches.walks import ABSENT, walk_patch, walk_scales

_TURNS, _LEAPS, _ROUNDS = 2, 2, 4
_TRIES, _FEW, _LOCAL = 24, 8, 25  # of a leap in doubt, of any other, and of short steps
_DOUBT = (4.0, 40.0)  # the gains for which a patch is neither needless nor certain
_FAR, _SHIFT = 0.7, 0.6
_STEPS, _SHRINK = np.array([0.5, 2.0, 2.5, 2.5]), np.array([0.2, 0.15, 0.4, 0.4])


class PatchWalk:
    """The state has the `patches` and the `scores` of a `Draw`."""

    def __init__(self, problem: PatchProblem, deadline: float | None = None) -> None:
        self._problem, self._scan = problem, CubeScan(problem)
        self._model = problem.space.sources, problem.prior_of_patches
        self.estimates: dict[str, Variables] = {}

    def init(self, rng: np.random.Generator, start: Array | None) -> State:
        """Up to three patches anywhere, while the diffuse activity takes most of the signal."""
        if start is not None:
            raise InputError("Patches start from random places. Leave out init.")
        problem, scores = self._problem, rng.standard_normal(4)
        scores[NOISE], scores[BACKGROUND] = problem.noise_score, 1.5
        prior = problem.prior_of_patches
        sizes = [len(problem.space), len(prior.log_shapes), len(prior.levels)]
        count = rng.integers(min(4, len(prior.log_counts)))
        return {"patches": rng.integers(sizes, size=(count, 3)), "scores": scores}

    def step(
        self, state: State, rng: np.random.Generator, warmup: float | None
    ) -> tuple[State, Stats]:
        patches, scores = np.array(state["patches"], np.intp).reshape(-1, 3), state["scores"]
        for _ in range(_TURNS):
            for _ in range(_LEAPS):
                patches, scores = self._leap(patches, scores, rng)
            patches, shape = self._settle(patches, scores, rng), (_ROUNDS, len(scores))
            steps = _STEPS * rng.standard_normal(shape) * _SHRINK ** rng.random(shape)
            scores, value = walk_scales(
                *self._model, self._problem.residue, patches, scores, steps, rng.random(shape)
            )
        return {"patches": patches, "scores": scores}, {"lp": value}

    def _given(self, patches: Indices, scores: Array) -> Given:
        scales = scales_at(scores)
        V = stacked(*self._model, patches, scales[PLACE])
        return given_these(V, self._problem.residue, scales)

    def _leap(
        self, patches: Indices, scores: Array, rng: np.random.Generator
    ) -> tuple[Indices, Array]:
        """One of the patches, or a place for one more, is filled afresh or left empty.

        A patch takes its signal from the diffuse activity. So that activity's score is lower with
        the patch than without it, by a random shift.
        """
        k, counts = int(rng.integers(len(patches) + 1)), self._model[1].log_counts
        present, others = k < len(patches), np.delete(patches, slice(k, k + 1), axis=0)
        if (n := len(others)) + 1 == len(counts):
            return patches, scores
        shift = np.zeros(4)
        shift[BACKGROUND] = _SHIFT * max(rng.standard_normal(), 0)
        low, high = (scores, scores + shift) if present else (scores - shift, scores)
        given = self._given(others, low)
        # n + 1 orders of the patches, and the chances of picking this place with and without it
        odds = counts[n + 1] - counts[n] + np.log((n + 1) ** 2 / (n + 2))
        if shift.any():
            odds += given.log_likelihood - self._given(others, high).log_likelihood
            odds += (high @ high - low @ low) / 2
        own = patches[k] if present else np.array([ABSENT, 0, 0])
        own = self._walked(own, given, low, rng, self._scan.offers(given), odds)
        return (others, high) if own[0] == ABSENT else (np.vstack([others, own]), low)

    def _settle(self, patches: Indices, scores: Array, rng: np.random.Generator) -> Indices:
        """Short steps of each patch in turn."""
        patches = patches[rng.permutation(len(patches))]
        for k in range(len(patches)):
            given = self._given(np.delete(patches, k, axis=0), scores)
            patches[k] = self._walked(patches[k], given, scores, rng)
        return patches

    def _walked(
        self,
        patch: Indices,
        given: Given,
        scores: Array,
        rng: np.random.Generator,
        offers: Offers | None = None,
        odds: float = 0.0,
    ) -> Indices:
        far, tries = 0.0, _LOCAL
        if offers:
            far, tries = _FAR, _TRIES if _DOUBT[0] < offers.best + odds < _DOUBT[1] else _FEW
        centre, shape, gains = walk_patch(
            *self._model,
            given,
            scales_at(scores)[PLACE],
            offers or self._scan.blind,
            odds,
            far,
            patch[0],
            patch[1],
            rng.random((tries, 5)),
        )
        return np.array([centre, shape, np.argmax(gains + rng.gumbel(size=len(gains)))])

    def variables(self, state: State, rng: np.random.Generator) -> Variables:
        """With the amplitudes drawn from their Gaussian."""
        problem, patches, scores = self._problem, state["patches"], state["scores"]
        data, prior = problem.residue.data, problem.prior_of_patches
        amplitudes = np.zeros((len(patches), MOST_PATTERNS, data.shape[1]))
        if len(patches):
            rows = [problem.patterns(centre, shape, scores)[0] for centre, shape, _ in patches]
            sizes = np.array([len(own) for own in rows])
            U = np.concatenate(rows)
            weighed = U / variances(problem.residue, scales_at(scores))[: prior.axes]
            precision = weighed @ U.T + np.diag(np.repeat(1 / prior.levels[patches[:, 2]], sizes))
            L = np.linalg.cholesky(precision)
            y = weighed @ data[: prior.axes]
            drawn = lapack.dpotrs(L, y + L @ rng.standard_normal(y.shape), lower=1)[0]
            amplitudes[np.arange(MOST_PATTERNS) < sizes[:, None]] = drawn
        return {"x": problem.flat(Draw(patches, scores, amplitudes))}

"""A coarse scan of all the sources, which tells where one more patch would help."""

from typing import NamedTuple

import numpy as np

from splitmc._types import Array, Indices
from splitmc.linalg.compiling import compiled
from splitmc.problems.patches.problem import PatchProblem
from splitmc.samplers.patches.evidence import Given, rises

_SIDE = 0.016
_PICKS = 12


class Offers(NamedTuple):
    """A distribution of centres: a cube by the `cumulative` chances, then any of its sources.

    Those of cube k are `member[start[k]:start[k + 1]]`. `best` is the largest gain of a cube.
    """

    best: float
    cumulative: Array
    cube_of: Indices
    start: Indices
    member: Indices


class CubeScan:
    """The sources in cubes, each with its three strongest patterns.

    Attributes:
        blind: Offers that know nothing of the data.
    """

    def __init__(self, problem: PatchProblem) -> None:
        sources, prior = problem.space.sources, problem.prior_of_patches
        cubes = np.floor((sources.positions - sources.positions.min(axis=0)) / _SIDE + 1e-6)
        cube_of = np.unique(cubes, axis=0, return_inverse=True)[1].ravel()
        sizes, index = np.bincount(cube_of), np.argsort(cube_of, kind="stable")
        start = np.append(0, np.cumsum(sizes))
        self.blind = Offers(0.0, start / start[-1], cube_of, start, index)

        ranks = (np.arange(_PICKS) + 0.5) / _PICKS * sizes[:, None]
        picks = index[start[:-1, None] + ranks.astype(np.intp)]
        fields = sources.along[picks]
        if len(sources.free):
            fields = sources.free[3 * picks[:, 1::3, None] + np.arange(3)]
        fields = fields[..., : prior.axes].reshape(len(picks), _PICKS, -1).astype(np.float64)
        strongest = np.linalg.eigh(fields @ fields.transpose(0, 2, 1))[1][:, :, -3:]
        probes = strongest.transpose(0, 2, 1) @ fields
        probes /= np.maximum(np.linalg.norm(probes, axis=(1, 2), keepdims=True), 1e-100)
        self._probes = probes.reshape(-1, prior.axes).astype(np.float32)
        self._levels = prior.levels[::3].copy()

    def offers(self, given: Given) -> Offers:
        seen = self._probes @ (given.rows * given.scale).astype(np.float32).T
        gains = _gains(self._probes, seen, given, self._levels)
        return Offers(gains.max(), _cumulative(gains, self.blind.start), *self.blind[2:])


@compiled(fastmath=True)
def _gains(probes: np.ndarray, seen: np.ndarray, given: Given, levels: Array) -> Array:
    """Roughly, the rise of the log likelihood for a patch in each cube."""
    gains, out, columns = np.empty(len(probes) // 3), np.empty(len(levels)), given.columns
    gram, own, work = np.empty((3, 3)), np.empty((3, seen.shape[1])), np.empty((3 + columns, 3))
    precision = np.empty(len(given.scale), np.float32)
    for a in range(len(precision)):
        precision[a] = given.scale[a] ** 2
    for cube in range(len(gains)):
        for i in range(3):
            for j in range(i + 1):
                total = np.float32(0)
                for a in range(len(precision)):
                    total += probes[3 * cube + i, a] * probes[3 * cube + j, a] * precision[a]
                gram[i, j] = total
            for k in range(seen.shape[1]):
                own[i, k] = seen[3 * cube + i, k]
        gains[cube] = rises(gram, own, columns, levels, work, out)
    return gains


@compiled
def _cumulative(gains: Array, start: Indices) -> Array:
    """A mixture of the cubes by their gains, by flattened gains, and by their sizes alone."""
    top, chances, weights = gains.max(), np.zeros(len(gains) + 1), np.empty(len(gains))
    for share, steepest, height in ((0.45, 1.0, 60.0), (0.45, 0.5, 8.0), (0.1, 0.0, 0.0)):
        power, total = min(steepest, height / max(top, 1.0)), 0.0
        for k in range(len(gains)):
            weights[k] = np.exp(power * (gains[k] - top)) * (start[k + 1] - start[k])
            total += weights[k]
        so_far = 0.0
        for k in range(len(gains)):
            so_far += weights[k]
            chances[k + 1] += share * so_far / total
    return chances


@compiled
def offered(offers: Offers, u: float, v: float) -> int:
    """A centre, from two uniform numbers."""
    low, high = 0, len(offers.start) - 1
    while low + 1 < high:
        middle = (low + high) // 2
        low, high = (low, middle) if u < offers.cumulative[middle] else (middle, high)
    return offers.member[offers.start[low] + int(v * (offers.start[low + 1] - offers.start[low]))]


@compiled
def log_offer(offers: Offers, centre: int) -> float:
    k = offers.cube_of[centre]
    chance = offers.cumulative[k + 1] - offers.cumulative[k]
    return np.log(chance / (offers.start[k + 1] - offers.start[k]))

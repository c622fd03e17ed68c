"""Fitting a mixture to a posterior, by adding parts where it falls short.

It begins with a patch at each mode. Each round draws from the mixture and weighs the draws against
the posterior. The parts' weights follow those of their draws, and new patches go where the draws
weigh most (Raftery and Bao, 2010; Fasiolo, de Melo and Maskell, 2018). Since a thin, curved ridge
would grow only a few patches a round, others go where long leaps along it come down.
"""

import numpy as np

from splitmc._types import Array
from splitmc.linalg.roots import transposed_qr_factor
from splitmc.samplers.small.joint import Joint
from splitmc.samplers.small.mixture import Mixture
from splitmc.samplers.small.patches import Patch, patch_at, settled
from splitmc.stages import is_late, stage

_ROUNDS = 26
_FIRST_DRAWS, _MOST_DRAWS = 500, 5000
_FIRST_PATCHES, _MOST_PATCHES = 6, 60
_GOOD = 0.3  # the ESS of a round's draws, as a share of them
_HEAVIEST = 15.0  # the weight of one of them, over their mean
_LEAST_GAIN = 0.003
_SPREAD = 0.15  # the weight that the finished mixture spreads evenly over its parts
_SHORT = 1.0  # the log of the ratio of the densities at which a new patch is due
_NEGLIGIBLE = 14.0


@stage("fitting the proposals")
def fitted_mixture(
    joint: Joint, seeds: list[Patch], deadline: float | None
) -> tuple[Mixture, float]:
    """The mixture, and the ESS that one of its draws is worth."""
    fit, efficiencies, clean = _Fit(joint, seeds), [], 0
    for turn in range(_ROUNDS):
        draws = min(int(_FIRST_DRAWS * 1.35**turn), _MOST_DRAWS)
        patches = min(int(_FIRST_PATCHES * 1.35**turn), _MOST_PATCHES)
        points, log_weights = fit.reweigh(draws)
        weights = np.exp(log_weights - log_weights.max())
        efficiencies.append(weights.sum() ** 2 / (weights @ weights) / draws)
        if is_late(deadline):
            break
        gained = fit.leap(patches)
        # A chain sticks at a heavy draw. What is good enough falls as the rounds get dearer.
        even = efficiencies[-1] > _GOOD * 0.93**turn and 1 / weights.mean() < _HEAVIEST * 1.07**turn
        clean = clean + 1 if even and gained < _LEAST_GAIN else 0
        if turn >= 2 and clean >= 2:
            break
        fit.grow(points, weights, patches)
    # The light parts are the frontier, beyond which the fit may have missed something.
    mixture = fit.mixture
    evened = np.logaddexp(mixture.log_weights, mixture.log_total + np.log(_SPREAD / len(mixture)))
    return mixture.weighted(evened), float(np.exp(np.mean(np.log(efficiencies[-3:]))))


class _Fit:
    """The mixture's weights do not add up to 1: its density is to equal exp(−potential)."""

    def __init__(self, joint: Joint, seeds: list[Patch]) -> None:
        self._joint, self._rng = joint, np.random.default_rng(0)
        self._patches: list[Patch] = []
        self.mixture = Mixture(
            np.empty((0, joint.size)), np.empty((0, joint.size, joint.size)), np.empty(0)
        )
        self._add(sorted(seeds, key=lambda patch: patch.value))

    def reweigh(self, count: int) -> tuple[Array, Array]:
        """Some draws and their log weights. Each part's weight moves toward that of its draws."""
        mixture = self.mixture
        points = mixture.draw(self._rng, count)
        ratios = -np.nan_to_num(self._joint.potentials(points), nan=1e300) - mixture.log_density(
            points
        )
        if ratios.max() < -1e100:
            return points, np.zeros(count)
        # A few draws must not decide the weights alone.
        top = ratios.max()
        weights = np.exp(ratios - top)
        weights = np.minimum(weights, np.sqrt(count) * weights.mean())
        found, expected = mixture.shares(
            points, np.array([weights / weights.mean(), np.ones(count)])
        )
        change = np.log((found + 2) / (expected + 2)) + np.log(weights.mean()) + top
        self.mixture = mixture.weighted(mixture.log_weights + change)
        return points, ratios

    def grow(self, points: Array, weights: Array, count: int) -> None:
        """Add patches at heavy draws, and one part with the moments of all."""
        keys = np.log(weights + 1e-300) * 2 + self._rng.gumbel(size=len(weights))
        heavy = [k for k in np.argsort(-keys)[:count] if weights[k] > weights.mean()]
        self._add([patch for k in heavy if (patch := patch_at(self._joint, points[k]))])
        weights = weights / weights.sum()
        if 1 / (weights @ weights) > 8 * self._joint.size and len(self.mixture) < 150:
            mean = weights @ points
            root = transposed_qr_factor(np.sqrt(weights)[:, None] * (points - mean))
            weight = self.mixture.log_total - 1
            self.mixture = self.mixture.joined(Mixture(mean[None], root[None], np.array([weight])))

    def leap(self, count: int) -> float:
        """Leap along the axes that were cut short, and return the share of weight gained."""
        rng, before = self._rng, self.mixture.log_total
        values = np.array(
            [patch.value + np.log(1 / patch.spreads).sum() for patch in self._patches]
        )
        bent = np.array([(patch.lengths < 0.7 * patch.spreads).any() for patch in self._patches])
        # Those that hold little weight are the frontier, so they get more than their share.
        odds = bent * np.exp((values.min() - values) / 4)
        if odds.sum() < 1e-3:
            return 0.0
        landed = []
        for k in rng.choice(len(odds), count, p=odds / odds.sum()):
            patch = self._patches[k]
            reach = patch.lengths * (2 * patch.spreads / patch.lengths) ** rng.uniform(0.4, 1)
            step = np.where(
                patch.lengths < patch.spreads, reach, patch.spreads
            ) * rng.standard_normal(len(reach))
            point, value = settled(self._joint, patch.centre + step @ patch.axes)
            if np.isfinite(value) and -value - self.mixture.log_density(point[None])[0] > _SHORT:
                landed.append(patch_at(self._joint, point))
        self._add([patch for patch in landed if patch])
        return float(np.expm1(min(self.mixture.log_total - before, 10)))

    def _add(self, patches: list[Patch]) -> None:
        """Each gets the weight that makes up what the others lack at its centre."""
        if not patches:
            return
        centres, roots = np.array([p.centre for p in patches]), np.array([p.root for p in patches])
        new = Mixture(centres, roots, np.zeros(len(patches)))
        have = (
            self.mixture.log_density(centres) if len(self.mixture) else np.full(len(new), -np.inf)
        )
        floor = self.mixture.log_total - _NEGLIGIBLE if len(self.mixture) else -np.inf
        weights = np.full(len(new), -np.inf)
        for k, patch in enumerate(patches):
            if (share := have[k] + patch.value) < -0.3:
                weights[k] = np.log(-np.expm1(share)) - patch.value - new.log_peaks[k]
                own = Mixture(centres[k : k + 1], roots[k : k + 1], weights[k : k + 1])
                have = np.logaddexp(have, own.log_density(centres))
        kept = np.flatnonzero(weights > max(floor, weights.max() - 2 * _NEGLIGIBLE))
        self._patches += [patches[k] for k in kept]
        self.mixture = self.mixture.joined(new.weighted(weights).picked(kept))

"""The instrument's errors, learned from how far the redundant voltages disagree.

No conductivity can explain that disagreement, so no image enters here. The errors of pattern p are

    N(0, s_p² C + ρ² diag(V_p²)) + gains and offsets shared between patterns.

The scales s_p take the weight off a disturbed pattern. C is the covariance between channels: real
instruments pick up interference in one fixed shape. The variances are those of the largest
restricted likelihood, found by fixed-point steps, with s_p and C shrunk toward plain white noise.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from splitmc._types import Array
from splitmc.models.eit.geometry.tank import Recording
from splitmc.models.eit.likelihood.independent import IndependentSpace

RESOLUTION = 1e-6  # of the typical voltage: no instrument is better

_ROUNDS = 12
_WORK = 2e11  # multiply-adds, above which rounds are saved
_FEWEST_REDUNDANT = 10
_SCALE_SHRINKAGE = 6.0  # in degrees of freedom
_LARGEST_GAIN_ERROR = 0.1


@dataclass(frozen=True, eq=False)
class Reduced:
    """The best estimate of the independent coordinates, and its error.

    Attributes:
        noise: The typical error of one voltage, in V. None where no disagreement shows it.
    """

    values: Array
    covariance: Array
    noise: float | None


def reduce_voltages(
    space: IndependentSpace,
    recording: Recording,
    reference: Array | None = None,
    residue: Array | None = None,
    noise: float | None = None,
) -> Reduced:
    """Reduce the voltages, or their change from those of a `reference`.

    Args:
        residue: What the reference holds that the model lacks.
        noise: The user's word for the error of each voltage, which is then taken as white.
    """
    total = space.ungrounded(recording.voltages)
    base = np.zeros_like(total) if reference is None else space.ungrounded(reference)
    frames = 1 if reference is None else 2
    unit = np.sqrt(np.mean(total[space.made] ** 2))
    plain = space.of_voltages(total - base)
    exact = np.abs(total - base - space.voltages(plain)).max() < RESOLUTION * unit
    if noise is not None or exact or space.redundant < _FEWEST_REDUNDANT:
        variance = frames * (noise or RESOLUTION * unit) ** 2
        return Reduced(plain, variance * np.eye(space.size), noise)

    # Gains act on the fitted change: on the measured one they could explain its noise as well.
    change = space.voltages(plain) / unit
    signals = [change] if reference is None else [base / unit + change, change]
    shared = _shared_errors(recording, signals)
    if residue is not None:
        shared.append(space.ungrounded(residue).T[:, :, None] / unit)
    fit = _RestrictedFit(space, (total - base).T / unit, signals[0].T, shared)
    for _ in range(int(np.clip(_WORK / fit.work, 2, _ROUNDS))):
        fit.improve()
    values, covariance = fit.estimate()
    return Reduced(unit * values, unit**2 * covariance, unit * fit.typical_noise() / frames**0.5)


def _shared_errors(recording: Recording, signals: list[Array]) -> list[Array]:
    """Families of errors, each (P, M, members): channel offsets, and four kinds of gain.

    A gain that is the same in both frames acts on their difference, and one that drifted between
    them on the whole voltage.
    """
    M, currents = recording.measurements, recording.currents
    channels, patterns = signals[0].shape
    families = [np.broadcast_to(np.eye(channels), (patterns, channels, channels))]
    for signal in signals:
        families += [
            signal.T[:, :, None] * np.eye(patterns)[:, None],
            signal.T[:, :, None] * np.eye(channels),
        ]
        potentials = np.linalg.lstsq(M.T, signal, rcond=1e-8)[0]
        families.append(potentials.T[:, None] * M.T)
        response = np.linalg.lstsq(currents.T, signal.T, rcond=1e-8)[0]
        families.append(currents.T[:, None] * response.T)
    return families


class _RestrictedFit:
    """data = directions @ (free values) + families @ (random values) + noise, as (P, M, ...)."""

    def __init__(
        self, space: IndependentSpace, data: Array, total: Array, families: list[Array]
    ) -> None:
        self._projectors, self._free = space.projectors, space.size
        self._data, self._squares = data, total**2
        self._made = space.made.T
        self._design = np.concatenate([space.directions, *families], axis=2)
        self._family = np.repeat(np.arange(len(families)), [f.shape[2] for f in families])
        self.work = data.size * self._design.shape[2] ** 2
        unexplained = space.unexplained(data.T).T
        start = max(float(np.mean(unexplained[self._made] ** 2)), RESOLUTION**2)
        self._variances = np.full(len(families), start)
        self._scales = np.ones(len(data))
        self._channels = start * np.eye(data.shape[1])
        self._relative = 0.1 * start
        self._is_white = True

    def estimate(self) -> tuple[Array, Array]:
        _, _, root, mean = self._solve()
        return mean[: self._free], root[: self._free] @ root[: self._free].T

    def typical_noise(self) -> float:
        variances = np.outer(self._scales, np.diag(self._channels)) + self._relative * self._squares
        return float(np.sqrt(np.median(variances[self._made])))

    def improve(self) -> None:
        whitener, design, root, mean = self._solve()
        patterns, channels = self._data.shape
        residual = (whitener @ self._data[:, :, None])[..., 0] - (design @ mean).reshape(
            patterns, -1
        )
        pull = np.einsum("pij,pi->pj", whitener, residual)
        explained = whitener.mT @ (design @ root).reshape(patterns, channels, -1)
        expected = whitener.mT @ whitener - explained @ explained.mT
        found = pull[:, :, None] * pull[:, None]

        # Each variance is multiplied by the squares found over those expected.
        random = slice(self._free, None)
        determined = 1 - (root[random] ** 2).sum(axis=1) / self._variances[self._family]
        size = np.bincount(self._family, mean[random] ** 2) + 0.1 * self._variances
        size /= np.maximum(np.bincount(self._family, determined), 0) + 0.1
        self._variances = np.clip(size, RESOLUTION**2, _LARGEST_GAIN_ERROR**2)
        got, due = (np.einsum("pii,pi->", t, self._squares) for t in (found, expected))
        self._relative = min(self._relative * got / due, _LARGEST_GAIN_ERROR**2)

        C, scales = self._channels, self._scales
        got, due = (scales * np.einsum("pij,ij->p", t, C) for t in (found, expected))
        active = self._made.any(axis=1)
        level = got.sum() / due.sum()
        departure = np.tensordot(scales, found / level - expected, 1)
        moved = C + C @ departure @ C / active.sum()
        seen = self._made.any(axis=0)
        white = seen.sum() / np.trace(np.linalg.inv(moved[np.ix_(seen, seen)]))
        share = seen.sum() / (seen.sum() + 2 * active.sum())
        if self._is_white:  # C has so many entries that it stays white until chance is ruled out.
            chance = np.einsum("pii->p", expected) ** 2 + (expected**2).sum(axis=(1, 2))
            self._is_white = (departure**2).sum() < 2.5 * scales**2 @ chance
        if self._is_white:
            share, white = 1.0, C[0, 0]
        scales = (scales * got / level + _SCALE_SHRINKAGE) / (due + _SCALE_SHRINKAGE)
        typical = np.median(scales[active])
        self._scales = scales / typical
        self._channels = level * typical * ((1 - share) * moved + share * white * np.eye(channels))
        self._channels += RESOLUTION**2 * np.eye(channels)

    def _solve(self) -> tuple[Array, Array, Array, Array]:
        """The patterns' whiteners, the whitened design, the values' covariance root and mean."""
        identity, keep = np.eye(len(self._channels)), self._projectors
        noise = self._scales[:, None, None] * self._channels
        noise = noise + self._relative * self._squares[:, :, None] * identity
        noise = keep @ noise @ keep + noise[:, :1, :1] * (identity - keep)
        whitener = np.asarray(np.linalg.solve(np.linalg.cholesky(noise), keep), dtype=float)
        design = (whitener @ self._design).reshape(self._data.size, -1)
        precision = design.T @ design
        diagonal = np.append(np.zeros(self._free), 1 / self._variances[self._family])
        precision[np.diag_indices_from(precision)] += diagonal + 1e-13 * precision.diagonal()
        root = lapack.dtrtri(np.linalg.cholesky(precision), lower=True)[0].T
        mean = root @ ((whitener @ self._data[:, :, None]).ravel() @ design @ root)
        return whitener, design, root, mean

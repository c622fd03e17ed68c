"""The map from the channels in use to data with unit noise."""

import numpy as np

from splitmc._types import Array
from splitmc.errors import InputError
from splitmc.models.meg.covariances import checked_covariance
from splitmc.models.meg.inputs import ELECTRODES, Channels, Covariance, Response
from splitmc.models.meg.matching import Match

_ROUNDING = 1e-7  # eigenvalues of single-precision data, as a share of the largest
_CLIFF = 50


def whitener(
    response: Response, cov: Covariance, used: Match, rank: int | None, corrected: bool = True
) -> tuple[Array, Array, list[str]]:
    """W, with W C Wᵀ = I for the covariance C of single trials; the way back; and notes.

    W removes the projections' patterns, so it applies to the data and the lead field alike. All
    sensor types are whitened together, since Maxwell filtering leaves them one common subspace.
    """
    where = cov.channels.where
    matrix = cov.matrix[np.ix_(used.cov, used.cov)]
    diagonal = np.count_nonzero(matrix) == np.count_nonzero(np.diag(matrix))
    channels = response.channels
    kinds = None if channels.kinds is None else np.array(channels.kinds)[used.data]
    referenced = ELECTRODES if corrected else ("eeg",) * (kinds is not None)
    projector = _projector(channels, cov.channels, used, referenced)
    matrix, spread, notes = checked_covariance(matrix, projector, used, where)
    matrix = projector @ matrix @ projector.T
    found = _rank(np.linalg.eigvalsh(matrix / np.outer(spread, spread))[::-1])
    if not found:
        raise InputError(f"The projections leave nothing of {where}. Use more channels.")

    scale = _scale_by_kind(spread, kinds)
    matrix, data = matrix / np.outer(scale, scale), projector @ response.data[used.data]
    data /= scale[:, None]
    variances, axes = _principal_axes(matrix)
    span = _span(data)
    if span is not None and span.shape[1] < found and (rank is None or rank <= span.shape[1]):
        notes.append(
            f"The data have rank {span.shape[1]} and {where} has {found}, so the lower is used. "
            "That is right if the covariance was regularised. If it was not filtered as the data "
            "were, estimate it again."
        )
        variances, axes = _principal_axes(span.T @ matrix @ span)
        axes, found = span @ axes, _rank(variances)

    if rank is None:
        rank = found
        notes += _check_range(data, axes[:, :found], response, where, diagonal)
    elif rank > len(variances) or variances[rank - 1] <= 1e-12 * variances[0]:
        raise InputError(f"{where} has rank {found}, so --rank {rank} is too high. Leave it out.")
    elif rank > found:
        notes.append(f"--rank {rank} is above the rank found, {found}, and may amplify rounding.")
    elif rank < found and corrected and (diagonal or _drops_channels(axes[:, :found], rank)):
        notes.append(
            f"--rank {rank} is not applied, and the rank is {found}: {where} takes channels as "
            "independent, so a lower rank would only drop some of them. Give a full covariance."
        )
        rank = found
    axes, roots = axes[:, :rank], np.sqrt(variances[:rank])
    return (axes / roots).T / scale @ projector, scale[:, None] * axes * roots, notes


def _principal_axes(covariance: Array) -> tuple[Array, Array]:
    """The variances, the largest first, and their axes as columns."""
    variances, axes = np.linalg.eigh(covariance)
    return variances[::-1], axes[:, ::-1]


def _drops_channels(axes: Array, rank: int) -> bool:
    """Whether the first `rank` axes lose a channel that all of them hold."""
    return bool(
        np.any(np.sum(axes[:, :rank] ** 2, axis=1) < 1e-8 * np.sum(axes**2, axis=1) - 1e-16)
    )


def _projector(data: Channels, cov: Channels, used: Match, referenced: tuple[str, ...]) -> Array:
    """Removes both files' projections, and the mean of each type that has a reference."""
    parts = [np.empty((len(used.data), 0))]
    for one, rows in ((data, used.data), (cov, used.cov)):
        if one.projections is not None:
            parts.append(one.projections[rows])
    parts += [(np.array(used.kinds) == kind)[:, None].astype(np.float64) for kind in referenced]
    patterns = np.hstack(parts)
    norms = np.linalg.norm(patterns, axis=0)
    patterns = patterns[:, norms > 0] / norms[norms > 0]
    # In this form, sensors that share no pattern stay exactly apart, whatever their units.
    kept: list[Array] = []
    for pattern in patterns.T:
        for other in kept * 2:
            pattern = pattern - (other @ pattern) * other
        if (size := np.linalg.norm(pattern)) > 1e-2:
            kept.append(pattern / size)
    return np.eye(len(patterns)) - sum(np.outer(pattern, pattern) for pattern in kept)


def _scale_by_kind(spread: Array, kinds: np.ndarray | None) -> Array:
    """One scale for each type of sensor, which keeps a projection within a type orthogonal.

    Unknown types are told apart by the gaps between their noise levels.
    """
    if kinds is None:
        levels = np.sort(spread)
        kinds = np.searchsorted(levels[1:][levels[1:] > 5 * levels[:-1]], spread, side="right")
    index = np.unique(kinds, return_inverse=True)[1]
    return np.sqrt(np.bincount(index, spread**2) / np.bincount(index))[index]


def _rank(values: np.ndarray) -> int:
    """Count falling eigenvalues down to a cliff, or else down to rounding."""
    if values[0] < 1e-12:
        return 0
    rank = int(np.sum(values > _ROUNDING * values[0]))
    below = values[1:rank]
    cliffs = 1 + np.flatnonzero((values[: rank - 1] > _CLIFF * below) & (below < 1e-4 * values[0]))
    # A few strong artefacts also end in a cliff.
    return int(min(cliffs[cliffs > len(values) / 10], default=rank))


def _span(data: Array) -> Array | None:
    """A basis of the subspace that the samples are confined to, where they clearly are.

    A filter in time also lowers the rank, but then half the samples span less than all of them.
    """
    ranks = []
    for part in (data[:, : data.shape[1] // 2], data):
        if min(part.shape) < 40:
            return None
        basis, values, _ = np.linalg.svd(part, full_matrices=False)
        cliffs = 1 + np.flatnonzero(values[:-1] > 300 * values[1:])
        ranks.append(int(min(cliffs[cliffs >= 30], default=0)))
    return basis[:, : ranks[1]] if ranks[0] == ranks[1] > 0 else None


def _check_range(
    data: Array, axes: Array, response: Response, where: str, diagonal: bool
) -> list[str]:
    """Compare the covariance's range, which `axes` span, with the data."""
    count, rank = axes.shape
    outside = np.sum((data - axes @ (axes.T @ data)) ** 2) / max(np.sum(data**2), 1e-300)
    if outside > 0.05:
        cause = (
            f"{where} is not positive definite: it has rank {rank} for {count} channels, and "
            f"{outside:.0%} of the data's power lies where it has no noise"
        )
        remedy = "Estimate it from more samples, processed as the data were"
        if rank < 0.15 * count:
            raise InputError(f"{cause}. {remedy}, or accept the loss with --rank {rank}.")
        return [f"{cause}. That part is left out. {remedy}."]
    eeg = (response.channels.kinds or []).count("eeg")
    if response.maxwell_filtered and rank > 100 + eeg:
        remedy = "If it was regularised, give the true rank with --rank."
        if diagonal:
            remedy = "It is diagonal, so estimate a full one from the filtered recording."
        return [f"The data were Maxwell filtered, yet {where} has rank {rank}. {remedy}"]
    return []

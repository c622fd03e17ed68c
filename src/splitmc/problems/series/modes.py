"""The noise of each channel and the shapes in time, both from the frames themselves."""

from dataclasses import dataclass

import numpy as np

from splitmc._types import Array, Mask

_FEWEST_FRAMES = 12
_ABOVE_NOISE = 1.2  # times the largest singular value that noise alone gives
_ROUNDS = 4


def channel_noise(frames: Array) -> Array | None:
    """The standard deviation in each column that no other shares. None for too few rows.

    It starts from second differences in time, and goes on with what the principal components leave.
    """
    count, channels = frames.shape
    if count < _FEWEST_FRAMES:
        return None
    frames = frames - frames.mean(axis=0)
    least = 1e-16 * np.mean(frames**2) + 1e-300
    variances = np.mean(np.diff(frames, 2, axis=0) ** 2, axis=0) / 6
    for _ in range(_ROUNDS):
        # Few frames cannot tell the channels apart.
        pooled = 5 / (count + 5) * np.median(variances) if count < 200 else 0.0
        variances = np.maximum(variances + pooled, max(least, 1e-4 * np.median(variances)))
        white = frames / np.sqrt(variances)
        left, sizes, right = (part[: min(count // 4, channels // 2)] for part in _principal(white))
        rest = white - left.T * sizes @ right
        own = np.maximum(1 - (right**2).sum(axis=0), 0.3)
        variances *= (rest**2).sum(axis=0) / (count - 1 - len(sizes)) / own
    return np.sqrt(np.maximum(variances, max(least, 1e-4 * np.median(variances))))


@dataclass(frozen=True, eq=False)
class Modes:
    """frames = their mean + weights @ data + rest, for orthonormal columns of `weights`.

    Attributes:
        changes: (frame, mode + 1), the `contrasts` of each frame less the reference.
        rest: The covariance of what is left of a frame.
        stand_out: Whether any mode is larger than noise would make it.
    """

    weights: Array
    changes: Array
    data: Array
    rest: Array
    stand_out: bool


def contrasts(along: Array, squares: Array | float) -> Array:
    """Of sums of frames with squared lengths: their parts `along` the modes, and the rest."""
    left = np.maximum(squares - (along**2).sum(axis=-1), 0)
    return np.concatenate([along, np.sqrt(left)[..., None]], axis=-1)


def modes_of(frames: Array, reference: Mask | None = None) -> Modes:
    """For rows with white noise of variance 1.

    Args:
        reference: The frames whose mean is the reference. So its noise, which all changes share,
            needs no term of its own. Without it, the rows are changes from a known state.
    """
    count, size = frames.shape
    frames = frames if reference is None else frames - frames.mean(axis=0)
    weights = _principal(frames)[0].T
    rest = frames - weights @ (weights.T @ frames)
    # A brief event drowns among many frames, but not among those in which it happens.
    loud = (rest**2).sum(axis=1) > size + 6 * np.sqrt(2 * size)
    if loud.any():
        events = np.zeros((count, len(brief := _principal(rest[loud])[0])))
        events[loud] = brief.T
        weights = np.linalg.qr(np.hstack([weights, events]))[0]
    if not (stand_out := bool(weights.shape[1])):
        weights = np.full((count, 1), count**-0.5)
    data = weights.T @ frames
    rest = frames - weights @ data
    changes = contrasts(weights, 1.0)
    if reference is not None:
        squares = 1 + (1 - 2.0 * reference) / reference.sum()
        changes = contrasts(weights - weights[reference].mean(axis=0), squares)
    return Modes(weights, changes, data, rest.T @ rest / max(count - len(data), 1), stand_out)


def _principal(white: Array) -> tuple[Array, Array, Array]:
    """The left vectors as rows, the singular values and the right vectors that pass the noise."""
    left, sizes, right = np.linalg.svd(white, full_matrices=False)
    keep = sizes > _ABOVE_NOISE * np.sqrt(white.shape).sum()
    return left.T[keep], sizes[keep], right[keep]

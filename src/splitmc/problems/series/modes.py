"""The noise of each channel and the shapes in time, both from the frames themselves."""

from dataclasses import dataclass

import numpy as np

from splitmc._types import Array

_FEWEST_FRAMES = 12
_ABOVE_NOISE = 1.2  # times the largest singular value that noise alone gives
_ROUNDS = 4


def channel_noise(frames: Array) -> Array | None:
    """The standard deviation in each column that no other shares. None for too few rows.

    It starts from second differences in time, and goes on with what the principal components leave.
    """
    count = len(frames)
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
        left, sizes, right = (part[: min(frames.shape) // 4] for part in _principal(white))
        rest = white - left.T * sizes @ right
        own = np.maximum(1 - (right**2).sum(axis=0), 0.3)
        variances *= (rest**2).sum(axis=0) / (count - 1 - len(sizes)) / own
    return np.sqrt(np.maximum(variances, max(least, 1e-4 * np.median(variances))))


@dataclass(frozen=True, eq=False)
class Modes:
    """frames = weights @ data + rest, for orthonormal columns of `weights`.

    Attributes:
        noise: The variance of the noise in each row of `data`.
        rest: The covariance of what is left of a frame.
        stand_out: Whether any mode is larger than noise would make it.
    """

    weights: Array
    data: Array
    noise: Array
    rest: Array
    stand_out: bool

    def contrasts(self, along: Array, squares: Array | float) -> Array:
        """A last column for the rest, for sums of frames with these modes and squared lengths."""
        left = np.maximum(squares - (along**2).sum(axis=-1), 0)
        return np.concatenate([along, np.sqrt(left)[..., None]], axis=-1)


def modes_of(changes: Array, reference_noise: float) -> Modes:
    """For rows with white noise of variance 1, less a reference with `reference_noise`."""
    count, size = changes.shape
    weights = _principal(changes)[0].T
    rest = changes - weights @ (weights.T @ changes)
    # A brief event drowns among many frames, but not among those in which it happens.
    loud = (rest**2).sum(axis=1) > size + 6 * np.sqrt(2 * size)
    if loud.any():
        events = np.zeros((count, len(brief := _principal(rest[loud])[0])))
        events[loud] = brief.T
        weights = np.linalg.qr(np.hstack([weights, events]))[0]
    if not (stand_out := bool(weights.shape[1])):
        weights = np.full((count, 1), count**-0.5)
    data = weights.T @ changes
    rest = changes - weights @ data
    noise = 1 + reference_noise * weights.sum(axis=0) ** 2
    return Modes(weights, data, noise, rest.T @ rest / max(count - len(data), 1), stand_out)


def _principal(white: Array) -> tuple[Array, Array, Array]:
    """The left vectors as rows, the singular values and the right vectors that pass the noise."""
    left, sizes, right = np.linalg.svd(white, full_matrices=False)
    keep = sizes > _ABOVE_NOISE * np.sqrt(white.shape).sum()
    return left.T[keep], sizes[keep], right[keep]

"""The mean and the spread of every frame, kept as weights of the modes' images."""

from collections.abc import Sequence

import numpy as np

from splitmc._types import Indices
from splitmc.models.eit.geometry.tank import AnyTank, Recording, Tank
from splitmc.models.eit.recording.breathing import find_breaths, is_breathing
from splitmc.models.eit.recording.fitting import Fitted
from splitmc.problems.layout import Entries
from splitmc.problems.series.modes import Modes


class FrameMoments:
    """The frames, their global curve, and its breaths.

    Args:
        numbers: The place of each used frame in the recording.

    Attributes:
        weights: (used frame, mode).
        peak: Which of them changed most.
    """

    def __init__(self, fitted: Fitted, modes: Modes, numbers: Indices) -> None:
        self._numbers, self.weights = numbers, modes.changes[: len(numbers)]
        rows = np.vstack([fitted.pixels, fitted.pixels.mean(axis=0)])
        means, stds = fitted.posterior.moments(rows)
        self._means, self._stds = means[:, :-1], stds[:, :-1]
        self._curve = self.weights @ means[:, -1]
        self._band = np.sqrt(self.weights**2 @ stds[:, -1] ** 2)
        self.peak = int(np.sum(self.weights @ (means @ means.T) * self.weights, axis=1).argmax())

    def breaths(self, tank: AnyTank) -> Indices:
        """Where the set-up does not say what the subject is, they must look like breathing."""
        if tank.subject == "tank" or (not tank.subject and isinstance(tank, Tank) and tank.depth):
            return np.empty((0, 3), int)
        breaths = find_breaths(-self._curve, self._numbers)
        images = (self.weights[breaths[:, 1]] - self.weights[breaths[:, 0]]) @ self._means
        return breaths if tank.subject or is_breathing(images) else breaths[:0]

    def constants(self, frames: Sequence[Recording]) -> Entries:
        def by_frame(values: np.ndarray, fill: float) -> np.ndarray:
            whole = np.full((len(frames), *values.shape[1:]), fill, values.dtype)
            whole[self._numbers] = values
            return whole

        times = np.array([frame.time for frame in frames], dtype=float)
        timed = np.all(np.diff(times) > 0) and not np.isnan(times[0])
        return {
            "frame_used": (("frame",), by_frame(np.ones(len(self.weights), np.int8), 0)),
            "frame_weights": (("frame", "mode"), by_frame(self.weights.astype(np.float32), 0)),
            "mode_mean": (("mode", "pixel"), self._means.astype(np.float32)),
            "mode_std": (("mode", "pixel"), self._stds.astype(np.float32)),
            "global_mean": (("frame",), by_frame(self._curve, np.nan)),
            "global_std": (("frame",), by_frame(self._band, np.nan)),
            "peak_frame": ((), self._numbers[self.peak]),
            **({"time": (("frame",), times)} if timed else {}),
        }

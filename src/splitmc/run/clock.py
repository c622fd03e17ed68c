"""How a time limit is shared among the set-up, the warm-up, the draws and the finish."""

import math
import time
from dataclasses import dataclass

SET_UP_SHARE = 0.3
WARM_UP_SHARE = 0.4
_LEAST_SAMPLING_SHARE = 0.25


@dataclass
class Clock:
    """The time of one sitting.

    Attributes:
        began: Its start, by `time.monotonic()`.
        limit: The seconds that it may take.
        closing: The seconds that the finish takes, however few the draws.
        per_value: What each number in the posterior adds to those.
        cut_off: When a set-up is given up, by `time.monotonic()`: the end of a command's time.
    """

    began: float
    limit: float = math.inf
    closing: float = 0.0
    per_value: float = 0.0
    cut_off: float = math.inf
    _sampling: float | None = None

    @property
    def timed(self) -> bool:
        return self.limit < math.inf

    def elapsed(self) -> float:
        return time.monotonic() - self.began

    def set_up_deadline(self, share: float = 1.0) -> float | None:
        return self.began + share * SET_UP_SHARE * self.limit if self.timed else None

    def start_sampling(self) -> None:
        self._sampling = self.elapsed()

    def left(self, values: int) -> float:
        """The seconds left for sampling, with that many numbers to finish afterwards."""
        return self._stop(values) - self.elapsed()

    def warm_up_left(self) -> float:
        start = self._sampling or 0.0
        return start + WARM_UP_SHARE * (self._stop(0) - start) - self.elapsed()

    def _stop(self, values: int) -> float:
        # A limit too short for the finish is overrun a little, and not spent on no draws at all.
        start = self._sampling or 0.0
        stop = max(self.limit - self.closing, start + _LEAST_SAMPLING_SHARE * (self.limit - start))
        return stop - self.per_value * values

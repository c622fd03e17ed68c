"""What goes to a worker, and what comes back."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import numpy as np

from splitmc.run.clock import Clock
from splitmc.run.record.record import Chain, Record
from splitmc.samplers.kernel import Kernel, Variables

K = TypeVar("K", bound=Kernel)

_FEWEST_DRAWS = 4
"""A time limit never ends a run before every chain has these."""


@dataclass(frozen=True)
class Cargo(Generic[K]):
    """All that travels to a worker, once."""

    kernel: K
    fields: Callable[[Variables], Variables]
    summary_only: tuple[str, ...]
    unordered: tuple[str, ...] = ()
    averaged: tuple[str, ...] = ()


@dataclass
class Piece:
    """What comes back from a worker. After an `error`, it holds all that went before."""

    chain: Chain
    rows: dict[str, np.ndarray] = field(default_factory=dict)
    seconds: float = 0.0
    error: BaseException | None = None


Task = Callable[[Cargo[Any]], Piece]


class Plan:
    """Hands out a run's tasks, each with a key, and takes their pieces."""

    def __init__(self, record: Record, clock: Clock) -> None:
        self._record, self._clock = record, clock
        self._margin = 0.0  # the seconds of a task that the clock cannot cut short

    def late(self, margin: float) -> bool:
        clock = self._clock
        return clock.timed and clock.left(self._record.stored_values()) <= margin

    def stop(self) -> int:
        """The draws that each chain should reach, as things stand."""
        draws = self._record.options.draws
        return min(draws, _FEWEST_DRAWS) if self.late(self._margin) else draws

    def take(self, width: int) -> tuple[Hashable, Task] | None:
        """The next task, if there is one now, where `width` of them can run at once."""
        raise NotImplementedError

    def join(self, key: Any, piece: Piece) -> None:
        raise NotImplementedError

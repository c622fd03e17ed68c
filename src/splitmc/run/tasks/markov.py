"""The order and the lengths of the segments of Markov chains."""

import math
from collections.abc import Hashable
from typing import Any

from splitmc.run.clock import Clock
from splitmc.run.record.record import Record
from splitmc.run.tasks.base import Piece, Plan
from splitmc.run.tasks.segment import Segment

_SHORTEST, _LONGEST = 0.05, 3.0
"""The seconds of a segment. The longest is what a dead worker or a Ctrl-C costs."""

_FEWEST_STEPS = 16
"""However quick the model, an early segment adds only these or half of a chain."""


class MarkovPlan(Plan):
    """Markov chains in step: the one that lags most goes next."""

    def __init__(self, record: Record, clock: Clock) -> None:
        super().__init__(record, clock)
        self._out: dict[int, float] = {}
        self._spent = [0.0] * len(record.chains)
        self._pace = [0.0] * len(record.chains)

    def take(self, width: int) -> tuple[Hashable, Segment] | None:
        record, clock, stop = self._record, self._clock, self.stop()
        chains, options = record.chains, record.options
        ready = [i for i, chain in enumerate(chains) if i not in self._out and chain.draws < stop]
        if not ready:
            return None
        index = min(ready, key=lambda i: (chains[i].share, chains[i].draws))
        chain = chains[index]
        seconds, allowance = min(self._spent[index], _LONGEST), math.inf
        waiting = [i for i in ready if i != index]
        if waiting and len(ready) + len(self._out) > width > 1:
            # For the workers to end together, no chain may wait until it alone is left to do.
            needs = [self._need(i, stop) for i in range(len(chains))]
            slack = sum(needs) / width - max(needs[i] for i in waiting)
            seconds = min(seconds, max(slack, 4 * _SHORTEST))
        if clock.timed:
            turns = max(len(chains) / width, 1)
            seconds = min(seconds, clock.left(record.stored_values()) / turns / 3)
            if chain.share < 1:
                allowance = clock.warm_up_left() / turns
                seconds = min(seconds, allowance / 4)
        self._out[index] = clock.elapsed()
        made, young = chain.warmed + chain.draws, self._spent[index] < 4 * _SHORTEST
        start = options.init  # one point for all chains, or a row for each
        if start is not None and start.ndim == 2 and len(start) == len(chains):
            start = start[index]
        return index, Segment(
            chain=chain,
            start=start,
            warmup=options.warmup,
            stop=stop,
            steps=max(_FEWEST_STEPS, made // 2) if young else options.warmup + stop,
            seconds=max(seconds, _SHORTEST),
            allowance=allowance,
            thinning=record.thinning,
        )

    def join(self, index: Any, piece: Piece) -> None:
        record, new = self._record, piece.chain
        old = record.chains[index]
        if new.state and old.state:
            state = {k: old.state.get(k) if v is None else v for k, v in new.state.items()}
            new = new._replace(state=state)
        record.store.append(index, piece.rows)
        record.chains[index] = new
        del self._out[index]
        self._spent[index] += piece.seconds
        self._pace[index] = piece.seconds / max(new.warmed + new.draws - old.warmed - old.draws, 1)

    def _need(self, index: int, stop: int) -> float:
        """The seconds that a chain still needs, at its latest pace."""
        chain, now = self._record.chains[index], self._clock.elapsed()
        steps = stop - chain.draws + (1 - chain.share) * self._record.options.warmup
        return max(steps * self._pace[index] - (now - self._out.get(index, now)), 0)

"""Which task comes next, and how its piece joins the record."""

import math
from collections.abc import Hashable
from typing import Any

from splitmc.run import moments
from splitmc.run.clock import Clock
from splitmc.run.record import Record
from splitmc.run.segments import Block, Piece, Segment, block_around

_SHORTEST, _LONGEST = 0.05, 3.0
"""The seconds of a segment. The longest is what a dead worker or a Ctrl-C costs."""

_FEWEST_STEPS = 16
"""However quick the model, an early segment adds only these or half of a chain."""

_FEWEST_DRAWS = 4
"""A time limit never ends a run before every chain has these."""


class Segments:
    """Markov chains in step: the one that lags most goes next."""

    def __init__(self, record: Record, clock: Clock) -> None:
        self._record, self._clock = record, clock
        self._out: dict[int, float] = {}
        self._spent = [0.0] * len(record.chains)
        self._pace = [0.0] * len(record.chains)

    def stop(self) -> int:
        """The draws that each chain should reach, as things stand."""
        record = self._record
        late = self._clock.timed and self._clock.left(record.stored_values()) <= 0
        return min(record.goal.draws, _FEWEST_DRAWS) if late else record.goal.draws

    def take(self, width: int) -> tuple[Hashable, Segment] | None:
        record, clock, stop = self._record, self._clock, self.stop()
        chains, settings = record.chains, record.settings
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
        return index, Segment(
            chain=chain,
            start=settings.start_of(index),
            warmup=settings.warmup,
            stop=stop,
            steps=max(_FEWEST_STEPS, made // 2) if young else settings.warmup + stop,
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
        steps = stop - chain.draws + (1 - chain.share) * self._record.settings.warmup
        return max(steps * self._pace[index] - (now - self._out.get(index, now)), 0)


class Blocks:
    """Independent draws. Blocks may come back in any order, and join in theirs."""

    def __init__(self, record: Record, clock: Clock, block_size: int) -> None:
        self._record, self._clock, self._block_size = record, clock, block_size
        self._issued = [chain.draws for chain in record.chains]
        self._early: dict[tuple[int, int], Piece] = {}
        self._seconds = 0.0

    def stop(self) -> int:
        record = self._record
        late = self._clock.timed and self._clock.left(record.stored_values()) <= self._seconds
        return min(record.goal.draws, _FEWEST_DRAWS) if late else record.goal.draws

    def take(self, width: int) -> tuple[Hashable, Block] | None:
        record, first = self._record, min(self._issued)
        if first >= self.stop() or len(self._early) >= width:
            return None
        index = self._issued.index(first)
        span = block_around(first, self._block_size)
        wanted = range(first, min(span.stop, record.goal.draws))
        self._issued[index] = wanted.stop
        return (index, first), Block(record.settings.seed, index, span, wanted, record.thinning)

    def join(self, key: Any, piece: Piece) -> None:
        record, index = self._record, key[0]
        self._early[key], self._seconds = piece, piece.seconds
        while ready := self._early.pop((index, record.chains[index].draws), None):
            old, new = record.chains[index], ready.chain
            sums = {k: moments.merged(old.moments.get(k), v) for k, v in new.moments.items()}
            record.store.append(index, ready.rows)
            record.chains[index] = old._replace(draws=new.draws, moments=sums)

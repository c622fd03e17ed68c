"""Independent draws, made in blocks."""

import time
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from splitmc.run.clock import Clock
from splitmc.run.record import moments, tracks
from splitmc.run.record.record import Chain, Record
from splitmc.run.record.tracks import Thinning
from splitmc.run.tasks.base import Cargo, Piece, Plan
from splitmc.samplers.kernel import IndependentKernel


@dataclass(frozen=True)
class DrawBlock:
    """The draws `wanted` out of the block `span` of a chain of independent draws."""

    seed: int
    index: int
    span: range
    wanted: range
    thinning: Thinning

    def __call__(self, cargo: Cargo[IndependentKernel]) -> Piece:
        began = time.perf_counter()
        span, wanted = self.span, self.wanted
        stream = np.random.SeedSequence(self.seed, spawn_key=(self.index, span.start))
        block = cargo.kernel.block(np.random.default_rng(stream), len(span))
        variables = block if isinstance(block, dict) else {"x": block}
        part = slice(wanted.start - span.start, wanted.stop - span.start)
        fields = {name: value[part] for name, value in cargo.fields(variables).items()}
        variables = {name: value[part] for name, value in variables.items()}
        values = tracks.by_track(fields, variables, cargo.summary_only, {})
        sizes = {track: size // len(wanted) for track, size in tracks.sizes(values).items()}
        rows = {}
        for track, columns in values.items():
            draws = np.array([d for d in wanted if self.thinning.keeps(track, sizes, d)], int)
            picks = draws - wanted.start if len(draws) < len(wanted) else slice(None)
            rows[track] = tracks.records(draws, {k: v[picks] for k, v in columns.items()})
        sums = {name: moments.of_block(value) for name, value in fields.items()}
        chain = Chain(None, {}, 0, 1.0, wanted.stop, sums, {})
        return Piece(chain, rows, time.perf_counter() - began)


class IndependentPlan(Plan):
    """Blocks may come back in any order, and join in theirs."""

    def __init__(self, record: Record, clock: Clock, block_size: int) -> None:
        super().__init__(record, clock)
        self._block_size = block_size
        self._issued = [chain.draws for chain in record.chains]
        self._early: dict[tuple[int, int], Piece] = {}

    def take(self, width: int) -> tuple[Hashable, DrawBlock] | None:
        record, first = self._record, min(self._issued)
        if first >= self.stop() or len(self._early) >= width:
            return None
        index = self._issued.index(first)
        span = _block_around(first, self._block_size)
        wanted = range(first, min(span.stop, record.options.draws))
        self._issued[index] = wanted.stop
        return (index, first), DrawBlock(record.options.seed, index, span, wanted, record.thinning)

    def join(self, key: Any, piece: Piece) -> None:
        record, index = self._record, key[0]
        self._early[key], self._margin = piece, piece.seconds
        while ready := self._early.pop((index, record.chains[index].draws), None):
            old, new = record.chains[index], ready.chain
            sums = {k: moments.merged(old.moments.get(k), v) for k, v in new.moments.items()}
            record.store.append(index, ready.rows)
            record.chains[index] = old._replace(draws=new.draws, moments=sums)


def _block_around(draw: int, block_size: int) -> range:
    """The block that holds a draw.

    Blocks grow to `block_size`, by a rule that ignores the total. So a short run wastes little, and
    a longer one begins with the same draws.
    """
    start = 0
    while (size := min(max(32, start // 4), block_size)) < block_size:
        if draw < start + size:
            return range(start, start + size)
        start += size
    start += (draw - start) // size * size
    return range(start, start + size)

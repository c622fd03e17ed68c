"""What a worker does: a stretch of one chain, or one block of independent draws.

Both are functions of their arguments alone. Where a segment ends has no bearing on the draws.
"""

import math
import time
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from splitmc._types import Array
from splitmc.run import moments, tracks
from splitmc.run.moments import Moments
from splitmc.run.tracks import Thinning
from splitmc.samplers.kernel import State

_SEGMENT_BYTES = 2**24
_LARGEST_LEAP = 0.3
_RECORD_OVERHEAD = 500  # of a draw that waits in Python objects


@dataclass(frozen=True)
class Cargo:
    """All that travels to a worker, once."""

    kernel: Any
    fields: Any
    summary_only: tuple[str, ...]

    def fields_of(self, variables: dict[str, Array]) -> dict[str, Array]:
        return self.fields(variables) if self.fields else variables


class Chain(NamedTuple):
    """How far a chain has come. Never changed in place, so any one can be saved at leisure.

    Attributes:
        state: The kernel's, or None before the first step.
        rng: The state of its random stream.
        warmed: The warm-up steps that it has made.
        share: The share of the warm-up that is done.
        draws: The draws that it has made, stored or not.
        moments: Those of each field, over all its draws.
        totals: How often each true-or-false statistic was true.
    """

    state: State | None
    rng: dict[str, Any]
    warmed: int
    share: float
    draws: int
    moments: dict[str, Moments]
    totals: dict[str, int]


@dataclass
class Piece:
    """What comes back from a worker. After an `error`, it holds all that went before."""

    chain: Chain
    rows: dict[str, np.ndarray] = field(default_factory=dict)
    seconds: float = 0.0
    error: BaseException | None = None


def new_chain(seed: int, index: int, warmup: int) -> Chain:
    stream = np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(index,)))
    return Chain(None, dict(stream.state), 0, 0.0 if warmup else 1.0, 0, {}, {})


@dataclass(frozen=True)
class Segment:
    """Steps of a Markov chain, for `seconds`, for `steps`, or until it has `stop` draws.

    `allowance` is the time that is left for this chain's warm-up.
    """

    chain: Chain
    start: Array | None
    warmup: int
    stop: int
    steps: int
    seconds: float
    allowance: float
    thinning: Thinning

    def __call__(self, cargo: Cargo) -> Piece:
        began = time.perf_counter()
        chain, error = self.chain, None
        rng = np.random.Generator(np.random.PCG64(0))
        rng.bit_generator.state = chain.rng
        kept = _Kept(self.thinning)
        try:
            if chain.state is None:
                state = _settled(cargo.kernel.init(rng, self.start))
                chain = chain._replace(state=state, rng=dict(rng.bit_generator.state))
            started = time.perf_counter()
            for _ in range(self.steps):
                if chain.draws >= self.stop or kept.bytes >= _SEGMENT_BYTES:
                    break
                if chain.share < 1:
                    chain = self._warm(cargo, chain, rng, started)
                else:
                    chain = _draw(cargo, chain, rng, kept)
                if time.perf_counter() - began >= self.seconds:
                    break
        except (Exception, KeyboardInterrupt) as caught:
            error = caught
        if chain.state and (old := self.chain.state):
            # None stands for an entry that the driver has already, such as a large metric.
            news = {k: None if v is old.get(k) else v for k, v in chain.state.items()}
            chain = chain._replace(state=news)
        return Piece(chain, kept.rows(chain.draws), time.perf_counter() - began, error)

    def _warm(self, cargo: Cargo, chain: Chain, rng: np.random.Generator, began: float) -> Chain:
        state = _settled(cargo.kernel.step(chain.state, rng, chain.share)[0])
        warmed = chain.warmed + 1
        share = max(chain.share, warmed / self.warmup)
        if self.allowance < math.inf:
            used = (time.perf_counter() - began) / max(self.allowance, 1e-9)
            if self.allowance > self.seconds:  # One slow step, such as a first, must not end it.
                used = min(used, _LARGEST_LEAP)
            share = max(share, self.chain.share + (1 - self.chain.share) * used)
        return Chain(state, dict(rng.bit_generator.state), warmed, min(share, 1.0), 0, {}, {})


class _Kept:
    """The draws of a segment that go to the tracks."""

    def __init__(self, thinning: Thinning) -> None:
        self.bytes = 0
        self._thinning = thinning
        self._sizes: dict[str, int] = {}
        self._draws: dict[str, list[tuple[int, tracks.Values]]] = {}

    def offer(self, draw: int, values: dict[str, tracks.Values]) -> None:
        self._sizes = self._sizes or _sizes(values)
        for track, entries in values.items():
            if self._thinning.keeps(track, self._sizes, draw):
                self._draws.setdefault(track, []).append((draw, entries))
                self.bytes += self._sizes[track] + _RECORD_OVERHEAD

    def rows(self, stop: int) -> dict[str, np.ndarray]:
        rows = {}
        for track, offered in self._draws.items():
            if whole := {draw: entries for draw, entries in offered if draw < stop}:
                columns = {k: np.array([e[k] for e in whole.values()]) for k in offered[0][1]}
                rows[track] = tracks.records(list(whole), columns)
        return rows


def _draw(cargo: Cargo, chain: Chain, rng: np.random.Generator, kept: _Kept) -> Chain:
    state, stats = cargo.kernel.step(chain.state, rng, None)
    state = _settled(state)
    variables = cargo.kernel.variables(state, rng)
    # One draw at a time: a product over several would round by how many there are.
    batch = cargo.fields_of({name: value[None] for name, value in variables.items()})
    fields = {name: value[0] for name, value in batch.items()}
    kept.offer(chain.draws, tracks.by_track(fields, variables["x"], cargo.summary_only, stats))
    with np.errstate(all="ignore"):
        sums = {name: moments.with_draw(chain.moments.get(name), v) for name, v in fields.items()}
    totals = {
        name: chain.totals.get(name, 0) + int(value)
        for name, value in stats.items()
        if isinstance(value, bool | np.bool_)
    }
    stream = dict(rng.bit_generator.state)
    return Chain(state, stream, chain.warmed, 1.0, chain.draws + 1, sums, totals)


def _settled(state: State) -> State:
    """The state without strided views, which would round otherwise after a checkpoint."""
    return {
        key: value.copy("K") if isinstance(value, np.ndarray) and not value.flags.forc else value
        for key, value in state.items()
    }


def _sizes(values: dict[str, tracks.Values]) -> dict[str, int]:
    return {t: sum(np.asarray(v).nbytes for v in entries.values()) for t, entries in values.items()}


@dataclass(frozen=True)
class Block:
    """The draws `wanted` out of the block `span` of a chain of independent draws."""

    seed: int
    index: int
    span: range
    wanted: range
    thinning: Thinning

    def __call__(self, cargo: Cargo) -> Piece:
        began = time.perf_counter()
        span, wanted = self.span, self.wanted
        stream = np.random.SeedSequence(self.seed, spawn_key=(self.index, span.start))
        x = cargo.kernel.block(np.random.default_rng(stream), len(span))
        part = slice(wanted.start - span.start, wanted.stop - span.start)
        fields = {name: value[part] for name, value in cargo.fields_of({"x": x}).items()}
        values = tracks.by_track(fields, x[part], cargo.summary_only, {})
        sizes = {track: size // len(wanted) for track, size in _sizes(values).items()}
        rows = {}
        for track, columns in values.items():
            draws = np.array([d for d in wanted if self.thinning.keeps(track, sizes, d)], int)
            picks = draws - wanted.start if len(draws) < len(wanted) else slice(None)
            rows[track] = tracks.records(draws, {k: v[picks] for k, v in columns.items()})
        sums = {name: moments.of_block(value) for name, value in fields.items()}
        chain = Chain(None, {}, 0, 1.0, wanted.stop, sums, {})
        return Piece(chain, rows, time.perf_counter() - began)


def block_around(draw: int, block_size: int) -> range:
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

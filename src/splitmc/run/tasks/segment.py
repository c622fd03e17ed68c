"""A stretch of one Markov chain."""

import math
import time
from dataclasses import dataclass

import numpy as np

from splitmc._types import Array
from splitmc.run.record import moments, tracks
from splitmc.run.record.record import Chain
from splitmc.run.record.tracks import Thinning
from splitmc.run.tasks.base import Cargo, Piece
from splitmc.samplers.kernel import MarkovKernel, State

_SEGMENT_BYTES = 2**24
_LARGEST_LEAP = 0.3
_RECORD_OVERHEAD = 500  # of a draw that waits in Python objects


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

    def __call__(self, cargo: Cargo[MarkovKernel]) -> Piece:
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

    def _warm(
        self, cargo: Cargo[MarkovKernel], chain: Chain, rng: np.random.Generator, began: float
    ) -> Chain:
        assert chain.state is not None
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
        self._sizes = self._sizes or tracks.sizes(values)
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


def _draw(cargo: Cargo[MarkovKernel], chain: Chain, rng: np.random.Generator, kept: _Kept) -> Chain:
    assert chain.state is not None
    state, stats = cargo.kernel.step(chain.state, rng, None)
    state = _settled(state)
    variables = cargo.kernel.variables(state, rng)
    # One draw at a time: a product over several would round by how many there are.
    batch = cargo.fields({name: value[None] for name, value in variables.items()})
    fields = {name: value[0] for name, value in batch.items()}
    stored = {name: value for name, value in fields.items() if name not in cargo.averaged}
    kept.offer(chain.draws, tracks.by_track(stored, variables, cargo.summary_only, stats))
    with np.errstate(all="ignore"):
        sums = {
            name: moments.with_draw(chain.moments.get(name), value)
            for name, value in fields.items()
            if name not in cargo.unordered
        }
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

"""A run as far as it has come."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from splitmc._types import Array, Indices
from splitmc.run.options import Settled
from splitmc.run.record.frame import Frame
from splitmc.run.record.moments import Moments
from splitmc.run.record.store import Store
from splitmc.run.record.tracks import Thinning
from splitmc.samplers.kernel import State
from splitmc.samplers.table import SAMPLERS, Sampler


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


def new_chain(seed: int, index: int, warmup: int) -> Chain:
    stream = np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(index,)))
    return Chain(None, dict(stream.state), 0, 0.0 if warmup else 1.0, 0, {}, {})


@dataclass
class Record:
    """A run's options, its chains and its draws.

    Attributes:
        kind: The problem's.
        signature: The problem's, at the start.
        origin: The command line that made the run, or None for a run from Python.
        limit: The bytes within which the posterior is kept, unless `thin` is given.
        threads: Those of BLAS while the problem was first built.
        cap: The most draws per chain that `until_ess` may lead to.
        centres: The estimates around which approximate draws are made.
        planned: See `Thinning`.
        seconds: The time taken by all sittings together, set-up included.
        since: Those seconds when `max_time` began to count.
        warnings: What solvers have said.
    """

    options: Settled
    kind: str
    signature: list[Array]
    origin: dict[str, Any] | None
    chains: list[Chain]
    store: Store
    limit: int
    threads: int
    cap: int | None = None
    frame: Frame = field(default_factory=dict)
    centres: list[Array] = field(default_factory=list)
    planned: int = 0
    seconds: float = 0.0
    since: float = 0.0
    warnings: list[str] = field(default_factory=list)

    @property
    def sampler(self) -> Sampler:
        return SAMPLERS[self.kind][str(self.options.sampler)]

    @property
    def draws(self) -> int:
        """The draws that every chain has."""
        return min(chain.draws for chain in self.chains)

    @property
    def thinning(self) -> Thinning:
        return Thinning(self.options.thin, len(self.chains), self.planned, self.limit)

    def stride(self, track: str) -> int:
        if track not in self.store.kinds:
            return self.options.thin or 1
        return self.thinning.stride(track, self.store.sizes(), self.draws)

    def kept_draws(self, track: str) -> Indices:
        """The numbers of the draws that the result has in a track."""
        return np.arange(0, self.draws, self.stride(track))

    def stored_values(self) -> int:
        """How many numbers the posterior holds, and for each draw a few for its statistics."""
        rows = -(-self.draws // self.stride("posterior")) * len(self.chains)
        return rows * (self.store.sizes().get("posterior", 0) // 8 + 30)

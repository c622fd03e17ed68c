"""The two shapes of a sampler. A kernel never prints, stores or spawns.

A kernel is built once, as `Kernel(problem, deadline=None, **options)`, and then never changes. It
is sent to the workers with cloudpickle. `deadline` is the `time.monotonic()` by which a long
set-up should settle for what it has. The options are keyword-only and JSON-compatible. A kernel may
have `facts`: lines for the summary, such as the method that was picked. It may have a `warmup`,
which replaces its default in a run from its own starts.
"""

from typing import Any, Protocol, runtime_checkable

import numpy as np

from splitmc._types import Array

State = dict[str, Any]
"""All that a chain carries between steps, adaptation included. The values are numeric arrays and
plain numbers, so a checkpoint needs no pickle, and a chain goes on from it bit for bit."""

Stats = dict[str, float | int | bool]
"""One step's entries for `sample_stats`. A kernel gives the same keys at every step."""

Variables = dict[str, Array]
"""`x`; for a group-sparse problem `theta`; and where some are sampled, the logarithms `scales`."""


@runtime_checkable
class MarkovKernel(Protocol):
    """State in, state and statistics out."""

    estimates: dict[str, Variables]
    """Point estimates found during set-up, by name: "map", "linearised", "ias"."""

    def init(self, rng: np.random.Generator, start: Array | None) -> State:
        """The first state: at `start` (x, or theta for group sparsity), or else dispersed."""

    def step(
        self, state: State, rng: np.random.Generator, warmup: float | None
    ) -> tuple[State, Stats]:
        """One transition, which leaves the given state unchanged.

        `warmup` is the share of the warm-up that is done, in [0, 1), and None afterwards. It
        never falls, but it may jump, since under a time limit it follows the clock.
        """

    def variables(self, state: State, rng: np.random.Generator) -> Variables:
        """The draw that a state stands for. Called once per step after the warm-up."""


class IndependentKernel(Protocol):
    """Independent draws, made in blocks. Safe to call from several threads at once."""

    estimates: dict[str, Variables]
    block_size: int
    """How many draws make an efficient block. It depends on the problem alone."""

    def block(self, rng: np.random.Generator, size: int) -> Array | Variables:
        """`size` draws of x as (size, n), or of several variables, on the calling thread."""


Kernel = MarkovKernel | IndependentKernel

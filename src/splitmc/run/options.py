"""A run's options. `sample` and the commands fill them in, and a run keeps them, settled."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

DEFAULT_ESS = 400
MARKOV_CHAINS = 4

Count = TypeVar("Count", int, int | None)


@dataclass(frozen=True)
class RunOptions(Generic[Count]):
    """What decides the draws, and when they end. `sample` documents each.

    Attributes:
        draws: Once settled with `until_ess`, those at which the verdict is next asked.
        thin: Once settled, None thins as far as keeps the posterior within its limit.
    """

    sampler: str | None
    chains: Count
    draws: Count
    warmup: Count
    seed: Count
    thin: int | None
    until_ess: float | None
    max_time: float | None
    init: Any = None
    sampler_options: Mapping[str, Any] = field(default_factory=dict)


Asked = RunOptions[int | None]
"""None leaves a choice to the sampler's defaults or, in a resumed run, to what it was."""

Settled = RunOptions[int]

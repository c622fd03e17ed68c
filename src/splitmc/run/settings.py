"""What a user asks of a run, checked and completed with the sampler's defaults."""

import inspect
import json
import secrets
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import numpy as np

from splitmc._types import Array
from splitmc.errors import InputError
from splitmc.linalg.machine import thread_count
from splitmc.problems.validation import count, positive_number, real_array
from splitmc.run import tracks
from splitmc.samplers.table import SAMPLERS

DEFAULT_ESS = 400
_MCMC_CHAINS = 4


@dataclass(frozen=True)
class Request:
    """The arguments of `sample`, or the flags of a command. None leaves the choice open.

    Attributes:
        defaults: A command's own sampler, chains, draws and warmup, ahead of the table's.
        origin: For a command, what `splitmc resume` needs to rebuild the problem.
    """

    sampler: str | None = None
    chains: int | None = None
    draws: int | None = None
    warmup: int | None = None
    rng: Any = None
    thin: int | None = None
    max_time: float | None = None
    until_ess: float | None = None
    init: Any = None
    options: Mapping[str, Any] = field(default_factory=dict)
    defaults: Mapping[str, Any] = field(default_factory=dict)
    origin: dict[str, Any] | None = None

    def check(self) -> None:
        for name, minimum in {"chains": 1, "draws": 1, "warmup": 0, "thin": 1}.items():
            if (value := getattr(self, name)) is not None:
                count(value, name, minimum)
        for name in ("max_time", "until_ess"):
            if (value := getattr(self, name)) is not None:
                positive_number(value, name)


@dataclass(frozen=True)
class Settings:
    """What decides the draws, and so stays the same when a run is resumed.

    Attributes:
        thin: None thins as far as keeps the posterior within `limit` bytes.
        threads: Those of BLAS during the set-up, whose rounding depends on them.
    """

    kind: str
    sampler: str
    draw_kind: str
    chains: int
    warmup: int
    seed: int
    thin: int | None
    limit: int
    init: Array | None
    options: dict[str, Any]
    threads: int

    @property
    def markov(self) -> bool:
        return self.draw_kind == "mcmc"

    def start_of(self, chain: int) -> Array | None:
        """`init` is one point for all chains, or has one row for each."""
        init = self.init
        own = init is not None and init.ndim == 2 and len(init) == self.chains
        return init[chain] if init is not None and own else init


@dataclass(frozen=True)
class Goal:
    """When a run ends.

    Attributes:
        draws: The draws per chain. With `until_ess`, those at which the verdict is next asked.
        cap: The most draws per chain that `until_ess` may lead to.
        since: The run's seconds when `max_time` began to count.
    """

    draws: int
    until_ess: float | None = None
    cap: int | None = None
    max_time: float | None = None
    since: float = 0.0


def new_settings(request: Request, problem: Any) -> Settings:
    kind = kind_of(problem)
    table, defaults = SAMPLERS[kind], request.defaults
    name = _first(request.sampler, defaults.get("sampler"), next(iter(table)))
    if not isinstance(name, str) or name not in table:
        raise InputError(
            f"A {kind.replace('_', '-')} problem has no sampler {name!r}. "
            f"Choose from: {', '.join(table)}."
        )
    sampler = table[name]
    markov = sampler.draw_kind == "mcmc"
    return Settings(
        kind=kind,
        sampler=name,
        draw_kind=sampler.draw_kind,
        chains=int(_first(request.chains, defaults.get("chains"), _MCMC_CHAINS if markov else 1)),
        warmup=int(_first(request.warmup, defaults.get("warmup"), sampler.warmup)) * markov,
        seed=_seed(request.rng),
        thin=int(request.thin) if request.thin else None if request.origin else 1,
        limit=tracks.POSTERIOR_BYTES,
        init=real_array(request.init, "init") if markov and request.init is not None else None,
        options=_options(request.options, name, sampler.kernel_class()),
        threads=thread_count(),
    )


def new_goal(request: Request, settings: Settings) -> Goal:
    sampler = SAMPLERS[settings.kind][settings.sampler]
    max_time = None if request.max_time is None else float(request.max_time)
    draws, ess, cap = request.draws, request.until_ess, None
    if draws is None and ess is None:
        draws = request.defaults.get("draws")
        if draws is None and settings.markov and max_time:
            ess = DEFAULT_ESS
        elif draws is None and request.origin and sampler.max_draws:
            ess, cap = DEFAULT_ESS, sampler.max_draws
    if ess is None:
        return Goal(int(draws or sampler.draws), max_time=max_time)
    enough = -(-float(ess) // settings.chains) * (settings.thin or 1)
    if not settings.markov:  # Every draw counts in full.
        return Goal(int(max(draws or 1, enough)), max_time=max_time)
    first = int(draws or max(100, 2.5 * enough))
    return Goal(min(first, cap or first), float(ess), cap, max_time)


def differences(request: Request, settings: Settings) -> list[str]:
    """Where a request to resume contradicts the run. What it leaves open does not."""
    kernel = SAMPLERS[settings.kind][settings.sampler].kernel_class()
    parameters = inspect.signature(kernel).parameters
    recorded = {name: parameter.default for name, parameter in parameters.items()}
    recorded |= settings.options | vars(settings)
    asked = {name: getattr(request, name) for name in ("sampler", "chains", "thin")}
    asked["warmup"] = request.warmup if settings.markov else None
    asked["seed"] = None if request.rng is None else _seed(request.rng)
    asked = {name: value for name, value in asked.items() if value is not None}
    if asked.get("sampler", settings.sampler) == settings.sampler:
        asked |= _options(request.options, settings.sampler, kernel)
    found = [
        f"{name} was {'automatic' if recorded[name] is None else recorded[name]}, not {value}"
        for name, value in asked.items()
        if value != recorded[name]
    ]
    if settings.markov and request.init is not None:
        init, old = real_array(request.init, "init"), settings.init
        if old is None or old.shape != init.shape or not np.allclose(old, init, 1e-7, 0):
            found.append("init was another")
    return found


def kind_of(problem: Any) -> str:
    kind = getattr(problem, "kind", None)
    if not isinstance(kind, str) or kind not in SAMPLERS:
        raise InputError(
            "problem must be a LinearProblem, a NonlinearProblem or a GroupSparseProblem, not a "
            f"{type(problem).__name__}."
        )
    return kind


def plain(value: Any) -> Any:
    """A NumPy value or a path as JSON knows it."""
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


def _first(*values: Any) -> Any:
    return next(value for value in values if value is not None)


def _seed(rng: Any) -> int:
    if rng is None:
        return secrets.randbits(48)
    if isinstance(rng, Integral) and not isinstance(rng, bool) and int(rng) >= 0:
        return int(rng)
    try:
        return int(np.random.default_rng(rng).integers(2**63))
    except (TypeError, ValueError):
        raise InputError(
            f"rng must be a whole number of at least 0, a Generator or None, not {rng!r}."
        ) from None


def _options(options: Mapping[str, Any], sampler: str, kernel: Any) -> dict[str, Any]:
    parameters = inspect.signature(kernel).parameters.values()
    known = [parameter.name for parameter in parameters if parameter.kind == parameter.KEYWORD_ONLY]
    for name in options:
        if name not in known:
            remedy = f"Its options are: {', '.join(known)}." if known else "It takes none."
            hint = " The seed is rng." * (name in ("seed", "random_seed", "random_state"))
            raise InputError(f"The sampler {sampler} has no option {name!r}. {remedy}{hint}")
    return json.loads(json.dumps(dict(options), default=plain))

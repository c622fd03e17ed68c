"""From what a user asks to the record of a new run, or of a saved one that goes on."""

import secrets
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from splitmc._types import Array
from splitmc.errors import InputError
from splitmc.linalg.machine import require_memory, thread_count
from splitmc.problems.traits import Trait
from splitmc.problems.validation import count, positive_number, real_array
from splitmc.run.description import Description, as_json
from splitmc.run.options import DEFAULT_ESS, MARKOV_CHAINS, Asked, RunOptions
from splitmc.run.record import tracks
from splitmc.run.record.record import Record, new_chain
from splitmc.run.record.store import Store
from splitmc.run.signatures import ROUNDING
from splitmc.samplers.table import SAMPLERS, Sampler, choose, is_hierarchical

_CHAIN_BYTES = 2000
_SAME_CENTRE = 0.1
"""In standard deviations. Two searches that have converged may end so far apart."""

_AFRESH = "Start afresh with --force (in Python, force=True), or name another file."


def checked(asked: RunOptions[Any]) -> Asked:
    """The arguments of `sample`, with a number in the place of a Generator."""
    for name, minimum in {"chains": 1, "draws": 1, "warmup": 0, "thin": 1}.items():
        if (value := getattr(asked, name)) is not None:
            count(value, name, minimum)
    for name in ("max_time", "until_ess"):
        if (value := getattr(asked, name)) is not None:
            positive_number(value, name)
    rng = asked.seed
    if rng is None or (isinstance(rng, Integral) and not isinstance(rng, bool) and int(rng) >= 0):
        return asked
    try:
        return replace(asked, seed=int(np.random.default_rng(rng).integers(2**63)))
    except (TypeError, ValueError):
        raise InputError(
            f"rng must be a whole number of at least 0, a Generator or None, not {rng!r}."
        ) from None


def built(build: Callable[[], Any], saved: Record | None) -> Any:
    """The problem. A refusal may offer the `earlier` one, for a saved run that began with it."""
    try:
        return build()
    except InputError as error:
        if saved and (earlier := getattr(error, "earlier", None)):
            with suppress(InputError):
                return earlier()
        raise


def suited(problem: Any, asked: Asked, saved: Record | None) -> Any:
    """The form of a model's problem that the sampler takes, or with which a saved run began."""
    if getattr(problem, "anchor", None):
        name = saved.options.sampler if saved else asked.sampler
        traits = problem.traits & {Trait.AFFINE} | {Trait.MANY}
        if saved and not SAMPLERS[saved.kind][str(name)].needs <= traits:
            return problem  # It is another one, as `check_match` will say.
        name = choose(problem.kind, traits, name, asked.sampler_options)
        if not problem.traits <= SAMPLERS[problem.kind][name].takes:
            problem = problem.held()
    earlier = saved and getattr(getattr(problem, "layout", None), "earlier", None)
    if saved and earlier and not Description(problem).agrees_with(saved.signature):
        with suppress(InputError):
            return earlier()
    return problem


def new_record(
    asked: Asked, about: Description, signature: list[Array], origin: dict[str, Any] | None
) -> Record:
    kind = about.kind
    name = choose(kind, about.traits, asked.sampler, asked.sampler_options)
    sampler = SAMPLERS[kind][name]
    markov = sampler.markov
    options = RunOptions(
        name,
        chains=int(asked.chains or (MARKOV_CHAINS if markov else 1)),
        draws=sampler.draws,
        warmup=int(sampler.warmup if asked.warmup is None else asked.warmup) * markov,
        seed=secrets.randbits(48) if asked.seed is None else int(asked.seed),
        thin=int(asked.thin) if asked.thin else None if origin else 1,
        until_ess=None,
        max_time=None,
        init=real_array(asked.init, "init") if markov and asked.init is not None else None,
        sampler_options=_sampler_options(asked, name, sampler),
    )
    number, starts = options.chains, np.shape(options.init)
    if len(starts) == 2 and min(starts) > 1 and starts[0] != number:
        raise InputError(f"init has {starts[0]} starts, but there are {number} chains.")
    require_memory(number * _CHAIN_BYTES, f"A run of {number:,} chains", "Ask for fewer.")
    chains = [new_chain(options.seed, index, options.warmup) for index in range(number)]
    store = Store(number, None)
    record = Record(
        options, kind, signature, origin, chains, store, tracks.POSTERIOR_BYTES, thread_count()
    )
    return _with_end(record, asked, is_hierarchical(about.traits))


def continued(saved: Record, asked: Asked, finished: bool, out: Path) -> Record | None:
    """The run with the end that this sitting asks for, or None if it has nothing to add."""
    old = saved.options
    if asked.draws or asked.until_ess:
        record = _with_end(saved, asked)
    elif asked.max_time:
        record = replace(saved, options=replace(old, max_time=asked.max_time), cap=None)
    else:
        return None if finished else saved
    new, most = record.options, max(chain.draws for chain in saved.chains)
    if not new.until_ess and asked.draws and new.draws < most:
        raise InputError(
            f"{out} has {most:,} draws in a chain already, so it cannot end at {new.draws:,}. "
            f"Ask for the total, which is {most:,} or more."
        )
    if not new.until_ess and finished and new.draws <= most:
        return None
    # With the same goal, it comes to the same checks as an unbroken run.
    due = old.draws if new.until_ess and new.until_ess == old.until_ess else 0
    options = replace(new, draws=max(new.draws, most, due))
    return replace(record, options=options, since=saved.seconds)


def check_match(saved: Record, asked: Asked, about: Description, out: Path) -> None:
    """Refuse to go on with another problem, or with other settings."""
    if about.kind != saved.kind or not about.agrees_with(saved.signature):
        cause = "its data, model, noise, prior or units differ"
        if about.masked:
            cause += ", or it was begun by a release that took masked values for data"
        if saved.options.max_time and saved.origin:
            cause += ", or its time limit cut the model's set-up short"
        if saved.origin:
            cause += ", or a later release has corrected how one of its files is read"
        raise InputError(
            f"{out} is a run of another problem: {cause}. Its draws are kept. {_AFRESH}"
        )
    if found := _differences(asked, saved):
        raise InputError(f"{out} was run with other settings: {'; '.join(found)}. {_AFRESH}")


def fix_centres(record: Record, kernel: Any, out: Path) -> None:
    """Note where approximate draws are centred, and refuse to add draws from elsewhere."""
    centres = [estimate["x"] for estimate in kernel.estimates.values()]
    drawn = any(chain.draws for chain in record.chains)
    if drawn and not all(kernel.distance(old) < _SAME_CENTRE for old in record.centres):
        raise InputError(
            f"The set-up of {out} cannot be repeated, so more draws would come from another "
            f"approximation. A time limit may have cut it short, or an earlier release may have "
            f"missed the best fit. Its draws are kept. {_AFRESH}"
        )
    record.centres = record.centres if drawn else centres


def _with_end(record: Record, asked: Asked, hierarchical: bool = False) -> Record:
    """The record with the draws, the ESS and the time at which it is to end."""
    options, sampler = record.options, record.sampler
    max_time = None if asked.max_time is None else float(asked.max_time)
    draws, ess, cap = asked.draws, asked.until_ess and float(asked.until_ess), None
    if draws is None and ess is None:
        if sampler.markov and max_time:
            ess = float(DEFAULT_ESS)
        elif record.origin and sampler.max_draws:
            ess, cap = float(DEFAULT_ESS), sampler.max_draws
        elif hierarchical and sampler.max_draws:
            draws, ess, cap = sampler.draws, float(DEFAULT_ESS), sampler.max_draws
        if hierarchical and not sampler.markov:  # Scales have long tails.
            draws = MARKOV_CHAINS * sampler.draws
    enough = -(-(ess or 0) // options.chains) * (options.thin or 1)
    if ess is None:
        draws = int(draws or sampler.draws)
    elif sampler.markov:
        draws = int(draws or max(100, 2.5 * enough))
    else:  # Every draw counts in full.
        draws, ess = int(max(draws or 1, enough)), None
    options = replace(options, draws=min(draws, cap or draws), until_ess=ess, max_time=max_time)
    return replace(record, options=options, cap=cap)


def _differences(asked: Asked, record: Record) -> list[str]:
    """Where a request to resume contradicts the run. What it leaves open does not."""
    old, sampler = record.options, record.sampler
    recorded = sampler.option_defaults() | dict(old.sampler_options) | vars(old)
    names = ["sampler", "chains", "thin", *["warmup"] * sampler.markov, "seed"]
    given = {name: value for name in names if (value := getattr(asked, name)) is not None}
    if asked.sampler in (None, old.sampler):
        given |= _sampler_options(asked, str(old.sampler), sampler)
    found = [
        f"{name} was {'automatic' if recorded[name] is None else recorded[name]}, not {value}"
        for name, value in given.items()
        if value != recorded[name]
    ]
    if sampler.markov and asked.init is not None:
        init = real_array(asked.init, "init")
        alike = old.init is not None and old.init.shape == init.shape
        if not (alike and np.allclose(old.init, init, ROUNDING, 0)):
            found.append("init was another")
    return found


def _sampler_options(asked: Asked, name: str, sampler: Sampler) -> dict[str, Any]:
    known = sampler.option_defaults()
    for option in asked.sampler_options:
        if option not in known:
            remedy = f"Its options are: {', '.join(known)}." if known else "It takes none."
            hint = " The seed is rng." * (option in ("seed", "random_seed", "random_state"))
            raise InputError(f"The sampler {name} has no option {option!r}. {remedy}{hint}")
    return as_json(dict(asked.sampler_options))

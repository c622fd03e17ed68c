"""`sample`: the driver and the verdict together."""

import math
import os
import sys
import threading
import time
import warnings
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

from splitmc._types import Seed
from splitmc.diagnostics.findings import TAIL_SHARE
from splitmc.diagnostics.verdict import Verdict
from splitmc.errors import ConvergenceWarning, InputError
from splitmc.reporting import diagnose
from splitmc.run import settling, stops
from splitmc.run.checkpoint import Folder
from splitmc.run.clock import Clock
from splitmc.run.driver import Build, Driver
from splitmc.run.options import Asked, RunOptions
from splitmc.run.progress import Progress
from splitmc.run.record.record import Record
from splitmc.run.stored import load
from splitmc.run.workers import opened_pool

MAX_RHAT = 1.02
"""What `until_ess` asks of every unknown, besides the verdict."""

ONE_AT_A_TIME = threading.RLock()
"""Held for set-ups, verdicts and pages, which runs that share a cluster must not do at once."""

# Rough costs of the finish, in seconds: importing ArviZ, and writing and judging one number.
_ARVIZ_SECONDS = 1.5
_WRITE_SECONDS, _JUDGE_SECONDS = 2e-8, 1.2e-7


def sample(
    problem: Any,
    sampler: str | None = None,
    *,
    draws: int | None = None,
    warmup: int | None = None,
    chains: int | None = None,
    rng: Seed = None,
    workers: int | None = None,
    init: Any = None,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    resume: bool = False,
    thin: int | None = None,
    max_time: float | None = None,
    until_ess: float | None = None,
    executor: Any = None,
    progress: bool = True,
    check: bool = True,
    **sampler_options: Any,
) -> Any:
    """Draw from the posterior of a problem, and return what the installed ArviZ takes as its own.

    Without `max_time`, the seed decides the draws: `workers`, `executor` and interruptions do not.

    Args:
        problem: A `LinearProblem`, `NonlinearProblem` or `GroupSparseProblem`, or what a model
            or a prior's `problem` returns.
        sampler: For these three in turn: "exact" or "gibbs"; "mixture", "hmc", "pcn", "linear" or
            "laplace"; "collapsed" or "gibbs". The default is the first that can take the problem.
        draws: Per chain, before thinning. By default 1,000, but 2,500 for "pcn", and 500 for
            "collapsed", "jumps" and "patches". A problem with unknown scales, Student's t or a
            sparse prior gets 4,000 independent draws, or 1,000 if it is a series. Its chains,
            but for "pcn", go on until the verdict passes or they have 10,000 draws, or 5,000
            for "collapsed".
        warmup: The steps per chain that tune it and are dropped. Independent draws have none.
        chains: By default 4, or 1 for independent draws.
        rng: A seed or a Generator. The result records the seed.
        workers: How many chains, or blocks of independent draws, run at once. By default one for
            each core. With 1, everything runs on the calling thread.
        init: Where the chains start: one point, or a row for each chain. It is x, or θ for a
            group-sparse problem, or a dict of named parameters. By default they start dispersed.
        out: The result file. Draws then go to disk as they come, with checkpoints.
        force: Replace an existing `out`.
        resume: Go on with the run at `out`, if there is one, to a total of `draws`. Settings that
            are left out stay as they were. Another problem or other settings are refused.
        thin: Store one draw in this many. The group `summary` still covers all.
        max_time: End with a whole result after about this many seconds, if not before. Without
            `draws`, Markov chains run as for `until_ess=400`.
        until_ess: Go on until the verdict passes with this ESS, and no R-hat is above 1.02.
            `draws` is then the least number.
        executor: A `concurrent.futures.Executor` or a Dask `Client`. It is left open.
        progress: Show a progress bar on standard error.
        check: Give a `ConvergenceWarning` if the run has not converged.
        **sampler_options: The sampler's own, such as `step` for "pcn" or `method` for "exact".
    """
    clock = Clock(time.monotonic(), closing=_ARVIZ_SECONDS * ("arviz" not in sys.modules))
    given: RunOptions[Any] = RunOptions(
        sampler, chains, draws, warmup, rng, thin, until_ess, max_time, init, sampler_options
    )
    asked = settling.checked(given)
    if resume and (force or out is None):
        raise InputError("resume=True goes on with the run at out=, so it needs out and no force.")
    with ExitStack() as stack:
        stack.enter_context(stops.interruptible() if out is not None else ExitStack())
        folder = None if out is None else stack.enter_context(Folder(out).claimed())
        if folder and not (force or resume):
            folder.refuse_existing()
        pool = stack.enter_context(opened_pool(workers, executor))
        driver = Driver(pool, folder, clock, Progress(progress))
        outcome = conduct(driver, lambda deadline: problem, asked, resume, check)
        result = load(folder.out) if folder else outcome.result
    for text in driver.record.warnings:
        warnings.warn(text, ConvergenceWarning, stacklevel=2)
    if check and outcome.verdict:
        failures = [t for t in outcome.verdict.failures if t not in driver.record.warnings]
        if failures:
            text = " ".join(["The run has not converged.", *failures])
            warnings.warn(text, ConvergenceWarning, stacklevel=2)
    return result


@dataclass(frozen=True)
class Outcome:
    """The result, in memory or as a path, and its verdict if one was reached."""

    result: Any
    verdict: Verdict | None


def conduct(driver: Driver, build: Build, asked: Asked, resume: bool, check: bool) -> Outcome:
    """Take a run to its end, asking the verdict on the way where the goal is an ESS."""
    with ONE_AT_A_TIME:
        stops.check()
        more = driver.set_up(build, asked, resume)
    record, result, verdict = driver.record, None, None
    if more:
        judged = record.sampler.markov and (check or record.options.until_ess)
        driver.clock.per_value += _WRITE_SECONDS + (_JUDGE_SECONDS if judged else 0)
        with driver.sitting():
            result, verdict = _reach_goal(driver)
    if driver.folder:
        result = driver.folder.out
    if check and verdict is None:
        with ONE_AT_A_TIME:
            verdict = diagnose(result, min_ess=record.options.until_ess)
    return Outcome(result, verdict)


def _reach_goal(driver: Driver) -> tuple[Any, Verdict | None]:
    """The final draft, and its verdict if that has passed."""
    record, clock = driver.record, driver.clock
    while True:
        driver.advance()
        goal, values = record.options, record.stored_values()
        last = not goal.until_ess or record.draws < goal.draws or goal.draws == record.cap
        if not last and clock.timed and clock.left(values) < clock.per_value * values:
            # Another verdict would take all the time that is left, so that goes to draws.
            driver.aim(2 * goal.draws)
            continue
        with ONE_AT_A_TIME:
            result = driver.draft(last)
            if last or not goal.until_ess:
                return result, None
            verdict = diagnose(result, min_ess=goal.until_ess)
        figures = {"ESS {:,.0f}": verdict.min_ess_bulk, "R-hat {:.3f}": verdict.max_rhat}
        driver.progress.remark(", ".join(k.format(v) for k, v in figures.items() if v))
        if verdict.converged and (verdict.max_rhat or 0) <= MAX_RHAT:
            return result, verdict
        if (draws := _next_check(record, verdict)) is None:
            return result, None
        del result
        driver.aim(min(draws, record.cap or draws))


def _next_check(record: Record, verdict: Verdict) -> int | None:
    """The draws at which the verdict should pass, or None if more draws cannot make it.

    It depends on the draws so far alone, so that a resumed run ends where an unbroken one does.
    """
    ess, bulk, tail = verdict.required_ess, verdict.min_ess_bulk, verdict.min_ess_tail
    if not (bulk and tail):
        return 4 * record.draws if verdict.draws < 100 else None
    # R-hat² − 1 falls as 1 / draws, and the ESS grows with them.
    excess = ((verdict.max_rhat or 1) ** 2 - 1) / (MAX_RHAT**2 - 1)
    shortfall = max(ess / bulk, TAIL_SHARE * ess / tail, excess)
    stored = verdict.chains * verdict.draws
    full = record.options.thin is None and record.stride("posterior") > 1 and stored < ess / 2
    if full or (shortfall < 0.2 and verdict.draws >= 1000):
        return None
    most = 1.6 if record.draws < 1000 else 3  # The worst figures of short chains are mostly chance.
    return 50 * math.ceil(record.draws * min(max(1.1 * shortfall, 1.2), most) / 50)

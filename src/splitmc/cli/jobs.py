"""From a command's jobs to results, pages and a summary."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from splitmc.cli.options import Options, origin_of
from splitmc.errors import InputError
from splitmc.run.folder import Folder

if TYPE_CHECKING:
    from splitmc.diagnostics.verdict import Verdict
    from splitmc.run.pools import Pool

# Rough costs of a page, in seconds: the libraries, the figures, and each number of the posterior.
IMPORT_SECONDS, _PAGE_SECONDS, _PAGE_SECONDS_PER_VALUE = 2.0, 3.0, 5e-8


@dataclass(frozen=True)
class Job:
    """One problem of a command.

    Attributes:
        name: In a batch, the name of its result and of its line in the index.
        build: Makes the problem. It gets the `time.monotonic()` by which a long set-up should
            settle for what it has, or None. It is called late, and an InputError fails this job
            alone.
        sampler_options: The kernel's keyword arguments.
        sampler, chains, draws, warmup: Defaults ahead of the table's. The user's flags win.
        init: Where the chains start, as for `sample`.
        files: Inputs that the command line does not name, such as those of a set-up file. A batch
            checks a finished job again when one of them changes.
    """

    name: str
    build: Callable[[float | None], Any]
    sampler_options: Mapping[str, Any] = field(default_factory=dict)
    sampler: str | None = None
    chains: int | None = None
    draws: int | None = None
    warmup: int | None = None
    init: Any = None
    files: Sequence[str | Path] = ()


def execute(jobs: Sequence[Job], options: Options) -> None:
    """Sample each job, write its result and its page, and print its summary."""
    from splitmc.cli.batch import run_batch, unique_names
    from splitmc.run.pools import opened_pool

    if options.job is not None:
        named = dict(zip(unique_names(jobs), jobs, strict=True))
        jobs = [named[options.job]] if options.job in named else []
    if not jobs:
        raise InputError("The input holds nothing to sample for this run. Check its files.")
    if options.folder and len(jobs) > 1:
        raise InputError(
            f"The input gives {len(jobs)} runs, and --out holds one. Use --out-dir FOLDER."
        )
    with opened_pool(options.workers, scheduler=options.scheduler) as pool:
        if options.folder is None:
            run_batch(jobs, options, pool)
        else:
            verdict = run_job(jobs[0], options, options.folder, pool)
            print_summary(options.folder, verdict)


def run_job(job: Job, options: Options, folder: Folder, pool: "Pool", title: str = "") -> "Verdict":
    """Make the result and the page of one job, in a folder that is claimed."""
    import sys

    from splitmc.diagnostics.page import check_page_path, report
    from splitmc.run.clock import Clock
    from splitmc.run.driver import Driver
    from splitmc.run.progress import Progress
    from splitmc.run.settings import Request
    from splitmc.sampling import ONE_AT_A_TIME, conduct

    page = page_of(folder)
    check_page_path(page, options.force)
    request = Request(
        options.sampler,
        options.chains,
        options.draws,
        options.warmup,
        options.seed,
        options.thin,
        options.max_time,
        options.until_ess,
        job.init,
        job.sampler_options,
        {name: getattr(job, name) for name in ("sampler", "chains", "draws", "warmup")},
        origin_of(options, folder, options.job),
    )
    closing = _PAGE_SECONDS + IMPORT_SECONDS * ("arviz" not in sys.modules)
    clock = Clock(options.began, closing=closing, per_value=_PAGE_SECONDS_PER_VALUE)
    progress = Progress(not options.quiet, title)
    progress.say("Setting up.")
    outcome = conduct(
        Driver(pool, folder, clock, progress), job.build, request, options.resume, True
    )
    assert outcome.verdict is not None
    if not title:
        pool.close()  # The workers' memory is free for the figures.
    with ONE_AT_A_TIME:
        report(folder.out, page, verdict=outcome.verdict, force=options.force)
    return outcome.verdict


def page_of(folder: Folder) -> Path:
    return folder.out.with_suffix(".html")


def print_summary(folder: Folder, verdict: "Verdict") -> None:
    from splitmc.diagnostics.summary import summary_text

    click.echo(summary_text(folder.out, verdict))
    click.echo(f"Result: {folder.out}\nPage: {page_of(folder)}")

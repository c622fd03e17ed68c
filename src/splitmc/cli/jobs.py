"""One problem of a command, taken to its result, its page and its summary."""

import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import click

from splitmc.cli.invocation import Invocation, origin_for

if TYPE_CHECKING:
    from splitmc.diagnostics.verdict import Verdict
    from splitmc.run.checkpoint import Folder
    from splitmc.run.driver import Build
    from splitmc.run.workers import Pool

# Rough costs of a page, in seconds: the libraries, the figures, and each number of the posterior.
_IMPORT_SECONDS, _PAGE_SECONDS, _PAGE_SECONDS_PER_VALUE = 2.0, 3.0, 5e-8


@dataclass(frozen=True)
class Job:
    """One problem of a command.

    Attributes:
        name: In a batch, the name of its result and of its line in the index.
        build: It is called late, and an InputError fails this job alone.
        files: Inputs that the command line does not name, such as those of a set-up file. A batch
            checks a finished job again when one of them changes.
    """

    name: str
    build: "Build"
    files: Sequence[str | Path] = ()


def end_of(call: Invocation) -> float:
    """When the command's time is up, by `time.monotonic()`."""
    return call.began + (call.options.max_time or math.inf)


def run_job(
    job: Job, call: Invocation, folder: "Folder", pool: "Pool", end: float, title: str = ""
) -> "Verdict":
    """Make the result and the page of one job, in a folder that is claimed."""
    from splitmc import reporting
    from splitmc.reports.page import check_page_path
    from splitmc.run.clock import Clock
    from splitmc.run.driver import Driver
    from splitmc.run.progress import Progress
    from splitmc.sampling import ONE_AT_A_TIME, conduct

    page = page_of(folder)
    check_page_path(page, call.force)
    closing = _PAGE_SECONDS + _IMPORT_SECONDS * ("arviz" not in sys.modules)
    clock = Clock(call.began, closing=closing, per_value=_PAGE_SECONDS_PER_VALUE, cut_off=end)
    progress = Progress(not call.quiet, title)
    progress.say("Setting up.")
    driver = Driver(pool, folder, clock, progress, origin_for(call.origin, folder))
    verdict = conduct(driver, job.build, call.options, call.resume, check=True).verdict
    assert verdict is not None
    del driver  # The figures get the model's memory, and that of a lone run's workers.
    if not title:
        pool.close()
    with ONE_AT_A_TIME:
        reporting.report(folder.out, page, verdict=verdict, force=call.force)
    return verdict


def page_of(folder: "Folder") -> Path:
    return folder.out.with_suffix(".html")


def print_summary(folder: "Folder", verdict: "Verdict") -> None:
    from splitmc.reporting import summary_text

    click.echo(summary_text(folder.out, verdict))
    click.echo(f"Result: {folder.out}\nPage: {page_of(folder)}")

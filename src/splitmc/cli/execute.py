"""What a sampling command does with its jobs: a single run, or a batch."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from splitmc.cli.invocation import Invocation
from splitmc.cli.jobs import Job, end_of, print_summary, run_job
from splitmc.errors import InputError


def execute(
    jobs: Sequence[Job], call: Invocation, sampler_options: Mapping[str, Any], as_one: str = ""
) -> None:
    """Sample each job, write its result and its page, and print its summary.

    Args:
        as_one: The command's own way to get one result from many jobs, if it has one.
    """
    from splitmc.cli.batch import run_batch, unique_names
    from splitmc.run.workers import opened_pool

    call = replace(call, options=replace(call.options, sampler_options=sampler_options))
    if (meant := call.origin.get("job")) is not None:
        jobs = [job for name, job in zip(unique_names(jobs), jobs, strict=True) if name == meant]
    if not jobs:
        raise InputError("The input holds nothing to sample for this run. Check its files.")
    if call.folder and len(jobs) > 1:
        ways = "--out-dir FOLDER" + f", or {as_one}" * bool(as_one)
        raise InputError(f"The input gives {len(jobs)} runs, and --out holds one. Use {ways}.")
    with opened_pool(call.workers, scheduler=call.scheduler) as pool:
        if call.folder is None:
            run_batch(jobs, call, pool)
        else:
            print_summary(call.folder, run_job(jobs[0], call, call.folder, pool, end_of(call)))

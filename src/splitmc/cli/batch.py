"""Many jobs in one command: a result for each in one folder, and an index page."""

import hashlib
import json
import os
import re
import threading
import time
import traceback
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import click

from splitmc._version import __version__
from splitmc.cli.invocation import Invocation
from splitmc.cli.jobs import Job, end_of, page_of, run_job
from splitmc.cli.main import BAD_INPUT, FAILED, explained
from splitmc.diagnostics.findings import counted
from splitmc.diagnostics.verdict import Verdict
from splitmc.errors import InputError
from splitmc.files.atomic import replacing
from splitmc.files.paths import stamp
from splitmc.files.shell import printable
from splitmc.reports.index import Entry, write_index
from splitmc.reports.summary import printed_status
from splitmc.run import stops
from splitmc.run.checkpoint import Folder
from splitmc.run.options import MARKOV_CHAINS
from splitmc.run.workers import Pool

_LEDGER = ".splitmc-batch.json"
_PLACING = ("max_time", "workers", "scheduler", "out", "out_dir", "force", "quiet")
"""The flags that have no bearing on whether a finished run is the one asked for."""

_MOST_AT_ONCE = 64
_PARTING_SECONDS = 3.0


def unique_names(jobs: Sequence[Job]) -> list[str]:
    """File names for the jobs that differ on every file system, and from the index."""
    names, taken = [], {"index", "splitmc-index"}
    for job in jobs:
        stem = re.sub(r"[^\w.+=,@-]+", "_", job.name).strip("._")[:60] or "run"
        name, number = stem, 1
        while name.casefold() in taken:
            number += 1
            name = f"{stem}-{number}"
        taken.add(name.casefold())
        names.append(name)
    return names


def run_batch(jobs: Sequence[Job], call: Invocation, pool: Pool) -> None:
    batch = _Batch(jobs, call, pool)
    try:
        batch.run()
    except (KeyboardInterrupt, stops.RunError, stops.Overdue) as error:
        error.__notes__ = ["Run the same command again, without --force, to go on."]
        raise
    finally:
        with suppress(OSError):
            click.echo(f"Index: {write_index(batch.folder, batch.entries.values())}")
    if batch.errors:
        click.echo(f"Error: {len(batch.errors)} of {len(jobs)} runs failed.", err=True)
        refused = [isinstance(error, InputError) for error in batch.errors]
        raise SystemExit(BAD_INPUT if refused == [True] * len(jobs) else FAILED)


class _Batch:
    """The jobs take turns on a machine's cores, and run side by side on a cluster.

    A ledger in the folder remembers each verdict, and the flags and files behind it. A job that it
    vouches for is skipped unopened. Any other existing result is resumed, which refuses one that
    belongs to another problem.
    """

    def __init__(self, jobs: Sequence[Job], call: Invocation, pool: Pool) -> None:
        assert call.out_dir is not None
        self.folder = Path(os.path.expanduser(call.out_dir))
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"{self.folder} cannot be used as --out-dir: {error.strerror}. Name another folder."
            ) from None
        self._call, self._pool = call, pool
        named = dict(zip(unique_names(jobs), jobs, strict=True))
        self.entries = {name: Entry(job.name) for name, job in named.items()}
        self.errors: list[Exception] = []
        self._lock = threading.Lock()
        self._ledger = _read_ledger(self.folder / _LEDGER)
        self._asked = _asked(call)
        self._waiting = deque(item for item in named.items() if not self._skipped(*item))

    def run(self) -> None:
        if self._call.scheduler is None:
            while self._waiting:
                self._do(*self._next(1))
            return
        threads: list[threading.Thread] = []
        fatal: list[BaseException] = []

        def work(*turn: Any) -> None:
            try:
                self._do(*turn)
            except BaseException as error:
                fatal.append(error)

        try:
            while (threads := [t for t in threads if t.is_alive()]) or (
                self._waiting and not fatal
            ):
                stops.check()
                if self._waiting and not fatal and len(threads) < (room := self._room()):
                    threads.append(
                        threading.Thread(target=work, args=self._next(room), daemon=True)
                    )
                    threads[-1].start()
                time.sleep(0.05)
        finally:
            end = time.monotonic() + _PARTING_SECONDS
            for thread in threads:
                thread.join(max(end - time.monotonic(), 0))
        if fatal:
            raise fatal[0]

    def _room(self) -> int:
        """Enough runs to fill the cluster, and one that sets up meanwhile, unless it is timed."""
        options, seats = self._call.options, self._pool.width(None)
        chains = options.chains or MARKOV_CHAINS
        runs = max(seats // chains, 1) if options.max_time else -(-seats // chains) + 1
        return min(runs, _MOST_AT_ONCE)

    def _next(self, at_once: int) -> tuple[str, Job, Invocation]:
        """The next job, with an even share of the time that is left."""
        call, now = self._call, time.monotonic()
        share = max((end_of(call) - now) / -(-len(self._waiting) // at_once), 1e-3)
        options = replace(call.options, max_time=call.options.max_time and share)
        name, job = self._waiting.popleft()
        origin = call.origin | {"job": name}
        own = replace(call, options=options, origin=origin, began=now, resume=not call.force)
        return name, job, own

    def _do(self, name: str, job: Job, call: Invocation) -> None:
        folder = Folder(self._result(name))
        try:
            with folder.claimed():
                finished = call.resume and folder.result.exists() and not folder.unfinished
                before = stamp(folder.result) if finished else None
                if finished and call.options.max_time:  # It had its share of the time.
                    options = replace(call.options, max_time=None, draws=None, until_ess=None)
                    call = replace(call, options=options)
                verdict = run_job(job, call, folder, self._pool, end_of(self._call), name)
        except Exception as error:
            if isinstance(error, stops.RunError) and isinstance(error.__cause__, OSError | None):
                raise  # A full disk or a lost cluster would fail every job.
            known = isinstance(error, InputError | stops.RunError)
            if not known:
                traceback.print_exception(error)
            text = str(error) if known else f"{type(error).__name__}: {error}"
            click.echo(explained(error, f"Error in {name}: {text}"), err=True)
            self.entries[name] = Entry(job.name, error=text)
            self.errors.append(error)
            return
        self._done(name, job, verdict, skipped=finished and before == stamp(folder.result))
        with self._lock, suppress(OSError), replacing(self.folder / _LEDGER) as temporary:
            self._ledger[name] = {"stamp": self._stamp(name, job), "verdict": asdict(verdict)}
            temporary.write_text(json.dumps(self._ledger), "ascii")

    def _skipped(self, name: str, job: Job) -> bool:
        folder = Folder(self._result(name))
        if self._call.force or folder.unfinished or not page_of(folder).exists():
            return False
        try:
            if self._ledger[name]["stamp"] != self._stamp(name, job):
                return False
            verdict = Verdict(**self._ledger[name]["verdict"])
        except (KeyError, TypeError, OSError):
            return False
        self._done(name, job, verdict, skipped=True)
        return True

    def _result(self, name: str) -> Path:
        return self.folder / f"{name}.nc"

    def _stamp(self, name: str, job: Job) -> list[Any]:
        files = [self._result(name), *map(Path, job.files)]
        return [self._asked, *map(stamp, files)]

    def _done(self, name: str, job: Job, verdict: Verdict, skipped: bool) -> None:
        path = self._result(name)
        self.entries[name] = Entry(job.name, path, verdict)
        parts = [printed_status(verdict)]
        if verdict.max_rhat and verdict.min_ess_bulk:
            parts.append(f"R-hat {verdict.max_rhat:.3f}, ESS {int(verdict.min_ess_bulk):,}")
        if verdict.parcels:
            parts.append("{name} {probability:.2f}".format(**verdict.parcels[0]))
        if verdict.warnings:
            parts.append(f"{counted(len(verdict.warnings), 'warning')} on its page")
        line = f"{path}: {', '.join(parts)}" + ", finished before and skipped" * skipped
        click.echo(printable(line))


def _asked(call: Invocation) -> str:
    """A digest of all that decides the results: the flags, and the files that they name."""
    flags = {k: v for k, v in click.get_current_context().params.items() if k not in _PLACING}
    files = [stamp(Path(name)) for name in sorted(call.origin["inputs"])]
    decisive = [__version__, call.origin["argv"][:1], flags, files]
    text = json.dumps(decisive, default=str, sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()


def _read_ledger(path: Path) -> dict[str, Any]:
    with suppress(OSError, ValueError):
        if isinstance(ledger := json.loads(path.read_text("ascii")), dict):
            return ledger
    return {}

"""One sitting of a run: its set-up, its draws, its checkpoints and its result."""

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import partial
from typing import Any

from threadpoolctl import threadpool_limits

from splitmc.errors import InputError
from splitmc.linalg.machine import serial_blas, thread_count
from splitmc.run import netcdf, notices, opening, stops
from splitmc.run.atomic import publish
from splitmc.run.clock import Clock
from splitmc.run.contents import contents_of
from splitmc.run.crew import Crew
from splitmc.run.folder import Folder
from splitmc.run.frame import frame_of
from splitmc.run.plans import Blocks, Segments
from splitmc.run.pools import Pool, cores
from splitmc.run.progress import Progress
from splitmc.run.record import Record
from splitmc.run.saver import Saver
from splitmc.run.segments import Cargo
from splitmc.run.settings import Goal, Request
from splitmc.run.tracks import FIT_DRAWS
from splitmc.samplers.table import SAMPLERS

Build = Callable[[float | None], Any]

_BUILD_SHARE = 0.6
"""The problem's share of the time for the set-up. The kernel has the rest."""


class Driver:
    """Takes a run from where it stands to its goal.

    Args:
        folder: The run's claimed folder, or None for a run in memory.
        clock: Without a limit, which the goal supplies.
    """

    record: Record

    def __init__(self, pool: Pool, folder: Folder | None, clock: Clock, progress: Progress) -> None:
        self.pool, self.folder, self.clock, self.progress = pool, folder, clock, progress
        self._saver: Saver | None = None
        self._before = 0.0

    def set_up(self, build: Build, request: Request, resume: bool) -> bool:
        """Build the problem and the kernel. False means that a finished run has nothing to add."""
        folder, clock = self.folder, self.clock
        request.check()
        saved = opening.saved_record(folder) if folder and resume else None
        finished = bool(saved and folder and not folder.state.exists())
        with notices.collected() as warnings, _blas_as_before(saved):
            if saved and folder:
                goal = opening.further_goal(saved, request, finished, folder)
                self.problem = build(None)
                opening.check_match(saved, self.problem, request, folder)
                self.record = record = saved
                if goal is None:
                    return False
                self._before, record.goal = record.seconds, goal
                if goal.max_time:
                    clock.limit = goal.max_time - (record.seconds - goal.since)
            else:
                clock.limit = request.max_time or math.inf
                self.problem = build(clock.set_up_deadline(_BUILD_SHARE))
                self.record = record = opening.new_record(self.problem, request, folder)
            self._build_kernel(None if saved else clock.set_up_deadline())
        notices.add(record.warnings, warnings)
        if saved and not request.max_time:
            clock.limit += clock.elapsed()  # An old limit has paid for the set-up once.
        if folder:
            with self._writing():
                if finished:
                    folder.clear()
                    netcdf.restock(record, folder)
                elif not saved:
                    folder.clear(keep_command=True)
        self.aim(record.goal)
        if folder:
            self._saver = Saver(record, folder)
            with self._writing(), stops.shielded():
                self._saver.begin()
        return True

    def aim(self, goal: Goal) -> None:
        record = self.record
        record.goal = goal
        if not goal.max_time:
            record.planned = max(record.planned, goal.draws)

    @contextmanager
    def sitting(self) -> Iterator[None]:
        """Around all that follows the set-up. Whatever ends it early, the draws so far are kept."""
        settings = self.record.settings
        self._crew = Crew(self.pool, self._cargo, settings.chains if settings.markov else None)
        self._plan: Segments | Blocks = (
            Segments(self.record, self.clock)
            if settings.markov
            else Blocks(self.record, self.clock, self._cargo.kernel.block_size)
        )
        self.clock.start_sampling()
        try:
            with notices.collected():
                yield
        except BaseException as error:
            self.progress.close()
            self._rescue(error)
            raise
        finally:
            self.progress.close()
            self._crew.close()
            if self._saver:
                self._saver.close()

    def advance(self) -> None:
        """Sample until every chain has the goal's draws, or the time is up."""
        record, crew, plan = self.record, self._crew, self._plan
        alone = False
        self.progress.update(record)
        while not (crew.idle and record.draws >= plan.stop()):
            stops.check()
            if not (width := crew.width()):
                self._without_workers(first=not alone)
            alone = not width
            crew.fill(partial(plan.take, max(width, 1)))
            for key, reply in crew.landed():
                notices.add(record.warnings, reply.warnings)
                if reply.piece:
                    with self._writing(), stops.shielded():
                        plan.join(key, reply.piece)
                if error := reply.exception():
                    raise error
            self._stamp()
            if self._saver:
                with self._writing(), stops.shielded():
                    self._saver.save_if_due()
            self.progress.update(record)

    def draft(self, last: bool) -> Any:
        """The result as it stands: in memory, or as the path of a file that awaits `publish`."""
        self._stamp()
        contents = contents_of(self.record, self.problem)
        if not (self.folder and self._saver):
            from splitmc.run.result import in_memory

            return in_memory(contents, consume=last)
        with self._writing():
            netcdf.write(self.folder.draft, contents)
        return self.folder.draft

    def publish(self) -> None:
        if self.folder and self._saver:
            with self._writing(), stops.shielded():
                self._saver.wait()
                publish(self.folder.draft, self.folder.result)
                self._saver.close()
                self._saver = None
                self.folder.clear()

    def _build_kernel(self, deadline: float | None) -> None:
        record, layout = self.record, self.problem.layout
        settings = record.settings
        kernel_class = SAMPLERS[settings.kind][settings.sampler].kernel_class()
        if settings.markov:
            self.pool.prepare(settings.chains, kernel_class.__module__)
        # A chain's set-up rounds alike on any number of cores, as the chain itself does.
        with serial_blas() if settings.markov else nullcontext():
            kernel = kernel_class(self.problem, deadline, **settings.options)
        opening.fix_centres(record, kernel, self.folder)
        self._cargo = Cargo(kernel, layout.fields, tuple(layout.summary_only))
        record.frame = frame_of(self.problem, self._cargo, settings.seed)
        if self.clock.timed and kernel.estimates:  # A slow model makes the fit slow too.
            began = self.clock.elapsed()
            self.problem.predict(next(iter(kernel.estimates.values()))["x"])
            self.clock.closing += 2 * FIT_DRAWS * (self.clock.elapsed() - began)

    def _stamp(self) -> None:
        self.record.seconds = self._before + self.clock.elapsed()

    def _without_workers(self, first: bool) -> None:
        if self.clock.left(0) <= 0:
            raise stops.RunError("The time is up, and the Dask scheduler has no workers.")
        if first:
            self.progress.say("The Dask scheduler has no workers. Waiting for one.")

    def _rescue(self, error: BaseException) -> None:
        folder, saver, record = self.folder, self._saver, self.record
        if not (folder and saver):
            return
        begun = any(chain.warmed or chain.draws for chain in record.chains)
        with stops.shielded(), suppress(OSError):
            with suppress(OSError):
                saver.wait()
            if isinstance(error, InputError) and not begun:
                folder.clear()
                return
            folder.draft.unlink(missing_ok=True)
            self._stamp()
            saver.save()
        how = folder.resume_command if record.origin else "sample(..., resume=True)"
        error.add_note(f"The run so far is saved. Go on with: {how}")
        if record.draws and not isinstance(error.__cause__, OSError):
            stops.acknowledge()
            try:  # For other programs. splitmc itself reads the checkpoint.
                netcdf.write(folder.draft, contents_of(record))
                publish(folder.draft, folder.result)
            except (OSError, KeyboardInterrupt):
                folder.draft.unlink(missing_ok=True)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            name = self.folder.out if self.folder else "The run"
            raise stops.RunError(
                f"{name} cannot be written: {error.strerror or error}. Make room on that disk."
            ) from error


def _blas_as_before(saved: Record | None) -> AbstractContextManager[Any]:
    """The threads of the first sitting, so that a chain's problem rounds as it did then.

    More threads than cores would wait for each other, and take many times as long.
    """
    if saved and saved.settings.markov and thread_count() != saved.settings.threads <= cores():
        return threadpool_limits(saved.settings.threads, "blas")
    return nullcontext()

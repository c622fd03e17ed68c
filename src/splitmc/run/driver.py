"""One sitting of a run: its set-up, its draws, its checkpoints and its result."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from typing import Any, cast

from splitmc.linalg.machine import blas_threads, serial_blas
from splitmc.problems.base import Problem
from splitmc.results.writing import in_memory
from splitmc.run import notices, settling, stops
from splitmc.run.checkpoint import Checkpoint, Folder, saved_record
from splitmc.run.clock import Clock
from splitmc.run.description import Description
from splitmc.run.options import Asked
from splitmc.run.progress import Progress
from splitmc.run.record.contents import contents_of
from splitmc.run.record.record import Record
from splitmc.run.record.tracks import FIT_DRAWS
from splitmc.run.room import check_room
from splitmc.run.tasks.base import Cargo, Plan
from splitmc.run.tasks.independent import IndependentPlan
from splitmc.run.tasks.markov import MarkovPlan
from splitmc.run.watch import watched
from splitmc.run.workers import Dispatcher, Pool
from splitmc.samplers.kernel import Kernel, MarkovKernel
from splitmc.stages import stage

Build = Callable[[float | None], Problem]
"""Makes the problem. It gets the `time.monotonic()` by which to settle for what it has, or None."""

_BUILD_SHARE = 0.6
"""The problem's share of the time for the set-up. The kernel has the rest."""

_LAST_WAIT, _FIRST_WAIT = 5.0, 60.0
"""When the time is up: the seconds of silence after which a cluster is given up, if the run has its
fewest draws, and if it has not."""


class Driver:
    """Takes a run from where it stands to its end.

    Args:
        folder: The run's claimed folder, or None for a run in memory.
        clock: Without a limit, which the options supply.
        origin: For a command, what `splitmc resume` needs to rebuild the problem.
    """

    record: Record
    _plan: Plan

    def __init__(
        self,
        pool: Pool,
        folder: Folder | None,
        clock: Clock,
        progress: Progress,
        origin: dict[str, Any] | None = None,
    ) -> None:
        self.folder, self.clock, self.progress = folder, clock, progress
        self._pool, self._origin = pool, origin
        self._checkpoint: Checkpoint | None = None

    def set_up(self, build: Build, asked: Asked, resume: bool) -> bool:
        """Build the problem and the kernel. False means that a finished run has nothing to add."""
        folder, clock = self.folder, self.clock
        saved = record = saved_record(folder) if folder and resume else None
        if saved and folder:
            record = settling.continued(saved, asked, not folder.state.exists(), folder.out)
        if limit := record.options.max_time if record else asked.max_time:
            clock.limit = limit - (record.seconds - record.since if record else 0)
        with notices.collected() as warnings, watched(self.progress.say, clock.cut_off):
            # A model's basis may turn with the rounding, and so with the threads of BLAS.
            with blas_threads(saved.threads if saved and saved.sampler.markov else None):
                deadline = None if saved else clock.set_up_deadline(_BUILD_SHARE)
                problem = settling.built(partial(build, deadline), saved)
                problem = settling.suited(problem, asked, saved)
            self._about = about = Description(problem)
            asked = replace(asked, init=about.start(asked.init))
            if saved and folder:
                settling.check_match(saved, asked, about, folder.out)
            else:
                signature = about.signature() if folder else []
                record = settling.new_record(asked, about, signature, self._origin)
            if record is None:
                self.record = cast(Record, saved)
                return False
            self.record, self._resumed, self._before = record, bool(saved), record.seconds
            stride = check_room(record, about.draw_sizes(), folder.path if folder else None)
            if stride > (record.options.thin or 1):
                self.progress.say(f"So many draws are stored one in {stride:,}.")
            for text in problem.layout.warnings:
                self.progress.say(f"Warning: {text}")
            self._kernel = self._built_kernel(problem, None if saved else clock.set_up_deadline())
        warmup = getattr(self._kernel, "warmup", None)
        if warmup and not saved and asked.warmup is None and asked.init is None:
            record.options = replace(record.options, warmup=warmup)
        notices.add(record.warnings, warnings)
        if saved and not asked.max_time:
            clock.limit += clock.elapsed()  # An old limit has paid for the set-up once.
        return True

    def aim(self, draws: int) -> None:
        record = self.record
        record.options = replace(record.options, draws=draws)
        if not record.options.max_time:
            record.planned = max(record.planned, draws)

    @contextmanager
    def sitting(self) -> Iterator[None]:
        """Around all that follows the set-up. Whatever ends it early, the draws so far are kept."""
        record, about, kernel = self.record, self._about, self._kernel
        with ExitStack() as stack:
            if self.folder:
                self._checkpoint = stack.enter_context(closing(Checkpoint(record, self.folder)))
                self._checkpoint.begin(self._resumed)
            self.aim(record.options.draws)
            if isinstance(kernel, MarkovKernel):
                self._plan, chains = MarkovPlan(record, self.clock), len(record.chains)
            else:
                self._plan, chains = IndependentPlan(record, self.clock, kernel.block_size), None
            cargo = Cargo(kernel, about.fields, about.summary_only, about.unordered, about.averaged)
            self._workers = stack.enter_context(closing(Dispatcher(self._pool, cargo, chains)))
            self.clock.start_sampling()
            try:
                with closing(self.progress), notices.collected():
                    yield
                    if self._checkpoint:
                        self._checkpoint.publish()
            except BaseException as error:
                self._stamp()
                if self._checkpoint:
                    self._checkpoint.rescue(error)
                raise

    def advance(self) -> None:
        """Sample until every chain has the draws aimed at, or the time is up."""
        record, workers, plan, checkpoint = self.record, self._workers, self._plan, self._checkpoint
        alone, heard = False, self.clock.elapsed()
        self.progress.update(record)
        while not (workers.idle and record.draws >= plan.stop()):
            stops.check()
            width = workers.width()
            if self._pool.remote and self._waited_enough(width, self.clock.elapsed() - heard):
                return
            if not (width or alone):
                self.progress.say("The Dask scheduler has no workers that run. Waiting for one.")
            alone = not width
            workers.fill(partial(plan.take, max(width, 1)))
            for key, reply in workers.landed():
                heard = self.clock.elapsed()
                notices.add(record.warnings, reply.warnings)
                if reply.piece:
                    with checkpoint.writing() if checkpoint else nullcontext():
                        plan.join(key, reply.piece)
                if error := reply.exception():
                    raise error
            self._stamp()
            if checkpoint:
                checkpoint.save_if_due()
            self.progress.update(record)

    def draft(self, last: bool) -> Any:
        """The result as it stands: in memory, or as the path of a file that has no name yet."""
        self._stamp()
        approximate = self.record.sampler.draw_kind == "approximate"
        centre = next(iter(self._kernel.estimates.values())) if approximate else None
        contents = contents_of(self.record, partial(self._about.fit, centre=centre), consume=last)
        return self._checkpoint.draft(contents) if self._checkpoint else in_memory(contents)

    @stage("preparing the sampler")
    def _built_kernel(self, problem: Problem, deadline: float | None) -> Kernel:
        record, clock = self.record, self.clock
        options, sampler = record.options, record.sampler
        build = sampler.kernel_class(self._about.traits)
        if sampler.markov:
            self._pool.prepare(options.chains, build.__module__)
        # A chain's set-up rounds alike on any number of cores, as the chain itself does.
        with serial_blas() if sampler.markov else nullcontext():
            kernel = build(problem, deadline, **options.sampler_options)
        centres = [estimate["x"] for estimate in kernel.estimates.values()]
        if self.folder and sampler.draw_kind == "approximate":
            settling.fix_centres(record, kernel, self.folder.out)
        # A command's settings keep its paths as they were typed, wherever it is resumed.
        typed = {"settings": record.frame["settings"]} if record.frame and record.origin else {}
        record.frame = self._about.frame(kernel, options.seed) | typed
        if clock.timed and centres:  # A slow model makes the fit slow too.
            began = clock.elapsed()
            problem.fitted(centres[0], problem.hierarchy.scales.medians)
            clock.closing += 2 * FIT_DRAWS * (clock.elapsed() - began)
        return kernel

    def _stamp(self) -> None:
        self.record.seconds = self._before + self.clock.elapsed()

    def _waited_enough(self, width: int, silence: float) -> bool:
        """Whether to end without the tasks that a cluster has not returned."""
        if not self._plan.late(margin=0):
            return False
        if self.record.draws >= self._plan.stop():
            return silence > _LAST_WAIT or not width
        if not width or silence > max(_FIRST_WAIT, self.clock.limit):
            which = "that answer" if width else "that run"
            raise stops.RunError(f"The time is up, and the Dask scheduler has no workers {which}.")
        return False

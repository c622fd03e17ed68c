"""The places where tasks run: this process, worker processes, or the user's executor."""

import os
import signal
import sys
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

from splitmc.errors import InputError
from splitmc.linalg.machine import thread_count
from splitmc.problems.validation import count
from splitmc.run.shipping import preload
from splitmc.run.stops import RunError, shielded

HERE = "this thread"
THREADS = "threads of this process"

_PATIENCE = 1.0
"""With no `workers` given, processes start only for a run that outlasts these seconds."""

_ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA")}
# loky would take a large model for a leak, and restart the worker that holds it.
_NO_RESTARTS = {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e15"}


class Pool:
    """Places, each with room for some tasks at a time. Several runs may share one pool.

    Attributes:
        addressable: Whether a place is one process, which therefore keeps what it was sent.
        optional: Whether the user left the workers to us, so that this process may stand in.
        retired: The tokens of finished runs, which workers may forget.
    """

    addressable = True
    optional = False

    def __init__(self) -> None:
        self.busy: Counter[Hashable] = Counter()
        self.lock = threading.RLock()
        self.retired: deque[str] = deque(maxlen=32)

    def prepare(self, chains: int, module: str) -> None:
        """Get ready for Markov chains whose kernel lives in `module`, during its set-up."""

    def places(self, chains: int | None) -> dict[Hashable, int]:
        """The room at each place, for that many Markov chains, or with None for blocks."""
        raise NotImplementedError

    def submit(self, place: Hashable, function: Callable[..., Any], *args: Any) -> Future[Any]:
        raise NotImplementedError

    def recover(self, place: Hashable, error: BaseException) -> None:
        """Prepare for another try after a task was lost, or raise if there can be none."""
        raise error

    def retire(self, token: str) -> None:
        self.retired.append(token)

    def close(self) -> None:
        """Stop whatever the pool has started."""


class Local(Pool):
    """Chains in loky processes, and blocks on threads, since those spend their time in BLAS."""

    def __init__(self, workers: int | None) -> None:
        super().__init__()
        self.optional = workers is None
        self._workers = workers
        self._began = time.monotonic()
        self._blas_threads = thread_count()
        self._module = "splitmc.run.shipping"
        self._processes: dict[Hashable, tuple[Any, Future[Any]]] = {}
        self._threads: list[threading.Thread] = []

    def prepare(self, chains: int, module: str) -> None:
        self._module = module
        self.places(chains)

    def places(self, chains: int | None) -> dict[Hashable, int]:
        if chains is None:
            threads = self._workers or min(self._blas_threads, cores())
            return {THREADS: threads} if threads > 1 else {HERE: 1}
        wanted = min(self._workers or cores(), chains)
        if wanted == 1 or (self.optional and time.monotonic() - self._began < _PATIENCE):
            return {HERE: 1}
        for place in range(wanted):
            if place not in self._processes:
                self._start(place)
        if self.optional and not any(ready.done() for _, ready in self._processes.values()):
            return {HERE: 1}
        return dict.fromkeys(range(wanted), 1)

    def submit(self, place: Hashable, function: Callable[..., Any], *args: Any) -> Future[Any]:
        if place != THREADS:
            return self._processes[place][0].submit(function, *args)
        future: Future[Any] = Future()

        def work() -> None:
            try:
                future.set_result(function(*args))
            except BaseException as error:
                future.set_exception(error)

        # A daemon, so that Ctrl-C need not wait for a long block.
        future.set_running_or_notify_cancel()
        thread = threading.Thread(target=work, daemon=True)
        self._threads = [*filter(threading.Thread.is_alive, self._threads), thread]
        thread.start()
        return future

    def recover(self, place: Hashable, error: BaseException) -> None:
        from loky import BrokenProcessPool

        if place not in self._processes or not isinstance(error, BrokenProcessPool):
            raise error
        self._processes.pop(place)[0].shutdown(kill_workers=True)

    def close(self) -> None:
        with shielded():
            while self._processes:
                self._processes.popitem()[1][0].shutdown(kill_workers=True)
            end = time.monotonic() + 2
            for thread in self._threads:
                thread.join(max(end - time.monotonic(), 0))

    def _start(self, place: int) -> None:
        """One executor for each process, so that a death takes no other worker's work along."""
        from loky import ProcessPoolExecutor

        with shielded():
            executor = ProcessPoolExecutor(
                1, initializer=_follow, initargs=(os.getpid(),), env=_ONE_THREAD | _NO_RESTARTS
            )
            with _deaf_to_ctrl_c():
                self._processes[place] = executor, executor.submit(preload, self._module)


class Borrowed(Pool):
    """The user's `concurrent.futures` executor, which stays open."""

    addressable = False

    def __init__(self, executor: Executor, workers: int | None) -> None:
        super().__init__()
        self._executor = executor
        self._room = workers or getattr(executor, "_max_workers", None)

    def places(self, chains: int | None) -> dict[Hashable, int]:
        return {"executor": self._room or chains or cores()}

    def submit(self, place: Hashable, function: Callable[..., Any], *args: Any) -> Future[Any]:
        return self._executor.submit(function, *args)

    def recover(self, place: Hashable, error: BaseException) -> None:
        raise RunError(f"The executor failed: {error or type(error).__name__}") from error


@contextmanager
def opened_pool(workers: Any, executor: Any = None, scheduler: str | None = None) -> Iterator[Pool]:
    """The pool for the arguments of `sample`, or for the flags of a command."""
    workers = None if workers is None else count(workers, "workers")
    dask = sys.modules.get("distributed")
    pool: Pool
    if scheduler is not None or (dask and isinstance(executor, dask.Client)):
        from splitmc.run.cluster import Cluster, connect

        client = executor if scheduler is None else connect(scheduler)
        pool = Cluster(client, workers, owned=scheduler is not None)
    elif isinstance(executor, Executor):
        pool = Borrowed(executor, workers)
    elif executor is None:
        pool = Local(workers)
    else:
        raise InputError(
            "executor must be a concurrent.futures.Executor or a Dask Client, not a "
            f"{type(executor).__name__}."
        )
    try:
        yield pool
    finally:
        pool.close()


@cache
def cores() -> int:
    """The cores that this process may use, by its affinity and its container's quota."""
    import multiprocessing

    from loky import cpu_count

    # A daemonic process, such as a worker of a pool, may start no others.
    return 1 if multiprocessing.current_process().daemon else cpu_count()


@contextmanager
def _deaf_to_ctrl_c() -> Iterator[None]:
    """A process started in here inherits the mask, and so prints no traceback while it starts."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # Its start would lift the mask.
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _follow(parent: int) -> None:
    """In a worker: leave Ctrl-C to the driver, and end when it does, however it ends."""
    import psutil

    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        with suppress(psutil.Error):
            driver = psutil.Process(parent)
            while driver.is_running() and driver.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()

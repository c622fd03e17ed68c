"""The pools of this machine: threads, worker processes, and the user's executor."""

import gc
import os
import signal
import threading
import time
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import Any

from splitmc._imports import environment, set_environment
from splitmc.linalg.machine import cores, thread_count
from splitmc.run.stops import RunError, shielded
from splitmc.run.workers.pool import HERE, THREADS, Pool
from splitmc.run.workers.shipping import Reply

_PATIENCE = 1.0
"""With no `workers` given, processes start only for a run that outlasts these seconds."""

# Without this, a new Python imports first from the working folder, whatever may lie there.
_SAFE_PATH = "PYTHONSAFEPATH"
_ENVIRONMENT = {
    **{f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA")},
    "VECLIB_MAXIMUM_THREADS": "1",  # Apple's Accelerate
    # loky would take a large model for a leak, and restart the worker that holds it.
    "LOKY_MAX_MEMORY_LEAK_SIZE": "1e15",
    _SAFE_PATH: "1",
}


class Local(Pool):
    """Chains in loky processes, and blocks on threads, since those spend their time in BLAS."""

    def __init__(self, workers: int | None) -> None:
        super().__init__()
        self.optional = workers is None
        self._workers = workers
        self._began = time.monotonic()
        self._blas_threads = thread_count()
        self._module = __name__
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

    def submit(self, place: Hashable, call: Callable[[], Reply]) -> Future[Reply]:
        if place != THREADS:
            return self._processes[place][0].submit(call)
        future: Future[Reply] = Future()

        def work() -> None:
            try:
                future.set_result(call())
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

        heritage = os.getpid(), os.environ.get(_SAFE_PATH)
        # loky's helper processes start along with the first worker, in this environment.
        with shielded(), environment(**{_SAFE_PATH: "1"}):
            executor = ProcessPoolExecutor(
                1, initializer=_follow, initargs=heritage, env=_ENVIRONMENT
            )
            with _deaf_to_ctrl_c():
                self._processes[place] = executor, executor.submit(_preload, self._module)


class Borrowed(Pool):
    """The user's `concurrent.futures` executor, which stays open."""

    def __init__(self, executor: Executor, workers: int | None) -> None:
        super().__init__()
        self._executor = executor
        self._room = workers or getattr(executor, "_max_workers", None)

    def places(self, chains: int | None) -> dict[Hashable, int]:
        return {"executor": self._room or chains or cores()}

    def processes(self, chains: int | None) -> int:
        return self.width(chains)

    def cancel(self, future: Future[Reply]) -> None:
        future.cancel()

    def submit(self, place: Hashable, call: Callable[[], Reply]) -> Future[Reply]:
        return self._executor.submit(call)

    def recover(self, place: Hashable, error: BaseException) -> None:
        raise RunError(f"The executor failed: {error or type(error).__name__}") from error


def _preload(module: str) -> None:
    gc.disable()  # What imports make is there to stay.
    try:
        import_module(module)
    finally:
        gc.freeze()
        gc.enable()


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


def _follow(parent: int, safe_path: str | None) -> None:
    """In a worker: leave Ctrl-C to the driver, and end when it does, however it ends."""
    import psutil

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    set_environment({_SAFE_PATH: safe_path})  # A model may start programs of its own.

    def watch() -> None:
        with suppress(psutil.Error):
            driver = psutil.Process(parent)
            while driver.is_running() and driver.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()

"""The cores and the memory at hand."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import cache
from pathlib import Path
from threading import Lock
from typing import Any, TypeVar

import numpy as np
import psutil
import scipy.linalg  # noqa: F401 - loads SciPy's BLAS, so that the controller finds it
from threadpoolctl import ThreadpoolController

from splitmc.errors import InputError, told_apart

SPARSE_COST = 6.0
"""The time of a multiply-add in a sparse product, against one in a dense matrix product."""

Item = TypeVar("Item")
Result = TypeVar("Result")

_lock = Lock()
_limits: list[Any] = []


class TooLargeError(InputError):
    """A request that cannot fit in memory."""


def available_memory() -> float:
    """The bytes that this process can still take, within its container's and its own limits."""
    process = psutil.Process()
    room = [psutil.virtual_memory().available]
    for limit in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            room.append(int(Path("/sys/fs/cgroup", limit).read_text()) - process.memory_info().rss)
    if hasattr(psutil, "RLIMIT_AS") and (address_space := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        room.append(address_space - process.memory_info().vms)
    return max(min(room), 0)


def require_memory(needed: float, what: str, remedy: str) -> None:
    """Refuse `what`, before it starts, if it needs more bytes than there are."""
    if needed > 2**26 and needed > (available := available_memory()):
        wanted, free = told_apart(needed / 1e9, available / 1e9, 1)
        raise TooLargeError(f"{what} needs {wanted} GB of memory, and {free} GB are free. {remedy}")


def keep_freed_memory() -> None:
    """Spare temporary arrays of a few megabytes the cost of new pages, each time they are made.

    The GNU C library keeps freed memory for reuse up to twice the largest block that it has seen
    freed, if that is under 32 MB. This block is never touched, and does nothing elsewhere.
    """
    np.empty(31 * 2**20, np.uint8)


def thread_count() -> int:
    """As many threads as BLAS may use, so that OMP_NUM_THREADS and threadpoolctl are obeyed."""
    allowed = [library.num_threads for library in _blas().lib_controllers]
    return min(allowed, default=os.cpu_count() or 1)


@cache
def cores() -> int:
    """The cores that this process may use, by its affinity and its container's quota."""
    import multiprocessing

    from loky import cpu_count

    # A daemonic process, such as a worker of a pool, may start no others.
    return 1 if multiprocessing.current_process().daemon else cpu_count()


def blas_threads(count: int | None) -> AbstractContextManager[Any]:
    """Give BLAS that many threads. A count above the cores is ignored: it takes far longer."""
    return (
        _blas().limit(limits=count)
        if count and thread_count() != count <= cores()
        else nullcontext()
    )


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread. The limit is global, so the last of several users lifts it."""
    with _lock:
        _limits.append(None if _limits else _blas().limit(limits=1))
    try:
        yield
    finally:
        with _lock:
            if (limit := _limits.pop()) is not None:
                limit.restore_original_limits()


def in_threads(work: Callable[[Item], Result], items: Sequence[Item], threads: int) -> list[Result]:
    """[work(item) for item in items], on threads that each have a BLAS of one thread."""
    with serial_blas():
        if min(threads, len(items)) <= 1:
            return [work(item) for item in items]
        # Where BLAS is built on OpenMP, the limit holds per thread.
        with ThreadPoolExecutor(threads, initializer=lambda: _blas().limit(limits=1)) as pool:
            return list(pool.map(work, items))


def spans(total: int, width: int) -> list[slice]:
    """range(total) in consecutive slices of at most `width`."""
    return [slice(first, min(first + width, total)) for first in range(0, total, width)]


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")

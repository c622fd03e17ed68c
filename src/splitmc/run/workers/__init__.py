"""Where a run's tasks are done: in this process, in others, or on a cluster."""

import sys
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import closing, contextmanager
from typing import Any

from splitmc.errors import InputError
from splitmc.problems.validation import count
from splitmc.run.workers.cluster import Cluster, connect
from splitmc.run.workers.dispatch import Dispatcher
from splitmc.run.workers.local import Borrowed, Local
from splitmc.run.workers.pool import Pool

__all__ = ["Dispatcher", "Pool", "opened_pool"]


@contextmanager
def opened_pool(workers: Any, executor: Any = None, scheduler: str | None = None) -> Iterator[Pool]:
    """The pool for the arguments of `sample`, or for the flags of a command."""
    workers = None if workers is None else count(workers, "workers")
    dask = sys.modules.get("distributed")
    pool: Pool
    if scheduler is not None or (dask and isinstance(executor, dask.Client)):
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
    with closing(pool):
        pool.check()
        yield pool

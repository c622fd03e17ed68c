"""A Dask cluster as a pool.

Tasks name the worker that they prefer, so that a kernel is sent to each worker once and stays in
its memory. Dask moves a task elsewhere if that worker dies.
"""

import logging
import pickle
import time
from collections.abc import Callable, Hashable
from concurrent.futures import CancelledError, Future
from contextlib import suppress
from functools import partial
from typing import Any
from uuid import uuid4

import cloudpickle

from splitmc.errors import InputError
from splitmc.run import shipping
from splitmc.run.pools import Pool
from splitmc.run.stops import RunError

CONNECT_SECONDS = 4
_CENSUS_SECONDS = 1.0
_LARGE_BYTES = 2**18


def connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask. Install splitmc's extra 'cluster', or run: "
            "pip install distributed"
        ) from None
    # Dask logs a traceback for what is said once, in a sentence, below.
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError, TypeError, AssertionError) as error:
        raise InputError(
            f"The Dask scheduler at {address} cannot be reached ({error or 'no answer'}). Check "
            "that it runs, and give the address that it prints, as tcp://HOST:PORT."
        ) from None


class Cluster(Pool):
    """The threads of a client's workers, or the first `workers` of them."""

    def __init__(self, client: Any, workers: int | None, owned: bool) -> None:
        super().__init__()
        self._client, self._most, self._owned = client, workers, owned
        self._places: dict[Hashable, int] = {}
        self._counted = -_CENSUS_SECONDS
        self._running: set[Any] = set()

    def prepare(self, chains: int, module: str) -> None:
        self._tell(list(self.places(chains)), shipping.preload, module)

    def places(self, chains: int | None) -> dict[Hashable, int]:
        with self.lock:
            if time.monotonic() - self._counted >= _CENSUS_SECONDS:
                self._places, self._counted = self._census(), time.monotonic()
            return self._places

    def submit(self, place: Hashable, function: Callable[..., Any], *args: Any) -> Future[Any]:
        call = cloudpickle.dumps(partial(function, *args))
        if len(call) > _LARGE_BYTES:  # As data it passes the scheduler unread, and not in a graph.
            call = self._client.scatter(call, workers=[place], hash=False, timeout=CONNECT_SECONDS)
        remote = self._send(place, call)
        self._running.add(remote)
        future: Future[Any] = Future()
        future.set_running_or_notify_cancel()

        def fetch(done: Any) -> None:
            try:
                future.set_result(done.result())
            except BaseException as error:
                future.set_exception(error)
            self._running.discard(done)

        remote.add_done_callback(fetch)
        return future

    def recover(self, place: Hashable, error: BaseException) -> None:
        from distributed import KilledWorker

        self._counted = -_CENSUS_SECONDS
        left = place not in self.places(None)
        if not (left or isinstance(error, KilledWorker | CancelledError | OSError)):
            raise RunError(
                f"A Dask worker could not take its task ({type(error).__name__}: {error}). Every "
                "worker needs the same versions of Python and splitmc as this machine."
            ) from error

    def retire(self, token: str) -> None:
        super().retire(token)
        self._tell(list(self._places), shipping.forget, token)

    def close(self) -> None:
        with suppress(Exception):
            if self._running and self._client.status == "running":
                self._client.cancel(list(self._running))
        if self._owned:
            with suppress(Exception):
                self._client.close(timeout=2)

    def _tell(self, places: list[Hashable], function: Callable[[str], None], word: str) -> None:
        """Have workers do something that nobody waits for, and that may as well fail."""
        from distributed import fire_and_forget

        with suppress(Exception):
            for place in places:
                fire_and_forget(self._send(place, cloudpickle.dumps(partial(function, word))))

    def _send(self, place: Hashable, call: Any) -> Any:
        """Start a pickled call. A lambda travels as code, so the scheduler needs no splitmc."""
        return self._client.submit(
            lambda pickled: pickle.loads(pickled)(),
            call,
            key=f"splitmc-{uuid4().hex}",
            workers=[place],
            allow_other_workers=True,
        )

    def _census(self) -> dict[Hashable, int]:
        try:
            if self._client.status != "running":
                raise OSError(f"the client is {self._client.status}")
            threads = self._client.nthreads()
        except (OSError, RuntimeError, CancelledError) as error:
            raise RunError(f"The connection to the Dask scheduler is lost ({error}).") from None
        places: dict[Hashable, int] = {}
        seats = sorted((seat, address) for address, n in threads.items() for seat in range(n))
        for seat, address in seats[: self._most]:
            places[address] = seat + 1
        return places

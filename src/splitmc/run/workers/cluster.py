"""A Dask cluster as a pool.

Dask places the tasks, and the scheduler holds all that they need. So they can wait for a first
worker, and outlive any. Only where threads are to spare does a task prefer a worker that has its
kernel, lest a few chains send it to every worker of a large cluster.
"""

import logging
import pickle
import platform
import time
import warnings
from collections.abc import Callable, Hashable
from concurrent.futures import CancelledError, Future
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any
from uuid import uuid4

import cloudpickle

from splitmc._version import __version__
from splitmc.errors import InputError
from splitmc.run.stops import RunError
from splitmc.run.workers import shipping
from splitmc.run.workers.pool import Pool
from splitmc.run.workers.shipping import Reply, Shipment

CONNECT_SECONDS = 4
_CENSUS_SECONDS = 1.0
_SILENT_SECONDS = 20.0
"""After this long without a word, the scheduler counts as lost, and a worker as frozen."""

_ALIKE = "Every worker needs the same versions of Python and splitmc as this machine."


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


@dataclass(eq=False)
class _Errand:
    """One task, and the Dask futures that compete to do it. The last is the newest."""

    token: str
    call: bytes
    preferred: str | None
    attempts: list[Any] = field(default_factory=list)


class Cluster(Pool):
    """The threads of a client's workers, or `workers` of them."""

    remote = True

    def __init__(self, client: Any, workers: int | None, owned: bool) -> None:
        super().__init__()
        self._client, self._most, self._owned = client, workers or 2**31, owned
        self._threads: dict[str, int] = {}
        self._counted = -_CENSUS_SECONDS
        self._errands: dict[Future[Reply], _Errand] = {}
        self._holders: dict[str, set[str]] = {}
        # That advice is for data which Dask could read itself. A kernel is sent once.
        warnings.filterwarnings("ignore", "Sending large graph", module="distributed")

    def check(self) -> None:
        for address, theirs in self._on_workers(platform.python_version).items():
            if _series(theirs) != _series(platform.python_version()):
                raise InputError(
                    f"The Dask worker {address} runs Python {theirs}, and this machine "
                    f"{platform.python_version()}. {_ALIKE}"
                )

    def places(self, chains: int | None) -> dict[Hashable, int]:
        # A task more than can run tells an adaptive cluster to grow.
        return {"cluster": min(self.width(chains) + 1, self._most)}

    def width(self, chains: int | None) -> int:
        with self.lock:
            if time.monotonic() - self._counted >= _CENSUS_SECONDS:
                self._census()
                self._counted = time.monotonic()
            return min(sum(self._threads.values()), self._most)

    def processes(self, chains: int | None) -> int:
        return max(min(len(self._threads), chains or self._most, self._most), 1)

    def submit(self, place: Hashable, call: Callable[[], Reply]) -> Future[Reply]:
        assert isinstance(call, Shipment)
        future: Future[Reply] = Future()
        errand = _Errand(call.token, pickle.dumps(_Checked(cloudpickle.dumps(call))), None)
        with self.lock:
            others = [other.preferred for other in self._errands.values()]
            holders = self._holders.setdefault(call.token, set()) & set(self._threads)
            if call.delivery is None and len(others) + 1 < sum(self._threads.values()):
                free = [each for each in holders if others.count(each) < self._threads[each]]
                errand.preferred = min(free, key=others.count, default=None)
            self._attempt(future, errand)
            self._errands[future] = errand
        return future

    def cancel(self, future: Future[Reply]) -> None:
        with self.lock:
            errand = self._errands.pop(future, None)
        for attempt in errand.attempts if errand else ():
            attempt.release()

    def recover(self, place: Hashable, error: BaseException) -> None:
        from distributed import KilledWorker

        with self.lock:
            self._census()
        if not isinstance(error, KilledWorker | CancelledError | OSError):
            raise RunError(
                f"A Dask worker could not take its task ({type(error).__name__}: {error}). {_ALIKE}"
            ) from error

    def retire(self, token: str) -> None:
        super().retire(token)
        if holders := self._holders.pop(token, set()) & set(self._threads):
            call = pickle.dumps(_Checked(pickle.dumps(partial(shipping.forget, token))))
            self._on_workers(pickle.loads, call, workers=list(holders))

    def close(self) -> None:
        for future in list(self._errands):
            self.cancel(future)
        if self._owned:
            with suppress(Exception):
                self._client.close(timeout=2)

    def _attempt(self, future: Future[Reply], errand: _Errand) -> None:
        """Only names and bytes travel: no code that another Python would crash on."""
        wish = errand.preferred and {"workers": [errand.preferred], "allow_other_workers": True}
        key = f"splitmc-{uuid4().hex}"
        errand.attempts.append(
            self._client.submit(pickle.loads, errand.call, key=key, **wish or {})
        )
        errand.attempts[-1].add_done_callback(partial(self._fetch, future, errand))

    def _fetch(self, future: Future[Reply], errand: _Errand, attempt: Any) -> None:
        """On Dask's one thread for callbacks."""
        if future.done():
            return
        try:
            address, reply = attempt.result()
            with self.lock:
                if reply.piece and errand.token in self._holders:
                    self._holders[errand.token].add(address)
            settle = partial(future.set_result, reply)
        except BaseException as error:
            settle = partial(future.set_exception, error)
        self.cancel(future)
        settle()

    def _census(self) -> None:
        """Count the workers that run, and try again elsewhere what waits for any other."""
        client = self._client
        try:
            if client.status != "running":
                raise OSError(f"the client is {client.status}")
            ask = partial(client.sync, callback_timeout=_SILENT_SECONDS)
            workers = ask(client.scheduler.identity, n_workers=-1)["workers"]
            now = max((worker["last_seen"] for worker in workers.values()), default=0)
            self._threads = {
                address: worker["nthreads"]
                for address, worker in workers.items()
                if worker["status"] == "running" and now - worker["last_seen"] < _SILENT_SECONDS
            }
            idle = set(workers) - set(self._threads)
            held = ask(client.scheduler.processing) if idle and self._threads else {}
        except (OSError, RuntimeError, CancelledError) as error:
            cause = error if str(error) else "no answer"
            raise RunError(f"The connection to the Dask scheduler is lost ({cause}).") from None
        stuck = {key for address in idle for key in held.get(address, ())}
        for future, errand in self._errands.items():
            if errand.attempts[-1].key in stuck or errand.preferred not in (None, *self._threads):
                # The first attempt stays. It may be running, and be what paused its worker.
                errand.preferred = None
                self._attempt(future, errand)

    def _on_workers(self, function: Any, *args: Any, **which: Any) -> dict[str, Any]:
        """A brief call that may as well fail. The tasks themselves will tell of any trouble."""
        with suppress(Exception):
            return self._client.run(function, *args, on_error="ignore", callback_timeout=2, **which)
        return {}


@dataclass(frozen=True)
class _Checked:
    """A pickled call that is made when this is unpickled, once the versions are seen to agree."""

    call: bytes

    def __reduce__(self) -> tuple[Any, ...]:
        return _serve, (_versions(), self.call)


def _serve(versions: str, call: bytes) -> tuple[str | None, Any]:
    from distributed import get_worker

    if versions != _versions():
        raise RunError(f"it has {_versions()}, not {versions}")
    answer = pickle.loads(call)()
    return answer and get_worker().address, answer


def _versions() -> str:
    return f"Python {_series(platform.python_version())} and splitmc {__version__}"


def _series(version: str) -> str:
    return ".".join(version.split(".")[:2])

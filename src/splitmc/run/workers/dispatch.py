"""One run's use of a pool: where each task goes, and what becomes of one that is lost."""

import sys
import time
import warnings
from collections import Counter
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from functools import partial
from typing import Any
from uuid import uuid4

from splitmc.errors import InputError
from splitmc.run import stops
from splitmc.run.tasks.base import Cargo, Task
from splitmc.run.workers import shipping
from splitmc.run.workers.pool import HERE, THREADS, Pool
from splitmc.run.workers.shipping import Reply, Shipment

_MOST_LOSSES = 3
_POLL_SECONDS = 0.1
_DELIVERY_BYTES = 2**29
"""Further deliveries wait while so much is under way, since each is a copy in memory."""


class Dispatcher:
    """Runs the tasks of one kernel. `chains` is None for independent draws."""

    def __init__(self, pool: Pool, cargo: Cargo, chains: int | None) -> None:
        self._pool, self._cargo, self._chains = pool, cargo, chains
        self._token = uuid4().hex
        self._packed: bytes | None = None
        self._by_value: set[str] = set()
        self._stay_here = False
        self._sent: Counter[Hashable] = Counter()
        self._supplied: set[Hashable] = set()
        self._flying: dict[Future[Reply], tuple[Hashable, Hashable, Task, str]] = {}
        self._deliveries: set[Future[Reply]] = set()
        self._again: list[tuple[Hashable, Task]] = []
        self._losses: Counter[Hashable] = Counter()

    @property
    def idle(self) -> bool:
        return not (self._flying or self._again)

    def width(self) -> int:
        """How many tasks can run at once."""
        return 1 if HERE in self._places() else self._pool.width(self._chains)

    def fill(self, take: Callable[[], tuple[Hashable, Task] | None]) -> None:
        """Start tasks while there is room and `take` has one."""
        while (place := self._reserve()) is not None:
            future = None
            try:
                if job := self._again.pop(0) if self._again else take():
                    future = self._start(place, job[1])
                    self._flying[future] = (place, *job, self._token)
            finally:
                if future is None:
                    self._release(place)
            if future is None or place == HERE:
                return

    def landed(self) -> Iterator[tuple[Hashable, Reply]]:
        """The replies that come within a moment, each with its task's key."""
        if not self._flying:
            time.sleep(_POLL_SECONDS)
        for future in wait(self._flying, _POLL_SECONDS, FIRST_COMPLETED).done:
            place, key, task, token = self._flying.pop(future)
            self._release(place)
            reply = self._reply(future, place, key, token)
            if reply is None:
                self._again.append((key, task))
            else:
                self._losses.pop(key, None)
                yield key, reply

    def close(self) -> None:
        for future, (place, *_) in self._flying.items():
            self._pool.cancel(future)
            self._release(place)
        self._flying.clear()
        if self._packed is not None:
            shipping.forget(self._token)
            self._pool.retire(self._token)

    def _places(self) -> dict[Hashable, int]:
        if self._stay_here:
            return {HERE: 1}
        places = self._pool.places(self._chains)
        if self._packed is None and set(places) - {HERE, THREADS}:
            try:
                self._packed = shipping.packed(self._cargo, self._by_value)
            except Exception as error:  # Pickling raises whatever the objects do.
                self._cannot_travel(error)
                return {HERE: 1}
        return places

    def _cannot_travel(self, error: BaseException) -> None:
        cause = f"The model cannot be sent to other processes ({type(error).__name__}: {error})"
        if not self._pool.optional:
            raise InputError(f"{cause}. Pass workers=1 and no executor, to run it here.") from error
        warnings.warn(f"{cause}, so its chains take turns in this one.", stacklevel=2)
        self._stay_here = True

    def _reserve(self) -> Hashable | None:
        """The least busy place with room. Until one has answered, it takes only deliveries."""
        pool, places = self._pool, self._places()
        out = Counter(place for place, *_ in self._flying.values())
        waiting = {place for place in out if out[place] >= pool.processes(self._chains)}
        waiting -= {THREADS, *self._supplied}
        self._deliveries &= self._flying.keys()
        if len(self._deliveries) * len(self._packed or b"") > _DELIVERY_BYTES:
            waiting |= {p for p in places if self._sent[p] < pool.processes(self._chains)}
        places = {place: room for place, room in places.items() if place not in waiting}
        with pool.lock:
            free = [place for place, room in places.items() if pool.busy[place] < room]
            if not free:
                return None
            place = min(free, key=lambda place: (pool.busy[place], place not in self._supplied))
            pool.busy[place] += 1
            return place

    def _release(self, place: Hashable) -> None:
        with self._pool.lock:
            self._pool.busy[place] -= 1

    def _start(self, place: Hashable, task: Task) -> Future[Reply]:
        pool = self._pool
        future: Future[Reply] = Future()
        if place == HERE:
            future.set_result(shipping.perform(task, self._cargo))
            return future
        if place == THREADS:
            return pool.submit(place, partial(shipping.perform, task, self._cargo))
        deliver = self._sent[place] < pool.processes(self._chains)
        self._sent[place] += deliver
        delivery = self._packed if deliver else None
        shipment = Shipment(task, self._token, delivery, self._chains is None, tuple(pool.retired))
        try:
            with stops.shielded():
                future = pool.submit(place, shipment)
        except Exception as error:
            future.set_exception(error)
        if deliver:
            self._deliveries.add(future)
        return future

    def _reply(self, future: Future[Any], place: Hashable, key: Hashable, token: str) -> Any:
        """The reply, or None where the task must be done again."""
        try:
            reply: Reply = future.result()
        except Exception as error:
            stops.check()  # A batch queue's SIGTERM reaches the workers too.
            if place == THREADS:
                raise
            self._pool.recover(place, error)
            self._losses[key] += 1
            if self._losses[key] == _MOST_LOSSES:
                raise stops.RunError(
                    f"A worker died {_MOST_LOSSES} times over the same draws. It may have run out "
                    "of memory, or the model may crash: try fewer workers."
                ) from error
            reply = Reply()
        if reply.unreadable:
            if token == self._token:
                self._repack(reply)
            return None
        if reply.piece is None and reply.error is None:
            sent = min(self._sent[place], self._pool.processes(self._chains))
            self._sent[place] = max(sent - 1, 0)
            self._supplied.discard(place)
            return None
        self._supplied.add(place)
        return reply

    def _repack(self, reply: Reply) -> None:
        """Send a module that the worker cannot import along with the model."""
        error = reply.exception()
        assert error is not None
        missing = (getattr(error, "name", None) or "").partition(".")[0]
        known = any(name.partition(".")[0] == missing for name in list(sys.modules))
        if isinstance(error, ImportError) and known and missing not in self._by_value:
            self._by_value.add(missing)
        else:
            self._cannot_travel(error)
        self._pool.retire(self._token)
        self._token, self._packed = uuid4().hex, None
        self._sent.clear()
        self._supplied.clear()

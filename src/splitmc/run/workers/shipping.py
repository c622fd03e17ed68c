"""Getting a kernel to a worker once, and a worker's answers and errors back."""

import io
import pickle
import sys
import threading
import time
import traceback
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import cloudpickle
import numpy as np

from splitmc.linalg.machine import serial_blas
from splitmc.run import notices
from splitmc.run.tasks.base import Cargo, Piece, Task

_IDLE_SECONDS = 60.0


class WorkerTraceback(Exception):
    """The cause of an exception from another process. Its text is the traceback there."""


@dataclass
class Reply:
    """A worker's answer. Without a piece or an error, it says that the worker lacks the cargo.

    Attributes:
        error: A pickled exception, and its traceback.
        unreadable: Whether the error came from unpickling the cargo.
    """

    piece: Piece | None = None
    warnings: list[str] = field(default_factory=list)
    error: tuple[bytes, str] | None = None
    unreadable: bool = False

    def exception(self) -> BaseException | None:
        if self.error is None:
            return self.piece.error if self.piece else None
        try:
            error = pickle.loads(self.error[0])
        except Exception:  # Not every exception survives the journey.
            error = RuntimeError(self.error[1].strip().splitlines()[-1])
        error.__cause__ = WorkerTraceback(f"\n{self.error[1].rstrip()}")
        return error


@dataclass
class _Stock:
    packed: bytes
    used: float
    copies: dict[int, Cargo] = field(default_factory=dict)


_stock: dict[str, _Stock] = {}
_lock = threading.Lock()


def packed(cargo: Cargo, by_value: set[str]) -> bytes:
    """Pickle the cargo. The packages named in `by_value` travel as code, and not as imports."""
    modules = [m for name, m in list(sys.modules.items()) if name.partition(".")[0] in by_value]
    stream = io.BytesIO()
    with _lock:
        registered = cloudpickle.list_registry_pickle_by_value()
        modules = [module for module in modules if module.__name__ not in registered]
        try:
            for module in modules:
                cloudpickle.register_pickle_by_value(module)
            _Pickler(stream).dump(cargo)
        finally:
            for module in modules:
                with suppress(ValueError):
                    cloudpickle.unregister_pickle_by_value(module)
    return stream.getvalue()


def perform(task: Task, cargo: Cargo) -> Reply:
    """Do a task on this thread, with one thread of BLAS."""
    with notices.collected() as warnings, serial_blas():
        return Reply(task(cargo), warnings)


@dataclass(frozen=True)
class Shipment:
    """A task for a worker, which keeps the cargo under `token` for the tasks that follow.

    Attributes:
        delivery: The packed cargo, for a worker that may lack it.
        shared: Whether threads may share one copy. A Markov kernel may use scratch space.
        retired: Tokens to forget.
    """

    task: Task
    token: str
    delivery: bytes | None
    shared: bool
    retired: tuple[str, ...]

    def __call__(self) -> Reply:
        try:
            cargo = self._unpacked()
        except Exception as error:
            return Reply(error=_portable(error), unreadable=True)
        if cargo is None:
            return Reply()
        try:
            reply = perform(self.task, cargo)
        except Exception as error:
            return Reply(error=_portable(error))
        if reply.piece and reply.piece.error:
            reply.error, reply.piece.error = _portable(reply.piece.error), None
        return reply

    def _unpacked(self) -> Cargo | None:
        with _lock:
            now = time.monotonic()
            forget(*self.retired)
            if self.delivery is not None and self.token not in _stock:
                forget(*[k for k, old in list(_stock.items()) if now - old.used > _IDLE_SECONDS])
                _stock[self.token] = _Stock(self.delivery, now)
            if (stock := _stock.get(self.token)) is None:
                return None
            stock.used = now
            owner = 0 if self.shared else threading.get_ident()
            if owner not in stock.copies:
                stock.copies[owner] = pickle.loads(stock.packed)
                if self.shared or threading.current_thread() is threading.main_thread():
                    stock.packed = b""  # No other thread will ask for a copy.
            return stock.copies[owner]


def forget(*tokens: str) -> None:
    for token in tokens:
        _stock.pop(token, None)


def _portable(error: BaseException) -> tuple[bytes, str]:
    text = "".join(traceback.format_exception(error))
    try:
        return cloudpickle.dumps(error), text
    except Exception:
        return b"", text


class _Pickler(cloudpickle.Pickler):
    """Keeps the strides of views. A compact copy would take other BLAS calls, and round apart."""

    def reducer_override(self, value: Any) -> Any:
        if type(value) is np.ndarray and not (value.flags.forc or value.dtype.hasobject):
            return _strided, (value.copy(), value.strides)
        return super().reducer_override(value)


def _strided(values: np.ndarray, strides: tuple[int, ...]) -> np.ndarray:
    reaches = [(length - 1) * stride for length, stride in zip(values.shape, strides, strict=True)]
    room = np.empty(sum(map(abs, reaches)) + values.itemsize, np.uint8)
    offset = -sum(reach for reach in reaches if reach < 0)
    view = np.ndarray(values.shape, values.dtype, room, offset, strides)
    view[...] = values
    return view

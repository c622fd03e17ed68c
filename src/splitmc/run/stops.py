"""The ways in which a run stops early: signals, and failures that are not the input's fault."""

import _thread
import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class RunError(RuntimeError):
    """A run cannot go on, for a cause outside it: a full disk, dead workers, a lost scheduler."""


class Overdue(BaseException):
    """A command's time has run out in a set-up. Like Ctrl-C, it passes `except Exception`."""


_asked: list[BaseException] = []
_main = {"guards": 0, "shields": 0, "signalled": -math.inf}

_ECHO_SECONDS = 0.5
"""A signal so soon after another is the same one, sent to the process and to its group."""


def check() -> None:
    """Raise, on any thread, if a signal or `demand` has asked the process to stop."""
    for error in _asked[:1]:
        raise type(error)(*error.args)


def demand(error: BaseException) -> None:
    """From another thread: stop the process as a signal does, but with this error."""
    if _main["guards"]:
        _asked.append(error)
    if signal.getsignal(signal.SIGTERM) is _stop:
        _thread.interrupt_main(signal.SIGTERM)


def acknowledge() -> None:
    """Let the main thread save its work after a signal. A further signal stops that too."""
    if _on_main_thread():
        _asked.clear()


@contextmanager
def interruptible() -> Iterator[None]:
    """Turn Ctrl-C and SIGTERM into a KeyboardInterrupt that `shielded` can put off.

    A signal for which the program has a handler of its own is left alone.
    """
    if not _on_main_thread():
        yield
        return
    usual = (signal.SIG_DFL, signal.default_int_handler)
    numbers = [n for n in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(n) in usual]
    previous = {number: signal.signal(number, _stop) for number in numbers}
    _main["guards"] += 1
    try:
        yield
    finally:
        _main["guards"] -= 1
        for number, handler in previous.items():
            signal.signal(number, handler)
        if not _main["guards"]:
            _asked.clear()
            _main["signalled"] = -math.inf


@contextmanager
def shielded() -> Iterator[None]:
    """Hold signals back from a short step that must not be left half done. `check` finds them."""
    step = int(_on_main_thread())
    _main["shields"] += step
    try:
        yield
    finally:
        _main["shields"] -= step


def _stop(number: int, frame: Any) -> None:
    now = time.monotonic()
    if now - _main["signalled"] < _ECHO_SECONDS:
        return
    _main["signalled"] = now
    _asked.append(KeyboardInterrupt())  # This also covers a raise that a destructor swallows.
    if not _main["shields"]:
        check()


def _on_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()

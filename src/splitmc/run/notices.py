"""Catching solvers' warnings, on any thread, so that they reach the user and the result file."""

import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from splitmc.errors import ConvergenceWarning

_MOST = 5

_lock = threading.Lock()
_hook = ExitStack()
_sinks: list[tuple[int, list[str]]] = []


def add(texts: list[str], new: Iterable[str]) -> None:
    """Extend `texts` without repeats, and only up to a handful."""
    for text in new:
        if text not in texts and len(texts) < _MOST:
            texts.append(text)


@contextmanager
def collected() -> Iterator[list[str]]:
    """Yield a list that takes the text of each ConvergenceWarning, in place of showing it.

    Python's own `catch_warnings` is not safe among threads, so all users share one hook.
    """
    sink: tuple[int, list[str]] = (threading.get_ident(), [])
    with _lock:
        if not _sinks:
            _install()
        _sinks.append(sink)
    try:
        yield sink[1]
    finally:
        with _lock:
            _sinks[:] = [other for other in _sinks if other is not sink]
            if not _sinks:
                _hook.close()


def _install() -> None:
    _hook.enter_context(warnings.catch_warnings())
    warnings.simplefilter("always", ConvergenceWarning)
    show = warnings.showwarning

    def take(message: Any, category: Any, filename: str, lineno: int, *rest: Any) -> None:
        sinks = list(_sinks)
        if sinks and issubclass(category, ConvergenceWarning):
            own = [sink for sink in sinks if sink[0] == threading.get_ident()]
            add((own or sinks)[-1][1], [str(message)])
        else:
            show(message, category, filename, lineno, *rest)

    warnings.showwarning = take  # type: ignore[assignment]

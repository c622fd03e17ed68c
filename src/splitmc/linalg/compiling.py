"""The one way in which loops are handed to Numba."""

from contextlib import suppress
from functools import partial
from typing import Any

from numba import njit
from numba.core import event

from splitmc.stages import COMPILING, stage


class _Compiling(event.Listener):
    """Makes a stage of each compilation, which no time limit should count against a set-up."""

    def __init__(self) -> None:
        self._open: list[Any] = []

    def on_start(self, _: Any) -> None:
        self._open.append(stage(COMPILING))
        self._open[-1].__enter__()

    def on_end(self, _: Any) -> None:
        if self._open:
            self._open.pop().__exit__(None, None, None)


event.register("numba:compile", _Compiling())


def compiled(loop: Any = None, /, **options: Any) -> Any:
    """`numba.njit`, without the GIL, and with a cache where Numba can keep one.

    Elsewhere each process compiles afresh. The cache holds pickles, so a shared folder will not do.
    """
    if loop is None:
        return partial(compiled, **options)
    dispatcher = njit(loop, nogil=True, **options)
    with suppress(RuntimeError, OSError, AttributeError):  # The last under NUMBA_DISABLE_JIT.
        dispatcher.enable_caching()
        # A folder that takes an empty file may still be over its quota.
        dispatcher._cache._guard_against_spurious_io_errors = partial(suppress, OSError)
    return dispatcher

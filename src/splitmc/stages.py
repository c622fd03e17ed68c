"""What a long set-up is doing, for the progress display, and whether its time is up."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

COMPILING = "compiling its loops"

_open: list[str] = []


@contextmanager
def stage(activity: str) -> Iterator[None]:
    """Name a step, as in "meshing the tank". It also serves as a decorator."""
    _open.append(activity)
    try:
        yield
    finally:
        _open.remove(activity)


def current_stage() -> str:
    """The innermost step. Any thread may ask."""
    return "".join(_open[-1:]) or "building the problem"


def is_late(deadline: float | None) -> bool:
    """`deadline` is by `time.monotonic()`."""
    return deadline is not None and time.monotonic() > deadline

"""Watching a set-up from a thread beside it: to say how it goes, and to end a hopeless one."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from splitmc.run import stops
from splitmc.stages import COMPILING, current_stage

_QUIET_SECONDS = 5.0
_GRACE_SECONDS = 15.0
"""A set-up gets this much work besides compiling, however short the limit."""


@contextmanager
def watched(say: Callable[[str], None], deadline: float) -> Iterator[None]:
    """Around a set-up. Past the `deadline`, by `time.monotonic()`, it raises `Overdue`."""
    done = threading.Event()
    began = time.monotonic()

    def watch() -> None:
        due, worked, last = _QUIET_SECONDS, 0.0, time.process_time()
        while not done.wait(0.2):
            seconds = time.monotonic() - began
            before, last = last, time.process_time()
            worked += (last - before) * (current_stage() != COMPILING)
            if began + seconds > deadline and min(seconds, worked) > _GRACE_SECONDS:
                text = (
                    f"The time is up, and the set-up is still {current_stage()}. Allow more time "
                    "with --max-time, or make the problem smaller."
                )
                stops.demand(stops.Overdue(text))
                done.wait(1)  # Then again, for a step that holds signals back.
            elif seconds >= due:
                say(f"Setting up for {seconds:.0f} s now: {current_stage()}.")
                due += max(_QUIET_SECONDS, due / 6)

    thread = threading.Thread(target=watch, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()

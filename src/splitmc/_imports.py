"""Passing changes of the environment, and imports where there is no home folder to write to."""

import logging
import os
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from importlib import import_module
from typing import Any


def import_anywhere(package: str, **settings: str) -> Any:
    """Import quietly, and leave `os.environ` as it is.

    A second try has a private, temporary home, and `settings` as environment variables.
    """
    with warnings.catch_warnings(action="ignore"), ExitStack() as stack:
        # Matplotlib finds a temporary folder by itself, and says so at length.
        log = logging.getLogger("matplotlib")
        stack.callback(log.setLevel, log.level)
        log.setLevel(logging.ERROR)
        stack.enter_context(environment(MPLCONFIGDIR=os.environ.get("MPLCONFIGDIR")))
        try:
            return import_module(package)
        except (OSError, RuntimeError):  # The latter from Numba's cache, and from Path.home.
            for name in [name for name in sys.modules if name.partition(".")[0] == package]:
                del sys.modules[name]
        home = stack.enter_context(tempfile.TemporaryDirectory())
        stack.enter_context(environment(HOME=home, XDG_CACHE_HOME=home, **settings))
        return import_module(package)


@cache
def old_arviz() -> bool:
    """Whether ArviZ 0.x is installed. It is not imported."""
    from importlib.metadata import version

    return version("arviz").startswith("0.")


@contextmanager
def environment(**values: str | None) -> Iterator[None]:
    """Set these variables, or remove those that are None, and put all of them back afterwards."""
    before = {name: os.environ.get(name) for name in values}
    set_environment(values)
    try:
        yield
    finally:
        set_environment(before)


def set_environment(values: dict[str, str | None]) -> None:
    for name, value in values.items():
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value

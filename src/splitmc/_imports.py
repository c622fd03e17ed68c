"""Importing packages that expect a home folder to write to, which a cluster may not have."""

import logging
import os
import sys
import tempfile
import warnings
from contextlib import ExitStack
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
        stack.callback(_restore, "MPLCONFIGDIR", os.environ.get("MPLCONFIGDIR"))
        try:
            return import_module(package)
        except (OSError, RuntimeError):  # The latter from Numba's cache, and from Path.home.
            for name in [name for name in sys.modules if name.partition(".")[0] == package]:
                del sys.modules[name]
        home = stack.enter_context(tempfile.TemporaryDirectory())
        for name, value in {"HOME": home, "XDG_CACHE_HOME": home, **settings}.items():
            stack.callback(_restore, name, os.environ.get(name))
            os.environ[name] = value
        return import_module(package)


def _restore(name: str, value: str | None) -> None:
    if value is None:
        os.environ.pop(name, None)
    else:
        os.environ[name] = value

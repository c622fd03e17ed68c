"""Files that appear whole or not at all."""

import errno
import os
import secrets
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

_PAUSES = [0.005 * 2**k for k in range(10)]  # 5 s in all


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path with the same ending, which takes the name `path` on success."""
    path = Path(path)
    temporary = path.with_name(f".{secrets.token_hex(4)}-{path.name[-100:]}")
    try:
        yield temporary
        publish(temporary, path)
    finally:
        with suppress(OSError):
            temporary.unlink()


def publish(temporary: Path, path: Path) -> None:
    """Rename a finished file, so that even a power cut leaves the old one or the new one."""
    patiently(flush, temporary)
    patiently(os.replace, temporary, path)
    with suppress(OSError):  # Not every system can flush a folder.
        flush(path.parent)


def flush(path: Path) -> None:
    """Wait until the disk holds what was written to `path`."""
    descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def remove(path: Path) -> None:
    patiently(path.unlink, True)


def patiently(action: Callable[..., Any], *args: Any) -> Any:
    """Try again for a few seconds while a file is in use."""
    for pause in _PAUSES:
        try:
            return action(*args)
        except OSError as error:
            if not in_use(error):
                raise
            time.sleep(pause)
    return action(*args)


def in_use(error: OSError) -> bool:
    """Whether this is how Windows and its shares refuse a file that another program reads."""
    return isinstance(error, PermissionError) or error.errno == errno.EBUSY

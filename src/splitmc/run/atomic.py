"""Files that appear whole or not at all."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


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
    flush(temporary)
    os.replace(temporary, path)
    with suppress(OSError):  # Not every system can flush a folder.
        flush(path.parent)


def flush(path: Path) -> None:
    """Wait until the disk holds what was written to `path`."""
    descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)

"""A file that is open only while it is read. Windows replaces no file that is open."""

import io
import os
from pathlib import Path
from typing import Any

from splitmc.errors import InputError


class UnheldFile(io.RawIOBase):
    """Reads as the file would, and refuses to once another file has taken its name."""

    def __init__(self, path: Path) -> None:
        self._path, self._found, self._position = path, path.stat(), 0

    def readable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._found.st_size)[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        with self._path.open("rb") as stream:
            now, then = os.fstat(stream.fileno()), self._found
            if (now.st_size, now.st_mtime_ns) != (then.st_size, then.st_mtime_ns):
                raise InputError(f"{self._path} has changed since it was loaded. Load it again.")
            stream.seek(self._position)
            count = stream.readinto(buffer)
        self._position += count
        return count

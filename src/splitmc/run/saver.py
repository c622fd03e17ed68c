"""Saving checkpoints beside the sampling, on a thread of their own."""

import time
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

from splitmc.run.atomic import replacing
from splitmc.run.folder import Folder
from splitmc.run.packing import pack
from splitmc.run.record import Record

_SHORTEST, _LONGEST = 0.5, 15.0
_REST = 100
"""A pause is this many times as long as the last checkpoint took, within the bounds above."""


class Saver:
    """Keeps the checkpoint of a record fresh."""

    def __init__(self, record: Record, folder: Folder) -> None:
        self._record, self._folder = record, folder
        self._thread = ThreadPoolExecutor(1, "splitmc-checkpoint")
        self._writing: Future[None] | None = None
        self._due = 0.0

    def begin(self) -> None:
        _write(self._record.frame, self._folder.frame)
        self.save()
        self._folder.command.unlink(missing_ok=True)

    def save_if_due(self) -> None:
        if self._writing and self._writing.done():
            self.wait()
        if not self._writing and time.monotonic() >= self._due:
            self._writing = self._thread.submit(self._save, self._record.as_tree())

    def save(self) -> None:
        self.wait()
        self._save(self._record.as_tree())

    def wait(self) -> None:
        """Let a checkpoint that is under way end, and raise its error."""
        writing, self._writing = self._writing, None
        if writing:
            writing.result()

    def close(self) -> None:
        self._thread.shutdown()

    def _save(self, tree: dict[str, Any]) -> None:
        began = time.monotonic()
        self._record.store.flush()  # A checkpoint must not count draws that a power cut can lose.
        _write(tree, self._folder.state)
        self._due = began + min(max(_REST * (time.monotonic() - began), _SHORTEST), _LONGEST)


def _write(tree: Any, path: Path) -> None:
    with replacing(path) as temporary, temporary.open("wb") as stream:
        pack(tree, stream)

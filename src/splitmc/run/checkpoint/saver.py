"""Keeping a run's checkpoint fresh, and turning it into the result."""

import errno
import io
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from splitmc.errors import InputError
from splitmc.files import atomic
from splitmc.results.contents import Contents
from splitmc.results.writing import write
from splitmc.run import stops
from splitmc.run.checkpoint.folder import Folder
from splitmc.run.checkpoint.packing import pack
from splitmc.run.checkpoint.state import as_tree, finished_rows
from splitmc.run.record.contents import contents_of
from splitmc.run.record.record import Record
from splitmc.run.record.store import Store

_SHORTEST, _LONGEST = 0.5, 15.0
_REST = 100
"""A pause is this many times as long as the last checkpoint took, within the bounds above."""


class Checkpoint:
    """The files of one sitting, in a folder that is claimed. Saving has a thread of its own."""

    def __init__(self, record: Record, folder: Folder) -> None:
        self._record, self._folder = record, folder
        self._thread = ThreadPoolExecutor(1, "splitmc-checkpoint")
        self._saving: Future[None] | None = None
        self._due = 0.0
        self._published = False

    def begin(self, resumed: bool) -> None:
        """Make the first checkpoint. A run that is not `resumed` replaces any older one."""
        record, folder = self._record, self._folder
        if not (resumed and folder.state.exists()):
            store = Store(len(record.chains), folder.path)
            with self.writing():
                folder.clear(keep_command=True)
                for chain, rows in finished_rows(record, folder) if resumed else ():
                    stops.check()
                    store.append(chain, rows)
            record.store = store
        with self.writing():
            folder.unshare()
            _write(record.frame, folder.frame)
            self._save(as_tree(record))
            atomic.remove(folder.command)

    def save_if_due(self) -> None:
        with self.writing():
            if self._saving and self._saving.done():
                self._wait()
            if not self._saving and time.monotonic() >= self._due:
                self._saving = self._thread.submit(self._save, as_tree(self._record))

    def draft(self, contents: Contents) -> Path:
        """Write a whole result, with the chains' states, under a name that awaits `publish`."""
        state = io.BytesIO()
        pack(as_tree(self._record), state)
        packed = np.frombuffer(state.getbuffer(), np.uint8)
        contents.groups["checkpoint"]["state"] = (["byte"], packed, {})
        self._write_draft(contents)
        return self._folder.draft

    def publish(self) -> None:
        with self.writing():
            self._wait()
            atomic.publish(self._folder.draft, self._folder.result)
            self._published = True
            self._folder.clear()

    def rescue(self, error: BaseException) -> None:
        """Save what can be saved of a run that `error` ends, and note on it how to go on."""
        record, folder = self._record, self._folder
        if self._published:
            return
        with stops.shielded(), suppress(OSError):
            with suppress(OSError):
                self._wait()
            if isinstance(error, InputError) and not any(
                c.warmed or c.draws for c in record.chains
            ):
                folder.clear()
                return
            atomic.remove(folder.draft)
            self._save(as_tree(record))
        how = folder.resume_command if record.origin else "sample(..., resume=True)"
        error.add_note(f"The run so far is saved. Go on with: {how}")
        if record.draws and not isinstance(error.__cause__, OSError):
            stops.acknowledge()
            try:  # For other programs. splitmc itself reads the checkpoint.
                self._write_draft(contents_of(record))
                atomic.publish(folder.draft, folder.result)
            except (OSError, stops.RunError, KeyboardInterrupt):
                folder.draft.unlink(missing_ok=True)

    def close(self) -> None:
        self._thread.shutdown()

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Around a write, which no signal cuts short, and whose failure gets its remedy."""
        try:
            with stops.shielded():
                yield
        except OSError as error:
            remedy = "Check that disk."
            if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                remedy = "Make room on that disk."
            elif atomic.in_use(error):
                remedy = "Close any program that has it open, and check its permissions."
            cause = error.strerror or error
            raise stops.RunError(
                f"{self._folder.out} cannot be written: {cause}. {remedy}"
            ) from error

    def _write_draft(self, contents: Contents) -> None:
        with self.writing():
            atomic.remove(self._folder.draft)
            write(self._folder.draft, contents)

    def _wait(self) -> None:
        """Let a checkpoint that is under way end. One that a reader blocks can be done without."""
        saving, self._saving = self._saving, None
        error = saving and saving.exception()
        if isinstance(error, OSError) and atomic.in_use(error):
            warnings.warn(
                f"The checkpoint of {self._folder.out} is in use or read-only, so it was not "
                "renewed. The run goes on, and tries again.",
                stacklevel=1,
            )
        elif error:
            raise error

    def _save(self, tree: dict[str, Any]) -> None:
        began = time.monotonic()
        self._record.store.flush()  # A checkpoint must not count draws that a power cut can lose.
        _write(tree, self._folder.state)
        self._due = began + min(max(_REST * (time.monotonic() - began), _SHORTEST), _LONGEST)


def _write(tree: Any, path: Path) -> None:
    with atomic.replacing(path) as temporary, temporary.open("wb") as stream:
        pack(tree, stream)

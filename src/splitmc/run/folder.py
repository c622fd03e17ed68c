"""The folder RUN.nc.checkpoint, which exists while a run is unfinished, and its lock.

It is claimed before anything heavy is imported, so that a command can be resumed from its first
moments on.
"""

import json
import os
import shlex
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from splitmc.errors import InputError
from splitmc.run.atomic import replacing
from splitmc.run.stops import shielded

FORMAT = 1
"""The version of everything in the folder, and of the checkpoint inside a finished result."""

_OWN_FILES = ("state.npz", "frame.npz", "command.json", "result.nc", "*.rows", ".????????-*")


class Folder:
    """The paths of one run.

    Attributes:
        out: The result, as the user named it.
        result: The same, absolute and without links.
        state: The checkpoint proper. It says how much of the other files counts.
        frame: What the result holds besides draws.
        command: The command line of a run that has not reached its first checkpoint.
        draft: Where the result is written before it takes its name.
    """

    def __init__(self, out: str | os.PathLike[str]) -> None:
        if not isinstance(out, str | os.PathLike) or not os.fspath(out):
            raise InputError(f"out must be the path of a file, such as 'run.nc', not {out!r}.")
        self.out = Path(os.path.expanduser(out))
        self.result = Path(os.path.realpath(self.out))
        self.path = Path(f"{self.result}.checkpoint")
        self.state, self.frame, self.command, self.draft = (self.path / n for n in _OWN_FILES[:4])

    @property
    def unfinished(self) -> bool:
        return os.path.exists(self.state) or os.path.exists(self.command)

    @property
    def resume_command(self) -> str:
        return f"splitmc resume {shlex.quote(str(self.out))}"

    @contextmanager
    def claimed(self) -> Iterator["Folder"]:
        """Be the only writer of this run. The folder goes at the end, unless it holds a run."""
        lock = self._lock()
        try:
            yield self
        finally:
            with shielded():
                if not self.unfinished:
                    with suppress(OSError):
                        self.clear()
                    self._remove()
                lock.release()
                if not self.unfinished:
                    self._remove()  # Windows removes no file that is open.

    def refuse_existing(self) -> None:
        if self.unfinished:
            raise InputError(
                f"{self.out} is an unfinished run. Finish it with {self.resume_command} (in "
                "Python, resume=True), or start afresh with --force (force=True)."
            )
        if self.result.exists():
            raise InputError(
                f"{self.out} exists already. Name another file, or replace it with --force "
                "(in Python, force=True)."
            )

    def clear(self, keep_command: bool = False) -> None:
        """Delete the checkpoint. The state goes first, which makes the rest void."""
        for pattern in _OWN_FILES:
            for file in self.path.glob(pattern):
                if not (keep_command and file == self.command):
                    file.unlink(missing_ok=True)

    def note_command(self, origin: dict[str, Any]) -> None:
        with replacing(self.command) as temporary:
            temporary.write_text(json.dumps({"format": FORMAT, "origin": origin}), "ascii")

    def noted_command(self) -> Any:
        try:
            record = json.loads(self.command.read_text("ascii"))
            check_format(record["format"], self.command)
            return record["origin"]
        except InputError:
            raise
        except (OSError, ValueError, KeyError, TypeError):
            raise InputError(f"{self.command} is damaged. Start afresh with --force.") from None

    def _remove(self) -> None:
        with suppress(OSError):
            (self.path / "lock").unlink(missing_ok=True)
            self.path.rmdir()

    def _lock(self) -> Any:
        from filelock import FileLock, Timeout

        try:
            if self.result.is_dir():
                raise InputError(f"{self.out} is a folder. Name a file in it, such as run.nc.")
            if self.result.exists() and not self.result.is_file():
                raise InputError(f"{self.out} is a pipe or a device. Name a file, such as run.nc.")
            if not self.result.parent.is_dir():
                raise InputError(
                    f"The folder of {self.out} does not exist. Create it, or name another."
                )
            self.path.mkdir(exist_ok=True)
            lock = FileLock(self.path / "lock", thread_local=False)
            lock.acquire(timeout=0)
            if (self.path / "lock").exists():  # Or its last holder has just removed it.
                return lock
            lock.release()
        except Timeout:
            pass
        except OSError as error:
            raise InputError(
                f"{self.out} cannot be written ({self.path.name}: {error.strerror}). "
                "Name another file."
            ) from None
        raise InputError(
            f"{self.out} is being written by another process. Wait for it, or name another file."
        )


def check_format(found: Any, path: Path) -> None:
    if found != FORMAT:
        raise InputError(
            f"{path} has checkpoint format {found}, and this splitmc reads format {FORMAT}. "
            "Upgrade splitmc."
        )

"""The folder RUN.nc.checkpoint, which exists while a run is unfinished, and its lock.

It is claimed before any library but NumPy is imported, so that a command can be resumed from its
first moments on.
"""

import errno
import json
import os
import shutil
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

from splitmc.errors import InputError
from splitmc.files.atomic import remove, replacing
from splitmc.files.paths import require_folder_of
from splitmc.files.shell import command_line
from splitmc.results.format import FORMAT, check_format
from splitmc.run.stops import shielded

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
        return command_line("resume", self.out)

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
        for file in self._files(*_OWN_FILES):
            if not (keep_command and file == self.command):
                remove(file)

    def unshare(self) -> None:
        """Copy the files of draws that have a second name, since they are written in place."""
        for file in self._files("*.rows"):
            if file.stat().st_nlink > 1:
                with replacing(file) as temporary:
                    shutil.copyfile(file, temporary)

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

    def _files(self, *patterns: str) -> list[Path]:
        """Unlike `glob`, this finds a link that leads nowhere, and any letter case."""
        names = os.listdir(self.path) if self.path.is_dir() else []
        return [self.path / n for pattern in patterns for n in names if fnmatch(n.lower(), pattern)]

    def _remove(self) -> None:
        with suppress(OSError):
            (self.path / "lock").unlink(missing_ok=True)
            self.path.rmdir()

    def _refuse_links(self) -> None:
        """A folder that came from elsewhere must not lead a write out of itself."""
        strange = [self.path] if Path(os.path.realpath(self.path)) != self.path else []
        for file in self._files(*_OWN_FILES, "lock*"):
            with suppress(FileNotFoundError):
                found = file.lstat()
                emptied = file.name == "lock" and found.st_nlink > 1 and found.st_size
                strange += [file] * bool(emptied or not stat.S_ISREG(found.st_mode))
        if strange:
            raise InputError(
                f"{strange[0]} is a link or a special file, which splitmc never makes, so nothing "
                "is written there. Remove it, or put a plain copy in its place."
            )

    def _lock(self) -> Any:
        from filelock import FileLock, SoftFileLock

        try:
            if self.result.is_dir():
                raise InputError(f"{self.out} is a folder. Name a file in it, such as run.nc.")
            if self.result.exists() and not self.result.is_file():
                raise InputError(f"{self.out} is a pipe or a device. Name a file, such as run.nc.")
            require_folder_of(self.result, self.out)
            self._refuse_links()
            self.path.mkdir(exist_ok=True)
            try:
                return self._acquired(FileLock, "lock")
            except OSError as error:
                # Lustre and NFS may have no locks. A file then stands for one.
                if error.errno not in (errno.ENOLCK, errno.ENOTSUP):
                    raise
                return self._acquired(SoftFileLock, "lock.soft")
        except OSError as error:
            raise InputError(
                f"{self.out} cannot be written ({self.path.name}: {error.strerror}). "
                "Name another file."
            ) from None

    def _acquired(self, kind: Any, name: str) -> Any:
        lock = kind(self.path / name, thread_local=False)
        with suppress(TimeoutError):
            lock.acquire(timeout=0.2)  # A dead holder's file is broken only at a second try.
            if (self.path / name).exists():  # Or its last holder has just removed it.
                return lock
            lock.release()
        raise InputError(
            f"{self.out} is being written by another process. Wait for it, or name another file. "
            f"If it died on another machine, delete {self.path / name}."
        )

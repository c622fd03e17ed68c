"""Opening a run by its name, whether it is finished, killed or still going."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

from splitmc.errors import InputError
from splitmc.files.paths import existing_file
from splitmc.results import reading, writing
from splitmc.results.reading import Result
from splitmc.results.unheld import UnheldFile
from splitmc.run.checkpoint import Folder, last_checkpoint
from splitmc.run.record.contents import contents_of

_EAGER_BYTES = 2**27
_OPEN_FILES_STAY = os.name == "nt"
"""Elsewhere an open file can be replaced, and its reader goes on with the old one."""


def load(path: str | os.PathLike[str]) -> Any:
    """Open a result: an `InferenceData` with ArviZ 0.x, and a `DataTree` with ArviZ 1.x.

    An unfinished run gives the draws of its last checkpoint, and its attribute `complete` is 0.
    Arrays of a file above 128 MB stay on disk until they are used.
    """
    folder = Folder(path)
    with _readable(folder) as file, ExitStack() as stack:
        lazy = file == folder.out and file.stat().st_size > _EAGER_BYTES
        source = UnheldFile(folder.result) if lazy and _OPEN_FILES_STAY else file
        result = reading.of_file(source, folder.out, cache=True)
        if not lazy:
            stack.enter_context(closing(result)).load()
    hidden = ("", "checkpoint") if result.own else ("",)
    shown = {name: group for name, group in result.groups.items() if name not in hidden}
    return writing.for_arviz(shown, result.groups[""].attrs)


@contextmanager
def opened(run: Any) -> Iterator[Result]:
    """A `Result` for a run or for the path of one. A file is closed afterwards."""
    if isinstance(run, str | os.PathLike):
        folder = Folder(run)
        with _readable(folder) as file, closing(reading.of_file(file, folder.out)) as result:
            yield result
    else:
        yield reading.of_object(run)


@contextmanager
def _readable(folder: Folder) -> Iterator[Path]:
    """The result itself, or a temporary one with all that an unfinished run has saved."""
    with ExitStack() as stack:
        snapshot = None
        if os.path.exists(folder.state):
            scratch = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
            snapshot = Path(stack.enter_context(scratch), "run.nc")
            try:
                writing.write(snapshot, contents_of(last_checkpoint(folder)))
            except (InputError, FileNotFoundError):
                if folder.state.exists():
                    raise
                snapshot = None  # The run has finished meanwhile.
        elif folder.unfinished and not folder.result.exists():
            raise InputError(
                f"{folder.out} has no draws yet. If it has stopped: {folder.resume_command}"
            )
        yield snapshot or existing_file(folder.out, "result")

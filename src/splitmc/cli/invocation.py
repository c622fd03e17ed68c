"""One call of a sampling command: its flags, its input files, and the result that it claims."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from splitmc.errors import InputError
from splitmc.files.paths import split_source
from splitmc.run.options import Asked
from splitmc.run.stops import Overdue

if TYPE_CHECKING:
    from splitmc.run.checkpoint import Folder

DEFAULT_OUT = Path("run.nc")
_INPUTS = "splitmc.inputs"


@dataclass(frozen=True)
class Invocation:
    """A run's options, and where and how the command is to carry them out.

    Attributes:
        origin: What `splitmc resume` needs to run this command again: its `argv`, its `cwd`, the
            `inputs` that it names, and in a batch the one `job` that is meant.
        began: When the command started, by `time.monotonic()`.
        folder: The claimed folder of a single run. A batch has none.
        resume: Whether to go on from what is saved there.
    """

    options: Asked
    origin: dict[str, Any]
    workers: int | None
    scheduler: str | None
    out_dir: Path | None
    force: bool
    quiet: bool
    began: float = field(default_factory=time.monotonic)
    folder: "Folder | None" = None
    resume: bool = False


@dataclass(frozen=True)
class Replay:
    """Set by `splitmc resume`, as the context's `obj`.

    Attributes:
        home: The folder that the recorded paths are relative to.
        amend: Puts this sitting's flags in the place of the recorded ones.
    """

    home: Path
    amend: Callable[[Invocation], Invocation]


class _Input(click.types.StringParamType):
    """The name of an input file or folder, or FILE:variable. A replay finds it from anywhere."""

    def __init__(self, or_number: bool) -> None:
        self._or_number = or_number

    def convert(self, value: Any, param: Any, ctx: Any) -> str:
        text = str(value)
        with suppress(ValueError):
            if self._or_number:
                float(text)
                return text
        if self._or_number and text == "unknown":
            return text
        if isinstance(ctx.obj, Replay) and ctx.obj.home != Path():
            return os.path.join(ctx.obj.home, os.path.expanduser(text))
        name = os.path.expanduser(split_source(text)[0])
        if os.path.isfile(name) or os.path.isdir(name):
            ctx.meta.setdefault(_INPUTS, []).append(name)
        return text


INPUT, NUMBER_OR_INPUT = _Input(or_number=False), _Input(or_number=True)


def new_origin(argv: list[str], context: click.Context) -> dict[str, Any]:
    return {"argv": argv, "job": None, "cwd": os.getcwd(), "inputs": context.meta.get(_INPUTS, [])}


def origin_for(origin: dict[str, Any], folder: "Folder") -> dict[str, Any]:
    """With the way from the result to the inputs, which holds when they are moved together."""
    with suppress(ValueError):  # On another drive there is no relative path.
        if isinstance(origin.get("cwd"), str):
            return {
                "cwd_from_result": os.path.relpath(origin["cwd"], folder.result.parent)
            } | origin
    return origin


@contextmanager
def hinting(folder: "Folder") -> Iterator[None]:
    """Let an interruption say how to go on."""
    try:
        yield
    except KeyboardInterrupt as error:
        if folder.unfinished and not hasattr(error, "__notes__"):
            error.add_note(f"Go on with: {folder.resume_command}")
        raise


@contextmanager
def begun(out: Path | None, call: Invocation) -> Iterator["Folder"]:
    """Claim the result and note the command, before any input is read."""
    from splitmc.run.checkpoint import Folder

    folder = Folder(out or DEFAULT_OUT)
    if folder.out.suffix.lower() != ".nc" and not os.path.isdir(folder.out):
        raise InputError(f"--out names a netCDF file, so {folder.out} should end in .nc.")
    with folder.claimed(), hinting(folder):
        if not call.force:
            folder.refuse_existing()
        if call.origin["argv"]:
            folder.note_command(origin_for(call.origin, folder))
        try:
            yield folder
        except (Exception, SystemExit, Overdue):
            folder.command.unlink(missing_ok=True)
            raise
        folder.command.unlink(missing_ok=True)

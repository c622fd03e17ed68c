"""The flags that every sampling command shares."""

import math
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import wraps
from pathlib import Path
from typing import Any

import click

from splitmc.cli.main import ARGV
from splitmc.errors import InputError
from splitmc.run.folder import Folder

DEFAULT_OUT = Path("run.nc")


@dataclass(frozen=True)
class Options:
    """The shared flags. None stands for one that was not given.

    Attributes:
        began: When the command started, by `time.monotonic()`.
        argv: The command line, without the program.
        folder: The claimed folder of a single run. A batch has none.
        resume: Set by `splitmc resume`: go on from the checkpoint in `folder`.
        job: Set by `splitmc resume`: the one job of a batch that is meant.
    """

    sampler: str | None = None
    chains: int | None = None
    draws: int | None = None
    warmup: int | None = None
    seed: int | None = None
    thin: int | None = None
    until_ess: float | None = None
    max_time: float | None = None
    workers: int | None = None
    scheduler: str | None = None
    out: Path | None = None
    out_dir: Path | None = None
    force: bool = False
    quiet: bool = False
    began: float = field(default_factory=time.monotonic)
    argv: tuple[str, ...] = ()
    folder: Folder | None = None
    resume: bool = False
    job: str | None = None


class _Positive(click.ParamType):
    name = "number"

    def convert(self, value: Any, param: Any, ctx: Any) -> float:
        number = click.FLOAT.convert(value, param, ctx)
        if not 0 < number < math.inf:
            self.fail(f"{value} is not a positive number.", param, ctx)
        return number


class _Count(click.ParamType):
    name = "integer"

    def __init__(self, least: int) -> None:
        self._least = least

    def convert(self, value: Any, param: Any, ctx: Any) -> int:
        number = click.INT.convert(value, param, ctx)
        if number < self._least:
            self.fail(f"{value} is too small. Give {self._least} or more.", param, ctx)
        return number


_PATH = click.Path(path_type=Path, readable=False)
_FLAGS: dict[str, tuple[Any, str, str]] = {
    "sampler": (str, "NAME", "The sampler, if not the default one for this kind of problem."),
    "chains": (_Count(1), "N", "Chains.  [default: 4, or 1 for independent draws]"),
    "draws": (_Count(1), "N", "Draws per chain.  [default: hmc and collapsed run to convergence]"),
    "warmup": (_Count(0), "N", "Steps per chain that tune it, and are dropped."),
    "seed": (_Count(0), "N", "The seed, which decides the draws.  [default: random, recorded]"),
    "thin": (_Count(1), "N", "Store one draw in N.  [default: as many as fit in 1 GB]"),
    "until_ess": (_Positive(), "N", "Go on until the verdict passes with this ESS."),
    "max_time": (_Positive(), "SECONDS", "Fit the whole command into about this time."),
    "workers": (_Count(1), "N", "Chains or blocks at a time.  [default: one per core]"),
    "scheduler": (str, "ADDRESS", "Sample on this Dask cluster, as tcp://HOST:PORT."),
    "out": (_PATH, "RUN.nc", f"The result. RUN.html goes beside it.  [default: {DEFAULT_OUT}]"),
    "out_dir": (_PATH, "FOLDER", "For several inputs: a result for each, and an index page."),
    "force": (bool, "", "Replace an existing result."),
    "quiet": (bool, "", "Show no progress."),
}


def flag(name: str, text: str | None = None) -> Callable[[Any], Any]:
    """One of the shared flags, with its own help or with `text`."""
    kind, metavar, usual = _FLAGS[name]
    form = {"is_flag": True} if kind is bool else {"type": kind, "metavar": metavar}
    return click.option(f"--{name.replace('_', '-')}", help=text or usual, **form)


def run_options(function: Callable[..., Any]) -> Callable[..., Any]:
    """Add the shared flags to a command, and pass them as the one argument `options`."""

    @wraps(function)
    def command(**arguments: Any) -> Any:
        context = click.get_current_context()
        given = {name: arguments.pop(name) for name in _FLAGS}
        options = Options(**given, argv=tuple(context.meta.get(ARGV, ())))
        if callable(context.obj):  # `splitmc resume` amends the recorded flags.
            return function(options=context.obj(options), **arguments)
        if options.out_dir is not None:
            if options.out is not None:
                raise InputError("Give --out for one result or --out-dir for several, not both.")
            return function(options=options, **arguments)
        with _begun(options) as folder:
            return function(options=replace(options, folder=folder), **arguments)

    for name in reversed(_FLAGS):
        command = flag(name)(command)
    return command


def origin_of(options: Options, folder: Folder, job: str | None = None) -> dict[str, Any]:
    """What `splitmc resume` needs to run this command again, from anywhere."""
    here = os.getcwd()
    origin = {"argv": list(options.argv), "job": job, "cwd": here, "inputs": input_files(options)}
    with suppress(ValueError):  # On another drive there is no relative path.
        origin["cwd_from_result"] = os.path.relpath(here, folder.result.parent)
    return origin


def input_files(options: Options) -> list[str]:
    """The arguments that name files, as in `data.mat`, `--data=b.npy` or `all.mat:b`."""
    words = [word.partition("=")[2] if word.startswith("--") else word for word in options.argv]
    names = [name for word in words for name in {word, word.rpartition(":")[0]}]
    return [name for name in names if os.path.isfile(name) and Path(name) != options.out]


@contextmanager
def hinting(folder: Folder) -> Iterator[None]:
    """Let an interruption say how to go on."""
    try:
        yield
    except KeyboardInterrupt as error:
        if folder.unfinished and not hasattr(error, "__notes__"):
            error.add_note(f"Go on with: {folder.resume_command}")
        raise


@contextmanager
def _begun(options: Options) -> Iterator[Folder]:
    """Claim the result and note the command, before any input is read."""
    folder = Folder(options.out or DEFAULT_OUT)
    if folder.out.suffix.lower() != ".nc" and not os.path.isdir(folder.out):
        raise InputError(f"--out names a netCDF file, so {folder.out} should end in .nc.")
    with folder.claimed(), hinting(folder):
        if not options.force:
            folder.refuse_existing()
        if options.argv:
            folder.note_command(origin_of(options, folder))
        try:
            yield folder
        except (Exception, SystemExit):
            folder.command.unlink(missing_ok=True)
            raise
        folder.command.unlink(missing_ok=True)

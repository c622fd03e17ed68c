"""`splitmc resume`: finish an interrupted run, or extend a finished one."""

import os
import time
from contextlib import chdir
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from splitmc.cli.example import EXAMPLES
from splitmc.cli.main import ARGV, main
from splitmc.cli.options import Options, flag, hinting
from splitmc.errors import InputError
from splitmc.run.folder import Folder

_SAMPLING = [["eit"], ["meg"], ["linear"], *(["example", name] for name in EXAMPLES)]


@click.command("resume")
@click.argument("run", metavar="RUN.nc", type=click.Path(path_type=Path, readable=False))
@flag("draws", "The new total of draws per chain.  [default: what the run was asked for]")
@flag("until_ess")
@flag("max_time", "Fit this sitting into about this time.")
@flag("workers")
@flag("scheduler")
@flag("quiet")
def command(run: Path, **flags: Any) -> None:
    """Finish an interrupted run, or extend a finished one.

    The draws are those of an unbroken run with the same seed. The run's input files must be
    unchanged, and where they were, or in the same place relative to RUN.nc.

    \b
    Examples:
      splitmc resume tank.nc
      splitmc resume tank.nc --draws 4000
    """
    began, folder = time.monotonic(), Folder(run)
    if not (folder.unfinished or os.path.exists(folder.result)):
        raise InputError(
            f"{run} does not exist, and has no checkpoint. Check the path, or start the run again."
        )
    goal = {name: flags.pop(name) for name in ("draws", "until_ess", "max_time")}
    with folder.claimed(), hinting(folder):
        from_start = folder.command.exists()
        if from_start:
            origin = folder.noted_command()
        else:
            from splitmc.run.opening import saved_record

            record = saved_record(folder)
            origin = record.origin if record else None
            if not (folder.unfinished or any(goal.values())):
                _show_finished(folder, record)
                return
            del record
        argv = _validated(origin, folder)

        def amend(recorded: Options) -> Options:
            """The problem and the sampler are the file's. Where it runs and writes never is."""
            asked = dict(goal)
            if from_start:
                if not recorded.force and folder.result.exists():
                    raise InputError(f"{folder.out} exists already. Start the run with --force.")
                if not (goal["draws"] or goal["until_ess"]):
                    asked.update(draws=recorded.draws, until_ess=recorded.until_ess)
                asked["max_time"] = goal["max_time"] or recorded.max_time
            return replace(
                recorded,
                **asked,
                **flags,
                out=None,
                out_dir=None,
                folder=folder,
                job=origin.get("job"),
                began=began,
                force=from_start and recorded.force,
                resume=not from_start,
            )

        home = _working_folder(origin, folder)
        if not home.samefile("."):
            folder.out = folder.out.absolute()
        with chdir(home):
            _replay(argv, amend, folder)


def _show_finished(folder: Folder, record: Any) -> None:
    from splitmc.cli.jobs import page_of, print_summary
    from splitmc.diagnostics.page import report
    from splitmc.diagnostics.verdict import diagnose
    from splitmc.run.settings import DEFAULT_ESS

    verdict = diagnose(folder.out, min_ess=record.goal.until_ess or DEFAULT_ESS)
    report(folder.out, page_of(folder), verdict=verdict)
    click.echo(f"{folder.out} is finished. Extend it with --draws or --until-ess.", err=True)
    print_summary(folder, verdict)


def _validated(origin: Any, folder: Folder) -> list[str]:
    """The recorded arguments, if they are those of a sampling command."""
    argv = origin.get("argv") if isinstance(origin, dict) else None
    if not argv:
        raise InputError(
            f"{folder.out} was made from Python, so only that code can rebuild its model. Call "
            "splitmc.sample again, with the same out= and resume=True."
        )
    texts = isinstance(argv, list) and all(isinstance(word, str) for word in argv)
    known = texts and any(argv[: len(words)] == words for words in _SAMPLING)
    if not (known and isinstance(origin.get("job"), str | None)):
        raise InputError(f"{folder.out} records no sampling command of splitmc. Run it afresh.")
    return argv


def _working_folder(origin: dict[str, Any], folder: Folder) -> Path:
    """Where the recorded relative paths lead to the inputs, even if all was moved together."""
    known = [folder.result.parent / str(origin.get("cwd_from_result")), origin.get("cwd"), "."]
    places = [Path(str(place)) for place in known if os.path.isdir(str(place))]
    inputs = origin.get("inputs")
    names = [str(name) for name in inputs] if isinstance(inputs, list) else []
    return max(places, key=lambda place: sum(os.path.isfile(place / name) for name in names))


def _replay(argv: list[str], amend: Any, folder: Folder) -> None:
    context = click.Context(main, info_name="splitmc", obj=amend, help_option_names=[])
    context.meta[ARGV] = argv
    subcommand = main.get_command(context, argv[0])
    assert subcommand is not None
    try:
        with subcommand.make_context(argv[0], argv[1:], parent=context) as inner:
            subcommand.invoke(inner)
    except click.UsageError as error:
        raise InputError(
            f"The command that made {folder.out} cannot be repeated: {error.format_message()}"
        ) from None

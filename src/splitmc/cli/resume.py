"""`splitmc resume`: finish an interrupted run, or extend a finished one."""

import os
import time
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from splitmc.cli.invocation import Invocation, Replay, hinting
from splitmc.cli.main import main
from splitmc.cli.options import flag
from splitmc.cli.received import away_from_settings
from splitmc.errors import InputError

if TYPE_CHECKING:
    from splitmc.run.checkpoint import Folder

_SAMPLING = ("eit", "meg", "linear", "example")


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
    began = time.monotonic()
    from splitmc.run.checkpoint import Folder, saved_record

    run, here = away_from_settings(run, Path())
    folder = Folder(run)
    if not (folder.unfinished or os.path.exists(folder.result)):
        raise InputError(
            f"{run} does not exist, and has no checkpoint. Check the path, or start the run again."
        )
    end = {name: flags.pop(name) for name in ("draws", "until_ess", "max_time")}
    with folder.claimed(), hinting(folder):
        if from_start := folder.command.exists():
            origin = folder.noted_command()
        elif folder.unfinished or any(end.values()):
            origin = getattr(saved_record(folder), "origin", None)
        else:
            _show_finished(folder, saved_record(folder))
            return
        argv = _validated(origin, folder)

        def amend(recorded: Invocation) -> Invocation:
            """The problem and the sampler are the file's. Where it runs and writes never is."""
            options = recorded.options
            if from_start:
                if not recorded.force and folder.result.exists():
                    raise InputError(f"{folder.out} exists already. Start the run with --force.")
                if not (end["draws"] or end["until_ess"]):
                    end.update(draws=options.draws, until_ess=options.until_ess)
                end["max_time"] = end["max_time"] or options.max_time
            return Invocation(
                replace(options, **end),
                origin,
                **flags,
                out_dir=None,
                force=from_start and recorded.force,
                began=began,
                folder=folder,
                resume=not from_start,
            )

        _replay(argv, Replay(_home(origin, folder, here), amend), folder)


def _show_finished(folder: "Folder", record: Any) -> None:
    from splitmc import reporting
    from splitmc.cli.jobs import page_of, print_summary

    verdict = reporting.diagnose(folder.out, min_ess=record.options.until_ess)
    reporting.report(folder.out, page_of(folder), verdict=verdict)
    click.echo(f"{folder.out} is finished. Extend it with --draws or --until-ess.", err=True)
    print_summary(folder, verdict)


def _validated(origin: Any, folder: "Folder") -> list[str]:
    """The recorded arguments, if they are those of a sampling command."""
    argv = origin.get("argv") if isinstance(origin, dict) else None
    if not argv:
        raise InputError(
            f"{folder.out} was made from Python, so only that code can rebuild its model. Call "
            "splitmc.sample again, with the same out= and resume=True."
        )
    texts = isinstance(argv, list) and all(isinstance(word, str) for word in argv)
    known = texts and argv[0] in _SAMPLING
    if not (known and isinstance(origin.get("job"), str | None)):
        raise InputError(f"{folder.out} records no sampling command of splitmc. Run it afresh.")
    return argv


def _home(origin: dict[str, Any], folder: "Folder", here: Path) -> Path:
    """Where the recorded relative paths lead to the inputs, even if all was moved together."""
    known = [folder.result.parent / str(origin.get("cwd_from_result")), origin.get("cwd"), here]
    places = [Path(str(place)) for place in known if os.path.isdir(str(place))]
    inputs = origin.get("inputs")
    names = [str(name) for name in inputs] if isinstance(inputs, list) else []
    home = max(places, key=lambda place: sum(os.path.exists(place / name) for name in names))
    return Path() if home.samefile(".") else home.resolve()


def _replay(argv: list[str], replay: Replay, folder: "Folder") -> None:
    context = click.Context(main, info_name="splitmc", obj=replay, help_option_names=[])
    subcommand = main.get_command(context, argv[0])
    assert subcommand is not None
    try:
        with subcommand.make_context(argv[0], argv[1:], parent=context) as inner:
            subcommand.invoke(inner)
    except click.UsageError as error:
        raise InputError(
            f"The command that made {folder.out} cannot be repeated: {error.format_message()}"
        ) from None

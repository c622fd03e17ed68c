"""`splitmc eit`: the posterior of a tank's conductivity."""

import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

import click

from splitmc.cli.execute import execute
from splitmc.cli.invocation import INPUT, Invocation
from splitmc.cli.jobs import Job
from splitmc.cli.options import run_flags
from splitmc.cli.sampler_flags import nonlinear_flags
from splitmc.errors import InputError


def _numbers(digits: int, context: Any, parameter: Any, texts: tuple[str, ...]) -> list[int]:
    numbers: list[int] = []
    for part in " ".join(texts).replace(",", " ").split():
        found = re.fullmatch(f"([0-9]{{1,{digits}}})(?:-([0-9]{{1,{digits}}}))?", part)
        if not found or int(found[2] or found[1]) < int(found[1]):
            raise click.BadParameter(f"{part!r} is no number or range. Write them as in 1-4,9.")
        numbers += range(int(found[1]), int(found[2] or found[1]) + 1)
    return numbers


def _if_typed(context: click.Context, parameter: Any, value: float) -> float | None:
    usual = context.get_parameter_source(parameter.name) is click.core.ParameterSource.DEFAULT
    return None if usual else value


def _number(flag: str, metavar: str, text: str) -> Any:
    return click.option(flag, type=float, metavar=metavar, help=text)


@click.command("eit")
@click.argument("voltages", nargs=-1, required=True, type=INPUT)
@click.option(
    "--reference",
    type=INPUT,
    metavar="FILE",
    help="The liquid alone. Without it: absolute imaging.",
)
@click.option(
    "--setup", type=INPUT, metavar="FILE.toml", help="The tank. KTC2023 and KIT4 files need none."
)
@click.option("--series", is_flag=True, help="Image a whole recording as one result.")
@click.option(
    "--reference-frames",
    metavar="LIST",
    multiple=True,
    callback=partial(_numbers, 7),
    help="In a series, the frames whose mean is the reference, as in 1-20.  [default: all]",
)
@click.option(
    "--prior",
    type=click.Choice(["smooth", "objects", "inclusions"]),
    default="smooth",
    help="A smooth field, solid objects, or any sharp-edged regions.  [default: smooth]",
)
@click.option(
    "--drop-electrodes",
    metavar="LIST",
    multiple=True,
    callback=partial(_numbers, 4),
    help="Electrodes to leave out, counted from 1, as in 1-4,9.",
)
@click.option(
    "--elements",
    type=int,
    metavar="N",
    help="Triangles or tetrahedra in the mesh.  [default: 2200, or 12000 in 3-D]",
)
@_number("--prior-std", "S", "Of the smooth prior's log conductivity.  [default: learned]")
@_number("--correlation-length", "METRES", "The prior's.  [default: learned, if smooth]")
@click.option(
    "--contrast",
    default=2.0,
    metavar="FACTOR",
    callback=_if_typed,
    help="How far from the background an inclusion is.  [default: what suits the change]",
)
@_number(
    "--background", "S/M", "The liquid's conductivity; in S without a depth.  [default: fitted]"
)
@_number("--contact-impedance", "Z", "In ohm m²; in ohm m without a depth.  [default: fitted]")
@_number("--drift", "SHARE", "The liquid's change since the reference.  [default: fitted]")
@_number("--noise-std", "VOLTS", "The instrument's error on a voltage.  [default: fitted]")
@_number("--model-error", "VOLTS", "The model's on an independent voltage.  [default: fitted]")
@click.option("--trust-setup", is_flag=True, help="Do not look for a wrong order, sign or unit.")
@click.option("--full-model", is_flag=True, help="In 3-D, do not linearise even a weak change.")
@nonlinear_flags
@run_flags
def command(
    call: Invocation,
    sampler_options: dict[str, Any],
    voltages: tuple[str, ...],
    reference: str | None,
    setup: str | None,
    series: bool,
    reference_frames: list[int],
    **settings: Any,
) -> None:
    """Image a tank or a body from its VOLTAGES: files or an instrument's folders, each with one
    frame or many. This is a research tool, and no medical device.

    \b
    Examples:
      splitmc eit data1.mat --reference ref.mat --out run.nc
      splitmc eit data1.mat --reference ref.mat --prior objects
      splitmc eit frames/*.csv --reference water.csv --setup tank.toml --out-dir results
      splitmc eit pig.get --setup chest.toml --series --out pig.nc
    """
    from splitmc.models.eit import read_recordings
    from splitmc.models.eit.imaging import Imager, setup_and_reference
    from splitmc.models.eit.recording.building import check_series, series_problem
    from splitmc.models.eit.settings import ImagingSettings

    chosen = ImagingSettings(**settings)
    if series:
        check_series(chosen, reference is not None, reference_frames)
    elif reference_frames:
        raise InputError("--reference-frames goes with --series. Add that, or give --reference.")
    tank, empty = setup_and_reference(setup, reference)
    imager, files = None if series else Imager(empty, chosen), tank.files if tank else ()

    def read(path: str) -> Any:
        try:
            return read_recordings(path, tank)
        except InputError as error:
            if len(voltages) == 1:
                raise
            return error

    def jobs(path: str, frames: Any) -> Iterator[Job]:
        if isinstance(frames, InputError):
            yield Job(Path(path).stem, partial(_fail, frames))
        elif imager:
            yield from (Job(frame.name, partial(imager.problem, frame), files) for frame in frames)
        else:
            build = partial(series_problem, frames, empty, reference_frames, chosen)
            yield Job(Path(path).stem, build, files)

    found = [read(path) for path in voltages]
    if series and all(isinstance(each, InputError) or len(each) == 1 for each in found):
        for each in found:
            if isinstance(each, InputError):
                raise each
        voltages, found = voltages[:1], [[frames[0] for frames in found]]
    work = [job for each in zip(voltages, found, strict=True) for job in jobs(*each)]
    execute(work, call, sampler_options, "" if series else "--series for a recording as one result")


def _fail(error: InputError, deadline: float | None) -> NoReturn:
    """A file that cannot be read fails in its turn, and the rest of a batch goes on."""
    raise error

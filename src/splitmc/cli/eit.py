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


def _electrodes(context: Any, parameter: Any, texts: tuple[str, ...]) -> list[int]:
    numbers: list[int] = []
    for part in " ".join(texts).replace(",", " ").split():
        found = re.fullmatch(r"([0-9]{1,4})(?:-([0-9]{1,4}))?", part)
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
@click.option(
    "--prior",
    type=click.Choice(["smooth", "inclusions"]),
    default="smooth",
    help="A smooth field, or a few sharp-edged objects.  [default: smooth]",
)
@click.option(
    "--drop-electrodes",
    metavar="LIST",
    multiple=True,
    callback=_electrodes,
    help="Electrodes to leave out, counted from 1, as in 1-4,9.",
)
@click.option("--elements", type=int, metavar="N", help="Triangles in the mesh.  [default: 2200]")
@_number("--prior-std", "S", "Of the smooth prior's log conductivity.  [default: learned]")
@_number("--correlation-length", "METRES", "The prior's.  [default: learned, if smooth]")
@click.option(
    "--contrast",
    default=2.0,
    metavar="FACTOR",
    callback=_if_typed,
    help="How far from the background an inclusion is.  [default: 2, or less for a weak change]",
)
@_number(
    "--background", "S/M", "The liquid's conductivity; in S without a depth.  [default: fitted]"
)
@_number("--contact-impedance", "Z", "In ohm m²; in ohm m without a depth.  [default: fitted]")
@_number("--drift", "SHARE", "The liquid's change since the reference.  [default: fitted]")
@_number("--noise-std", "VOLTS", "The instrument's error on a voltage.  [default: fitted]")
@_number("--model-error", "VOLTS", "The model's on an independent voltage.  [default: fitted]")
@click.option("--trust-setup", is_flag=True, help="Do not look for a wrong order, sign or unit.")
@nonlinear_flags
@run_flags
def command(
    call: Invocation,
    sampler_options: dict[str, Any],
    voltages: tuple[str, ...],
    reference: str | None,
    setup: str | None,
    **settings: Any,
) -> None:
    """Image a tank from its VOLTAGES: one file or several, each with one frame or many.

    \b
    Examples:
      splitmc eit data1.mat --reference ref.mat --out run.nc
      splitmc eit data1.mat --reference ref.mat --prior inclusions --max-time 60
      splitmc eit frames/*.csv --reference water.csv --setup tank.toml --out-dir results
    """
    from splitmc.models.eit import read_recordings, read_setup
    from splitmc.models.eit.imaging import Imager, one_frame
    from splitmc.models.eit.settings import ImagingSettings

    chosen = ImagingSettings(**settings)
    tank = None if setup is None else read_setup(setup)
    imager = Imager(None if reference is None else one_frame(reference, tank, "reference"), chosen)
    files = tank.files if tank else ()

    def jobs(path: str) -> Iterator[Job]:
        try:
            for frame in read_recordings(path, tank):
                yield Job(frame.name, partial(imager.problem, frame), files)
        except InputError as error:
            if len(voltages) == 1:
                raise
            yield Job(Path(path).stem, partial(_fail, error))

    execute([job for path in voltages for job in jobs(path)], call, sampler_options)


def _fail(error: InputError, deadline: float | None) -> NoReturn:
    """A file that cannot be read fails in its turn, and the rest of a batch goes on."""
    raise error

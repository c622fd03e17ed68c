"""`splitmc linear`: the posterior for a user's matrix and data."""

from functools import partial
from pathlib import Path
from typing import Any, Literal

import click

from splitmc.cli.execute import execute
from splitmc.cli.invocation import INPUT, NUMBER_OR_INPUT, Invocation
from splitmc.cli.jobs import Job
from splitmc.cli.options import run_flags
from splitmc.cli.sampler_flags import POSITIVE, gaussian_flags


def _file(flag: str, text: str, **form: Any) -> Any:
    return click.option(flag, type=INPUT, metavar="FILE", help=text, **form)


def _numbers(flag: str, metavar: str, text: str) -> Any:
    return click.option(flag, type=NUMBER_OR_INPUT, metavar=metavar, help=text)


@click.command("linear")
@_file("--matrix", "A, with a row for each datum.", required=True)
@_file(
    "--data",
    "b, a row or a column. Repeat the flag, with --out-dir, for several.",
    required=True,
    multiple=True,
)
@_numbers("--noise-std", "S", "A number, a file with one for each datum, or 'unknown'.")
@_file("--noise-cov", "In place of that, the noise's covariance.")
@_numbers("--noise-scale", "S", "A factor on a given noise: a number, or 'unknown'.")
@_file("--noise-groups", "A number for each datum. Equal ones share an unknown noise level.")
@click.option(
    "--noise-df", type=POSITIVE, metavar="N", help="Student's t noise, for outliers. Try 4."
)
@_numbers("--prior-mean", "M", "A number or a file.  [default: 0]")
@_numbers("--prior-std", "S", "A number, a file, or 'unknown'.  [default: 1]")
@_file("--prior-whitener", "Or a square or tall L: L(x - mean) is white.")
@_file("--prior-covariance", "Or the prior's covariance.")
@_file("--prior-precision", "Or its inverse.")
@_file("--prior-sparse", "Or a transform D: D(x - mean) is sparse, as edges or spikes are.")
@_file("--prior-points", "Or the unknowns' places, a row each, for a smooth Matérn field.")
@_numbers("--prior-scale", "S", "A factor on x - mean: a number, or 'unknown'.")
@_numbers("--correlation-length", "L", "For --prior-points.  [default: unknown]")
@click.option(
    "--shape",
    type=click.IntRange(1),
    nargs=2,
    metavar="ROWS COLUMNS",
    help="The unknowns are the pixels of an image, which the page then shows.",
)
@click.option(
    "--order",
    type=click.Choice(["C", "F"]),
    default="C",
    help="The pixels run row by row (C, the default) or column by column (F, as in MATLAB).",
)
@gaussian_flags
@run_flags
def command(
    call: Invocation,
    sampler_options: dict[str, Any],
    data: tuple[str, ...],
    shape: tuple[int, int] | None,
    order: Literal["C", "F"],
    **sources: str | float | None,
) -> None:
    """Draw from the posterior of b = A x + noise.

    A file is .npy, .npz (SciPy sparse too), .mat, .mtx or text. FILE:NAME picks a variable.

    \b
    Examples:
      splitmc linear --matrix A.npz --data b.csv --noise-std 0.01 --prior-std 2
      splitmc linear --matrix A.npz --data b.csv --noise-std unknown --prior-std unknown
      splitmc linear --matrix all.mat:A --data all.mat:b --noise-std 0.01 \\
          --prior-whitener all.mat:L --shape 200 100 --order F --draws 10000
    """
    from splitmc.files.paths import split_source
    from splitmc.models.matrix_files import read_problem

    given = {name: str(source) for name, source in sources.items() if source is not None}

    def build(source: str, deadline: float | None) -> Any:
        return read_problem({**given, "data": source}, shape, order)

    def name(source: str) -> str:
        file, variable = split_source(source)
        return Path(file).stem + (f"-{variable}" if variable else "")

    execute([Job(name(b), partial(build, b)) for b in data], call, sampler_options)

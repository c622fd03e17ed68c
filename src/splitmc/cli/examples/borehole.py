"""`splitmc example borehole`."""

from typing import Any

import click

from splitmc.cli.execute import execute
from splitmc.cli.invocation import Invocation
from splitmc.cli.jobs import Job
from splitmc.cli.linear import POSITIVE, method_options
from splitmc.cli.options import run_flags


@click.command("borehole", context_settings={"show_default": True})
@click.option(
    "--shape",
    type=click.IntRange(1),
    nargs=2,
    default=(200, 100),
    metavar="ROWS COLUMNS",
    help="The pixels.",
)
@click.option(
    "--noise", type=POSITIVE, default=0.005, metavar="SHARE", help="Of the longest travel time."
)
@method_options
@run_flags
def command(call: Invocation, sampler_options: dict[str, Any], **settings: Any) -> None:
    """Slowness between two boreholes, from the travel times of 20 x 20 rays.

    \b
    Example:
      splitmc example borehole --draws 10000 --out borehole.nc
    """
    from splitmc.models.tomography import borehole_example

    execute([Job("borehole", lambda _: borehole_example(**settings))], call, sampler_options)

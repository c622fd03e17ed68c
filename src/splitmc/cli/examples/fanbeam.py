"""`splitmc example fanbeam`."""

from typing import Any

import click

from splitmc.cli.execute import execute
from splitmc.cli.invocation import Invocation
from splitmc.cli.jobs import Job
from splitmc.cli.linear import POSITIVE, method_options
from splitmc.cli.options import run_flags


@click.command("fanbeam", context_settings={"show_default": True})
@click.option("--views", type=click.IntRange(1), default=10, metavar="N", help="Source positions.")
@click.option("--rays", type=click.IntRange(1), default=200, metavar="N", help="Rays in a view.")
@click.option("--unknowns", type=click.IntRange(7), default=8455, metavar="N", help="Inner nodes.")
@click.option(
    "--noise", type=POSITIVE, default=0.1, metavar="SHARE", help="Of the largest exact datum."
)
@click.option(
    "--increment-std",
    type=POSITIVE,
    default=0.3,
    metavar="S",
    help="The prior's standard deviation of the change along an edge.",
)
@method_options
@run_flags
def command(call: Invocation, sampler_options: dict[str, Any], **settings: Any) -> None:
    """X-ray tomography of a circle and a kite, from a few fans of rays, on a triangle mesh.

    \b
    Example:
      splitmc example fanbeam --draws 10000 --out fanbeam.nc
    """
    from splitmc.models.tomography import fanbeam_example

    execute([Job("fanbeam", lambda _: fanbeam_example(**settings))], call, sampler_options)

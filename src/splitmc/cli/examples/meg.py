"""`splitmc example meg`."""

from typing import Any

import click

from splitmc.cli.execute import execute
from splitmc.cli.invocation import Invocation
from splitmc.cli.jobs import Job
from splitmc.cli.options import run_flags


@click.command("meg", context_settings={"show_default": True})
@click.option("--parcel", default="insula_01-rh", metavar="NAME", help="Where the patch lies.")
@click.option(
    "--noise", type=float, default=0.005, metavar="SHARE", help="Of the largest measurement."
)
@click.option(
    "--start",
    type=click.Choice(["dispersed", "scale"]),
    default="dispersed",
    help="Where the chains start. 'scale' is the paper's start, with theta at its prior's scale.",
)
@run_flags
def command(call: Invocation, start: str, **settings: Any) -> None:
    """Five dipoles in a deep parcel, among 15,002 in 148 parcels, seen by 306 sensors.

    \b
    Examples:
      splitmc example meg --out meg.nc
    \b
    The paper's chain:
      splitmc example meg --sampler gibbs --start scale --chains 1 --warmup 0 --draws 30000
    """
    from splitmc.models.meg import patch_example

    starting = {"disperse": start == "dispersed"}
    execute([Job("meg", lambda _: patch_example(**settings))], call, starting)

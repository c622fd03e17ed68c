"""`splitmc example eit`."""

from typing import Any

import click

from splitmc.cli.execute import execute
from splitmc.cli.invocation import Invocation
from splitmc.cli.jobs import Job
from splitmc.cli.nonlinear import sampler_flags
from splitmc.cli.options import run_flags


@click.command("eit", context_settings={"show_default": True})
@click.option("--noise", type=float, default=0.003, metavar="SHARE", help="Of the largest voltage.")
@sampler_flags
@run_flags
def command(call: Invocation, sampler_options: dict[str, Any], noise: float) -> None:
    """Two objects in a disc with 32 electrodes and 1,940 unknown triangles.

    \b
    Example:
      splitmc example eit --out eit.nc
    \b
    The paper's chain:
      splitmc example eit --sampler pcn --start centre --step 0.05 \\
          --chains 1 --warmup 0 --draws 10000
    """
    from splitmc.models.eit import example

    execute([Job("eit", lambda _: example(noise))], call, sampler_options)

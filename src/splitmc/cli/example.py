"""`splitmc example`: the paper's experiments, and a pail in three dimensions."""

from typing import Any

import click

from splitmc.cli.execute import execute
from splitmc.cli.invocation import Invocation
from splitmc.cli.jobs import Job
from splitmc.cli.options import run_flags
from splitmc.cli.sampler_flags import POSITIVE, gaussian_flags, nonlinear_flags


@click.group("example", context_settings={"show_default": True})
def command() -> None:
    """Run a built-in example, which needs no files.

    \b
    Example:
      splitmc example borehole --draws 1000 --out borehole.nc
    """


@command.command(short_help="Electrical impedance tomography of a simulated tank.")
@click.option("--noise", type=float, default=0.003, metavar="SHARE", help="Of the largest voltage.")
@nonlinear_flags
@run_flags
def eit(call: Invocation, sampler_options: dict[str, Any], noise: float) -> None:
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


@command.command(short_help="Impedance tomography in three dimensions: two balls in a pail.")
@run_flags
def eit3d(call: Invocation) -> None:
    """A resistive and a conductive ball in a pail with two rings of 12 electrodes.

    \b
    Example:
      splitmc example eit3d --out pail.nc
    """
    from splitmc.models.eit.solid_example import solid_example

    execute([Job("eit3d", lambda _: solid_example())], call, {})


@command.command(short_help="A deep patch of cortex, seen by 306 simulated sensors.")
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
def meg(call: Invocation, start: str, **settings: Any) -> None:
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


@command.command(short_help="Travel-time tomography between two boreholes.")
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
@gaussian_flags
@run_flags
def borehole(call: Invocation, sampler_options: dict[str, Any], **settings: Any) -> None:
    """Slowness between two boreholes, from the travel times of 20 x 20 rays.

    \b
    Example:
      splitmc example borehole --draws 10000 --out borehole.nc
    """
    from splitmc.models.tomography import borehole_example

    execute([Job("borehole", lambda _: borehole_example(**settings))], call, sampler_options)


@command.command(short_help="X-ray tomography from ten fan-beam views.")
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
@gaussian_flags
@run_flags
def fanbeam(call: Invocation, sampler_options: dict[str, Any], **settings: Any) -> None:
    """X-ray tomography of a circle and a kite, from a few fans of rays, on a triangle mesh.

    \b
    Example:
      splitmc example fanbeam --draws 10000 --out fanbeam.nc
    """
    from splitmc.models.tomography import fanbeam_example

    execute([Job("fanbeam", lambda _: fanbeam_example(**settings))], call, sampler_options)

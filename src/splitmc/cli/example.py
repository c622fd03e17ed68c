"""`splitmc example`: the built-in experiments."""

import click

from splitmc.cli.main import LazyGroup

EXAMPLES = {
    "eit": "Electrical impedance tomography of a simulated tank.",
    "meg": "A deep patch of cortex, seen by 306 simulated sensors.",
    "borehole": "Travel-time tomography between two boreholes.",
    "fanbeam": "X-ray tomography from ten fan-beam views.",
}


@click.group("example", cls=LazyGroup, package="splitmc.cli.examples", lines=EXAMPLES)
def command() -> None:
    """Run a built-in example, which needs no files.

    \b
    Example:
      splitmc example borehole --draws 1000 --out borehole.nc
    """

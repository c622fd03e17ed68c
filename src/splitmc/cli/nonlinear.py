"""The flags of the nonlinear samplers, which `eit` and `example eit` share."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import click


def sampler_flags(function: Callable[..., Any]) -> Callable[..., Any]:
    """Add the flags, and pass those that were given as the one argument `sampler_options`."""

    @click.option("--step", type=float, metavar="H", help="Fix the step of pcn or hmc, untuned.")
    @click.option(
        "--linearise-at",
        type=click.Choice(["prior", "map"]),
        help="Where pcn linearises the model.  [default: prior]",
    )
    @click.option(
        "--start",
        type=click.Choice(["dispersed", "centre"]),
        help="Where chains start. 'centre' is pcn's linearised mean, or hmc's MAP estimate.  "
        "[default: dispersed]",
    )
    @wraps(function)
    def command(
        step: float | None, linearise_at: str | None, start: str | None, **rest: Any
    ) -> Any:
        disperse = None if start is None else start == "dispersed"
        given = {"step": step, "linearise_at": linearise_at, "disperse": disperse}
        return function(sampler_options={k: v for k, v in given.items() if v is not None}, **rest)

    return command

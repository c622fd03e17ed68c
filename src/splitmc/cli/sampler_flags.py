"""The flags of single samplers. A command gets those that were given as `sampler_options`."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import click

from splitmc.files.shell import flag_name

POSITIVE = click.FloatRange(0, min_open=True)


def _flags(**forms: dict[str, Any]) -> Callable[[Any], Any]:
    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        @wraps(function)
        def command(**arguments: Any) -> Any:
            values = {name: arguments.pop(name) for name in forms}
            given = {k: v for k, v in values.items() if v is not None and v is not False}
            if start := given.pop("start", None):
                given["disperse"] = start == "dispersed"
            return function(sampler_options=given, **arguments)

        for name, form in reversed(forms.items()):
            command = click.option(flag_name(name), **form)(command)
        return command

    return decorate


gaussian_flags = _flags(
    method={
        "type": click.Choice(["auto", "split", "normal", "lanczos"]),
        "help": "How to solve.  [default: auto, the fastest that fits in memory]",
    },
    tolerance={
        "type": POSITIVE,
        "metavar": "T",
        "help": "lanczos: a draw's error, in posterior standard deviations.  [default: 1e-4]",
    },
    max_iterations={
        "type": click.IntRange(1),
        "metavar": "N",
        "help": "lanczos: the most steps in one solve.  [default: 5000]",
    },
    low_memory={"is_flag": True, "help": "lanczos: solve in two passes, with few vectors."},
)

nonlinear_flags = _flags(
    step={"type": float, "metavar": "H", "help": "Fix the step of pcn or hmc, untuned."},
    linearise_at={
        "type": click.Choice(["prior", "map"]),
        "help": "Where pcn linearises the model.  [default: prior]",
    },
    start={
        "type": click.Choice(["dispersed", "centre"]),
        "help": "Where chains start. 'centre' is pcn's linearised mean, or hmc's MAP estimate.  "
        "[default: dispersed]",
    },
)

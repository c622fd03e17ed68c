"""The flags that every sampling command shares."""

import math
from collections.abc import Callable
from dataclasses import fields, replace
from functools import wraps
from pathlib import Path
from typing import Any

import click

from splitmc.cli.invocation import DEFAULT_OUT, Invocation, Replay, begun, new_origin
from splitmc.cli.main import ARGV
from splitmc.errors import InputError
from splitmc.files.shell import flag_name
from splitmc.run.options import RunOptions


class _Positive(click.ParamType):
    name = "number"

    def convert(self, value: Any, param: Any, ctx: Any) -> float:
        number = click.FLOAT.convert(value, param, ctx)
        if not 0 < number < math.inf:
            self.fail(f"{value} is not a positive number.", param, ctx)
        return number


class _Count(click.ParamType):
    name = "integer"

    def __init__(self, least: int) -> None:
        self._least = least

    def convert(self, value: Any, param: Any, ctx: Any) -> int:
        number = click.INT.convert(value, param, ctx)
        if number < self._least:
            self.fail(f"{value} is too small. Give {self._least} or more.", param, ctx)
        return number


_PATH = click.Path(path_type=Path, readable=False)
_FLAGS: dict[str, tuple[Any, str, str]] = {
    "sampler": (str, "NAME", "The sampler, if not the default one for this kind of problem."),
    "chains": (_Count(1), "N", "Chains.  [default: 4, or 1 for independent draws]"),
    "draws": (_Count(1), "N", "Draws per chain.  [default: most chains run to convergence]"),
    "warmup": (_Count(0), "N", "Steps per chain that tune it, and are dropped."),
    "seed": (_Count(0), "N", "The seed, which decides the draws.  [default: random, recorded]"),
    "thin": (_Count(1), "N", "Store one draw in N.  [default: as many as fit in 1 GB]"),
    "until_ess": (_Positive(), "N", "Go on until the verdict passes with this ESS."),
    "max_time": (_Positive(), "SECONDS", "Fit the whole command into about this time."),
    "workers": (_Count(1), "N", "Chains or blocks at a time.  [default: one per core]"),
    "scheduler": (str, "ADDRESS", "Sample on this Dask cluster, as tcp://HOST:PORT."),
    "out": (_PATH, "RUN.nc", f"The result. RUN.html goes beside it.  [default: {DEFAULT_OUT}]"),
    "out_dir": (_PATH, "FOLDER", "For several inputs: a result for each, and an index page."),
    "force": (bool, "", "Replace an existing result."),
    "quiet": (bool, "", "Show no progress."),
}


def flag(name: str, text: str | None = None) -> Callable[[Any], Any]:
    """One of the shared flags, with its own help or with `text`."""
    kind, metavar, usual = _FLAGS[name]
    form = {"is_flag": True} if kind is bool else {"type": kind, "metavar": metavar}
    return click.option(flag_name(name), help=text or usual, **form)


def run_flags(function: Callable[..., Any]) -> Callable[..., Any]:
    """Add the shared flags to a command, and pass them as the one argument `call`."""

    @wraps(function)
    def command(**arguments: Any) -> Any:
        context = click.get_current_context()
        given = {name: arguments.pop(name) for name in _FLAGS}
        asked = {
            each.name: given.pop(each.name) for each in fields(RunOptions) if each.name in given
        }
        out, origin = given.pop("out"), new_origin(context.meta.get(ARGV, []), context)
        call = Invocation(RunOptions(**asked), origin, **given)
        if isinstance(context.obj, Replay):
            return function(call=context.obj.amend(call), **arguments)
        if call.out_dir is not None:
            if out is not None:
                raise InputError("Give --out for one result or --out-dir for several, not both.")
            return function(call=call, **arguments)
        with begun(out, call) as folder:
            return function(call=replace(call, folder=folder), **arguments)

    for name in reversed(_FLAGS):
        command = flag(name)(command)
    return command

"""The `splitmc` command: it finds the subcommands, and turns errors into exit statuses."""

import gc
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

import click

from splitmc._version import __version__
from splitmc.errors import InputError
from splitmc.files.shell import printable
from splitmc.run import stops

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130
ARGV = "splitmc.argv"
"""The key of the whole command line in `click.Context.meta`."""

COMMANDS = {
    "eit": "Image a tank's conductivity from EIT voltages.",
    "meg": "Find the active parcels in MEG or EEG data.",
    "linear": "Sample a linear problem, given as a matrix and data.",
    "example": "Run a built-in example, which needs no files.",
    "report": "Judge a run, and make its page.",
    "export": "Write a run's result for other programs.",
    "resume": "Finish an interrupted run, or extend a finished one.",
}


class _Commands(click.Group):
    """Subcommands that are the `command` of a module each, imported when they are called."""

    def __call__(self, *args: Any, **options: Any) -> Any:
        """Without arguments it is the whole process, which seldom needs to collect garbage."""
        if args or options:
            return self.main(*args, **options)
        gc.set_threshold(100_000)
        try:
            return self.main()
        finally:
            gc.freeze()

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return import_module(f"splitmc.cli.{cmd_name}").command if cmd_name in COMMANDS else None

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta[ARGV] = list(args)
        return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        for stream in (sys.stdout, sys.stderr):  # Units and names need not fit the terminal's code.
            if getattr(stream, "errors", None) == "strict" and hasattr(stream, "reconfigure"):
                stream.reconfigure(errors="replace")
        with stops.interruptible(), _plain_warnings():
            try:
                try:
                    return super().invoke(ctx)
                except Exception:
                    stops.check()  # An interrupted import can raise anything.
                    raise
            except KeyboardInterrupt as error:
                status, text = INTERRUPTED, explained(error, "\nInterrupted.")
            except InputError as error:
                status, text = BAD_INPUT, explained(error, f"Error: {error}")
            except BrokenPipeError:
                raise
            except (stops.RunError, stops.Overdue, OSError) as error:
                status, text = FAILED, explained(error, f"Error: {error}")
            except MemoryError as error:
                status, text = FAILED, explained(error, f"Error: Out of memory. {error}")
            click.echo(text, err=True)
        raise SystemExit(status)


def explained(error: BaseException, headline: str) -> str:
    """The headline and the error's notes, with nothing in them that could steer a terminal."""
    text = "\n".join([headline, *getattr(error, "__notes__", ())])
    return "\n".join(map(printable, text.split("\n")))


@contextmanager
def _plain_warnings() -> Iterator[None]:
    """Warnings as sentences, without the line of code that gave them."""
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: click.echo(f"Warning: {message}", err=True)
        yield


@click.group(
    "splitmc",
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="splitmc")
def main() -> None:
    """Posterior sampling for inverse problems, with a plain word on convergence.

    \b
    Examples:
      splitmc example borehole --out borehole.nc
      splitmc eit data1.mat --reference ref.mat --out tank.nc
    """

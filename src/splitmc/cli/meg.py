"""`splitmc meg`."""

from contextlib import suppress
from functools import partial
from typing import Any

import click

from splitmc.cli.execute import execute
from splitmc.cli.invocation import INPUT, Invocation
from splitmc.cli.jobs import Job
from splitmc.cli.options import run_flags
from splitmc.errors import InputError

_LISTS = ("--parcels", "--condition", "--time")


class _Command(click.Command):
    """Lets a flag take several values, as in `--time 0.08 0.09`, and `--baseline` take `none`."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        spelt: list[str] = []
        flag, taken = "", 0
        for word in args:
            if word.startswith("--") or word in ctx.help_option_names:
                flag, equals, _ = word.partition("=")
                taken = len(equals)
            else:
                spelt += [flag] * (flag in _LISTS and taken > 0)
                taken += 1
            spelt.append(word)
            if " ".join(spelt[-2:]).lower().endswith(("--baseline none", "--baseline=none")):
                spelt[-1 - (not word.startswith("--")) :] = ["--no-baseline"]
        return super().parse_args(ctx, spelt)


@click.command("meg", cls=_Command)
@click.option(
    "--forward",
    required=True,
    type=INPUT,
    metavar="FILE",
    help="The forward solution (-fwd.fif), Brainstorm's head model, or a lead field (.npz, .mat).",
)
@click.option(
    "--evoked",
    required=True,
    type=INPUT,
    metavar="FILE",
    help="The response (-ave.fif), epochs to average (-epo.fif), or channels x times.",
)
@click.option("--cov", type=INPUT, metavar="FILE", help="The noise covariance of single trials.")
@click.option("--noise-std", type=float, metavar="S", help="Or one noise level for all channels.")
@click.option(
    "--parcels",
    multiple=True,
    type=INPUT,
    metavar="LH RH",
    help="Two .annot or .label.gii files. Or one file: scouts, an atlas volume, or a label for "
    "each source. Patches need none.",
)
@click.option(
    "--prior",
    type=click.Choice(["parcels", "patches"]),
    default="parcels",
    show_default=True,
    help="Activity spread over whole parcels, or an unknown number of small patches anywhere.",
)
@click.option(
    "--condition",
    "conditions",
    multiple=True,
    metavar="NAME...",
    help="In any letter case, or 'all'. Needed where the file has several.",
)
@click.option(
    "--time",
    "times",
    type=float,
    multiple=True,
    metavar="SECONDS...",
    help="The sample to localise.  [default: the peak of the response]",
)
@click.option(
    "--window",
    "windows",
    type=float,
    nargs=2,
    multiple=True,
    metavar="START END",
    help="Or all samples between two times, which gives time courses.",
)
@click.option(
    "--baseline",
    type=float,
    nargs=2,
    metavar="START END",
    help="Subtract the mean of these samples.  [default: those before the stimulus, unless the "
    "file has a baseline]",
)
@click.option("--no-baseline", is_flag=True, help="Subtract nothing. Also: --baseline none.")
@click.option(
    "--rank",
    type=int,
    metavar="N",
    help="The rank of the data, over all sensor types.  [default: found from the numbers]",
)
@click.option(
    "--free-orientation", is_flag=True, help="Three unknowns for each source, in place of one."
)
@click.option(
    "--loose",
    type=float,
    metavar="SHARE",
    help="Patches: let moments leave the normal, from 0 (fixed) to 1 (free), as in MNE.",
)
@click.option(
    "--channels", type=INPUT, metavar="FILE", help="Brainstorm's channel file, for its projectors."
)
@run_flags
def command(
    call: Invocation,
    conditions: tuple[str, ...],
    times: tuple[float, ...],
    windows: tuple[tuple[float, float], ...],
    baseline: tuple[float, float] | None,
    no_baseline: bool,
    parcels: tuple[str, ...],
    prior: str,
    **inputs: Any,
) -> None:
    """Find the sources of MEG or EEG data: how many, where, and how sure that is.

    Several conditions, times or windows give one run for each combination, in --out-dir.

    \b
    Examples:
      splitmc meg --forward sample-fwd.fif --evoked sample-ave.fif --cov sample-cov.fif \\
          --parcels lh.aparc.a2009s.annot rh.aparc.a2009s.annot \\
          --condition "right visual" --time 0.09 --prior patches
      splitmc meg --forward all.npz --evoked all.npz --cov all.npz --parcels all.npz \\
          --time 0.08 0.09 0.1 --out-dir runs
    """
    if times and windows:
        raise InputError("Give --time or --window, not both.")
    if baseline and no_baseline:
        raise InputError("Give --baseline START END or --no-baseline, not both.")
    if prior == "parcels" and not parcels:
        raise InputError("Give --parcels, or use --prior patches, which needs none.")
    from splitmc.models.meg import Study

    quiet = None if no_baseline else baseline or "auto"
    study = Study(**inputs, parcels=parcels or None, baseline=quiet)
    moments: dict[str, dict[str, Any]] = {f"{1000 * t:g}ms": {"time": t} for t in times}
    moments |= {f"{1000 * a:g} to {1000 * b:g}ms": {"window": (a, b)} for a, b in windows}

    def build(condition: str, moment: dict[str, Any], deadline: float | None) -> Any:
        return study.problem(condition, prior=prior, **moment)

    jobs = [
        Job(f"{condition} {name}".strip(), partial(build, condition, moment))
        for condition in _chosen(study, conditions)
        for name, moment in (moments or {"peak": {}}).items()
    ]
    if len(jobs) > 1 and not call.resume:
        study.check(prior)
    execute(jobs, call, {})


def _chosen(study: Any, conditions: tuple[str, ...]) -> list[str]:
    """The file's names. One that it lacks stays as given, and fails only its own runs."""
    chosen = [] if conditions else [study.condition()]
    for condition in conditions:
        names = study.conditions if condition.lower() == "all" else [condition]
        with suppress(InputError):
            names = [study.condition(condition)]
        chosen += names
    return list(dict.fromkeys(chosen))

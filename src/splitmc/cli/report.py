"""`splitmc report`: the verdict and the page of a run."""

import json
from pathlib import Path

import click

from splitmc.cli.received import away_from_settings

NOT_CONVERGED = 3


@click.command("report")
@click.argument("run", metavar="RUN.nc", type=click.Path(path_type=Path))
@click.option(
    "--out",
    metavar="FILE.html",
    type=click.Path(path_type=Path),
    help="Where the page goes.  [default: RUN.html; with --json or --check, no page]",
)
@click.option("--json", "as_json", is_flag=True, help="Print the verdict as one JSON object.")
@click.option("--check", is_flag=True, help="Exit with status 3 if the run has not converged.")
@click.option("--force", is_flag=True, help="Replace a file that is not an earlier report.")
def command(run: Path, out: Path | None, as_json: bool, check: bool, force: bool) -> None:
    """Judge a run, and make its page from the result file alone.

    RUN.nc is a result of splitmc, finished or not, or any ArviZ file with a posterior group.

    \b
    Examples:
      splitmc report run.nc
      splitmc report run.nc --json --check
    """
    run, out = away_from_settings(run, out)
    from splitmc.reporting import diagnose, report, summary_text
    from splitmc.reports.page import check_page_path
    from splitmc.run.stored import opened

    with opened(run) as result:
        if out is None and not (as_json or check):
            out = run.with_suffix(".html")
        if out is not None:
            out = out.expanduser()
            check_page_path(out, force, result.path)
        verdict = diagnose(result)
        if out is not None:
            report(result, out, verdict=verdict, force=force)
        if as_json:
            click.echo(json.dumps(verdict.as_dict(), allow_nan=False, indent=2))
        else:
            click.echo(summary_text(result, verdict) + (f"\nPage: {out}" if out else ""))
    if check and not verdict.converged:
        raise SystemExit(NOT_CONVERGED)

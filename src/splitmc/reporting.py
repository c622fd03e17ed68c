"""`diagnose`, `report` and `export`: a run, opened, meets the view of its model."""

import os
import warnings
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from splitmc.diagnostics.verdict import Verdict, judge
from splitmc.errors import ConvergenceWarning
from splitmc.reports import page, summary
from splitmc.reports.exports import write_export
from splitmc.run.stored import opened
from splitmc.views import view_of


def diagnose(run: Any, *, min_ess: float | None = None) -> Verdict:
    """Judge a run, over every unknown of its `posterior`.

    A Markov chain run has converged when it is complete, all its draws are numbers, every chain
    moves, at most 1 % of its transitions diverged, and every unknown has a bulk ESS of `min_ess`,
    a tail ESS of half that, and an R-hat of at most 1.01. That last limit widens, up to 1.05, by
    as much as chance explains among so many unknowns. Independent draws must be complete and
    finite, and their solver must have met its tolerance. A poor fit, a single chain and
    approximate draws give warnings, and do not fail.

    Args:
        run: What `sample` or `load` returns, or the path of a result or of any ArviZ file.
        min_ess: The bulk effective sample size that every unknown must reach. By default, the
            `until_ess` that the run was given, or else 400.
    """
    with opened(run) as result:
        view = view_of(result)
        return replace(judge(result, view.expected, min_ess), parcels=view.ranking())


def report(
    run: Any, path: str | os.PathLike[str], *, verdict: Verdict | None = None, force: bool = False
) -> Path:
    """Write the page of a run, and return its path.

    Args:
        run: What `sample` or `load` returns, or the path of a result or of any ArviZ file.
        path: The HTML file. An earlier report there is replaced.
        verdict: What `diagnose` said of this run, to save asking again.
        force: Replace a file that is not a report.
    """
    path = Path(path).expanduser()
    with opened(run) as result:
        page.check_page_path(path, force, result.path)
        page.write_report(path, view_of(result), verdict or diagnose(result))
    return path


def export(
    run: Any,
    path: str | os.PathLike[str],
    *,
    contrast: float | None = None,
    quantity: str | None = None,
    force: bool = False,
) -> list[Path]:
    """Write a run's result in the format that the suffix names, and return the files written.

    Every run goes to `.npz` and `.mat`, for EIT as 256 × 256 images. A run on triangles also goes
    to `.vtu`, a group-sparse one to `.csv`, and MEG to `.stc` (a file for each hemisphere), to
    `.func.gii` and, for a volume, to `.nii` or `.nii.gz`. An EIT series gives 64 × 64 images of
    every frame. Its `.csv` holds the breaths, with the global curve in `NAME-curve.csv`, or without
    breaths that curve. A run that has not converged gives a `ConvergenceWarning`.

    Args:
        run: What `sample` or `load` returns, or the path of a result or of any ArviZ file.
        path: The file to write.
        contrast: For EIT, the factor by which an inclusion lies below or above the background.
            By default, the one that the run stores. A series takes none.
        quantity: For MEG, the map in `.stc` and NIfTI: "probability", "amplitude" or, for patches,
            "nearby". By default, the amplitude for parcels and the probability for patches.
        force: Replace an existing file.
    """
    with opened(run) as result:
        view = view_of(result, contrast=contrast, quantity=quantity)
        judged = cache(lambda: diagnose(result))
        written = write_export(view, Path(path).expanduser(), force, judged)
        verdict = judged()
    if not verdict.converged:
        message = f"{result.name} has not converged. {verdict.failures[0]}"
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return written


def summary_text(run: Any, verdict: Verdict) -> str:
    """The lines that a command prints when it ends."""
    with opened(run) as result:
        return summary.text(view_of(result), verdict)

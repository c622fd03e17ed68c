"""The start of a sitting: a new run, or a saved one that must match what is asked now."""

import hashlib
from dataclasses import replace
from typing import Any

import numpy as np

from splitmc.errors import InputError
from splitmc.problems.base import Problem
from splitmc.run import netcdf
from splitmc.run.folder import Folder
from splitmc.run.record import Record, read_checkpoint, same_arrays
from splitmc.run.segments import new_chain
from splitmc.run.settings import Goal, Request, differences, kind_of, new_goal, new_settings
from splitmc.run.store import Store

_AFRESH = "Start afresh with --force (in Python, force=True), or name another file."


def saved_record(folder: Folder) -> Record | None:
    """The run as it was last saved, if it was."""
    if folder.state.exists():
        return read_checkpoint(folder)
    return netcdf.read_finished(folder) if folder.result.exists() else None


def new_record(problem: Problem, request: Request, folder: Folder | None) -> Record:
    settings = new_settings(request, problem)
    return Record(
        settings,
        new_goal(request, settings),
        [new_chain(settings.seed, index, settings.warmup) for index in range(settings.chains)],
        Store(settings.chains, folder.path if folder else None),
        _signature(problem) if folder else [],
        request.origin,
    )


def check_match(record: Record, problem: Problem, request: Request, folder: Folder) -> None:
    """Refuse to go on with another problem, or with other settings."""
    same = kind_of(problem) == record.settings.kind
    if not (same and same_arrays(record.signature, _signature(problem))):
        cause = "its data, model, noise, prior or units differ"
        if record.goal.max_time and record.origin:
            cause += ", or its time limit cut the model's set-up short"
        raise InputError(f"{folder.out} is a run of another problem: {cause}. {_AFRESH}")
    if found := differences(request, record.settings):
        raise InputError(f"{folder.out} was run with other settings: {'; '.join(found)}. {_AFRESH}")


def fix_centres(record: Record, kernel: Any, folder: Folder | None) -> None:
    """Note where approximate draws are centred, and refuse to add draws from elsewhere."""
    if record.settings.draw_kind != "approximate" or folder is None:
        return
    centres = [estimate["x"] for estimate in kernel.estimates.values()]
    if any(chain.draws for chain in record.chains) and not same_arrays(record.centres, centres):
        raise InputError(
            f"The set-up of {folder.out} cannot be repeated, so more draws would come from another "
            f"approximation. A time limit may have cut it short. {_AFRESH}"
        )
    record.centres = centres


def further_goal(record: Record, request: Request, finished: bool, folder: Folder) -> Goal | None:
    """The goal of this sitting, or None where a finished run has nothing to add."""
    old = record.goal
    limit = {"max_time": request.max_time, "since": record.seconds}
    if request.draws is None and request.until_ess is None:
        if request.max_time is None:
            return None if finished else old
        goal = replace(old, cap=None, **limit)  # type: ignore[arg-type]
    else:
        goal = replace(new_goal(request, record.settings), since=record.seconds)
    most = max(chain.draws for chain in record.chains)
    if goal.until_ess:
        if goal.until_ess == old.until_ess:  # The same checks as an unbroken run.
            goal = replace(goal, draws=max(goal.draws, old.draws))
        return replace(goal, draws=max(goal.draws, most))
    if goal.draws < most and request.draws is not None:
        raise InputError(
            f"{folder.out} has {most:,} draws in a chain already, so it cannot end at "
            f"{goal.draws:,}. Ask for the total, which is {most:,} or more."
        )
    return None if finished and goal.draws <= most else replace(goal, draws=max(goal.draws, most))


def _signature(problem: Problem) -> list[Any]:
    """The problem's own, and that of its layout, which may hold the result's scale and names."""
    layout, parts = problem.layout, list(problem.signature())
    shown = [values for _, values in layout.constants.values()] + list(layout.coords.values())
    if layout.measurements:
        parts.append(layout.measurements.observed)
    with np.errstate(all="ignore"):
        if layout.fields and (prior := getattr(problem, "prior", None)):
            probe = prior.mean + prior.color(0.1 * np.cos(np.arange(len(prior.mean))))
            parts += layout.fields({"x": probe[None]}).values()
        return [np.array(part, dtype=float) for part in [*parts, *map(_digest, shown)]]


def _digest(values: Any) -> Any:
    """A few numbers that change with an array, but hardly with its rounding."""
    flat = np.ravel(values)
    if flat.dtype.kind not in "fiub":
        return list(hashlib.sha256(repr(flat.tolist()).encode()).digest()[:8])
    flat = np.nan_to_num(flat.astype(float))
    return [np.abs(flat).sum(), flat @ np.cos(np.arange(len(flat)))]

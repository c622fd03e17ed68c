"""The groups and attributes of a result, from the record of a run."""

import json
import shlex
from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from splitmc._version import __version__
from splitmc.run import moments, tracks
from splitmc.run.frame import Group, fit_of, variable, with_coordinates
from splitmc.run.record import Record

FORMAT = 1


@dataclass(frozen=True)
class Stored:
    """Stands for a variable whose draws are still in the store."""

    shape: tuple[int, ...]
    dtype: np.dtype


@dataclass(frozen=True)
class Contents:
    """A result, but for its `Stored` variables, which `rows` gives a block at a time."""

    record: Record
    attrs: dict[str, Any]
    groups: dict[str, Group]
    group_attrs: dict[str, dict[str, Any]]

    def rows(self, track: str, consume: bool = False) -> Iterator[tuple[int, slice, np.ndarray]]:
        """The chain, the place along the draws, and the records."""
        record = self.record
        stride = record.stride(track)
        for chain in range(len(record.chains)):
            for rows in record.store.read(track, chain, stride, record.draws, consume):
                start = int(rows["draw"][0]) // stride
                yield chain, slice(start, start + len(rows)), rows


def contents_of(record: Record, problem: Any = None) -> Contents:
    """The whole result or, without the problem, that of an unfinished run."""
    frame, count = record.frame, len(record.chains)
    groups: dict[str, Group] = {}
    group_attrs: dict[str, dict[str, Any]] = {}
    for track, kind in record.store.kinds.items() if record.draws else ():
        draws = np.arange(0, record.draws, record.stride(track))
        stored = {
            name: Stored((count, len(draws), *kind[name].shape), kind[name].base)
            for name in tracks.names(kind)
        }
        # The kernel's x need not have the dimensions of a field of that name.
        names = frame if track != "checkpoint" else {"dims": {}, "units": {}, "coords": {}}
        group = {k: variable(names, k, v, ("chain", "draw")) for k, v in stored.items()}
        groups[track] = with_coordinates(names, group, {"draw": draws})
    small = dict(frame["groups"])
    if record.draws:
        small["summary"] = _summary(record)
        group_attrs["posterior"] = {
            "inference_library": "splitmc",
            "inference_library_version": __version__,
            "sampling_time": record.seconds,
        }
        group_attrs["sample_stats"] = {
            f"{name}_total": sum(chain.totals[name] for chain in record.chains)
            for name in record.chains[0].totals
        }
    contents = Contents(record, _attributes(record, problem is not None), groups, group_attrs)
    if problem is not None:
        draws_of_x = [np.array(x) for _, _, rows in contents.rows("checkpoint") for x in rows["x"]]
        small["fit"] = fit_of(problem, draws_of_x)
    groups |= {name: with_coordinates(frame, group) for name, group in small.items() if group}
    return contents


def _summary(record: Record) -> Group:
    chains = record.chains
    found = {
        name: reduce(moments.merged, [chain.moments[name] for chain in chains])
        for name in chains[0].moments
    }
    uneven = any(sums.size != len(chains) * record.draws for sums in found.values())
    if uneven and record.stride("posterior") == 1:
        # The clock or a signal left some chains ahead, and the posterior drops their lead.
        again: dict[str, moments.Moments] = {}
        for chain in range(len(chains)):
            for rows in record.store.read("posterior", chain, 1, record.draws):
                for name in tracks.names(rows.dtype):
                    again[name] = moments.merged(again.get(name), moments.of_block(rows[name]))
        found |= again
    return {
        f"{name}_{which}": variable(record.frame, name, np.asarray(getattr(sums, which)))
        for name, sums in found.items()
        for which in ("mean", "std")
    }


def _attributes(record: Record, complete: bool) -> dict[str, Any]:
    settings, goal, frame = record.settings, record.goal, record.frame
    thin, notes = record.stride("posterior"), list(frame["notes"])
    warmed = [chain.warmed for chain in record.chains]
    if thin > 1 and settings.thin is None:
        notes.append(
            f"The posterior would pass {settings.limit / 1e9:g} GB, so it is thinned to one draw "
            f"in {thin}. Means and standard deviations use every draw. --thin 1 keeps them all."
        )
    if complete and goal.max_time and (record.draws < goal.draws or min(warmed) < settings.warmup):
        warmup = f" after {min(warmed):,} warm-up steps" * settings.markov
        notes.append(f"The time limit allowed {record.draws:,} draws per chain{warmup}.")
    made = {
        "sampler": settings.sampler,
        "chains": settings.chains,
        "draws": record.draws,
        "warmup": min(warmed),
        "thin": thin,
        "seed": settings.seed if settings.seed < 2**63 else str(settings.seed),
    }
    limits = {"until_ess": goal.until_ess, "max_time": goal.max_time}
    asked = {
        "draws_asked": goal.cap if goal.until_ess else goal.draws,
        "warmup_asked": settings.warmup,
        "warmup_by_chain": warmed,
        "init": "dispersed" if settings.init is None else "given",
    }
    texts = {
        "settings": made
        | limits
        | asked
        | {"options": settings.options, "model": frame["settings"]},
        "versions": frame["versions"],
        "facts": frame["facts"],
        "notes": notes,
        "solver_warnings": record.warnings,
    }
    return {
        "splitmc_format": FORMAT,
        "splitmc_version": __version__,
        "model": frame["model"],
        "draw_kind": settings.draw_kind,
        "complete": int(complete),
        "seconds": record.seconds,
        "command": _command(record.origin),
        **made,
        **{name: value for name, value in limits.items() if value},
        **{name: json.dumps(value) for name, value in texts.items()},
    }


def _command(origin: dict[str, Any] | None) -> str:
    text = shlex.join(["splitmc", *origin["argv"]]) if origin and origin["argv"] else ""
    return text.encode(errors="replace").decode()  # File names need not be valid text.

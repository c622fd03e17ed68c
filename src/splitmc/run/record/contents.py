"""The groups and attributes of a result, from the record of a run."""

import json
from collections.abc import Callable, Iterator
from functools import partial, reduce
from typing import Any

import numpy as np

from splitmc._types import Array
from splitmc._version import __version__
from splitmc.files.shell import command_line
from splitmc.results.contents import Contents, Group, Stored
from splitmc.results.format import FORMAT
from splitmc.run import stops
from splitmc.run.record import moments, tracks
from splitmc.run.record.frame import variable, with_coordinates
from splitmc.run.record.record import Record
from splitmc.run.record.store import rows_at_once


def contents_of(
    record: Record,
    fit: Callable[[list[dict[str, Array]]], Group] | None = None,
    consume: bool = False,
) -> Contents:
    """The whole result or, without the `fit` for some draws of x, that of an unfinished run.

    With `consume`, reading its rows empties a store that is in memory.
    """
    frame, count = record.frame, len(record.chains)
    groups: dict[str, Group] = {}
    group_attrs: dict[str, dict[str, Any]] = {}
    for track, kind in record.store.kinds.items() if record.draws else ():
        draws = record.kept_draws(track)
        stored = {
            name: Stored(
                (count, len(draws), *kind[name].shape), kind[name].base, rows_at_once(kind)
            )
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
    if fit:
        blocks = _rows(record, False, "checkpoint")
        stored_rows = [row for _, _, rows in blocks for row in rows]
        small["fit"] = fit(
            [{k: np.array(r[k]) for k in tracks.names(r.dtype)} for r in stored_rows]
        )
    else:
        groups.pop("checkpoint", None)
    groups |= {name: with_coordinates(frame, group) for name, group in small.items() if group}
    attrs = _attributes(record, complete=fit is not None)
    return Contents(attrs, groups, group_attrs, partial(_rows, record, consume))


def _rows(record: Record, consume: bool, track: str) -> Iterator[tuple[int, slice, np.ndarray]]:
    stride = record.stride(track)
    for chain in range(len(record.chains)):
        for rows in record.store.read(track, chain, stride, record.draws, consume):
            stops.check()
            start = int(rows["draw"][0]) // stride
            yield chain, slice(start, start + len(rows)), rows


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
        for _, _, rows in _rows(record, False, "posterior"):
            for name in tracks.names(rows.dtype):
                again[name] = moments.merged(again.get(name), moments.of_block(rows[name]))
        found |= again
    means = {name: found.pop(name).mean for name in record.frame.get("averaged", ())}
    return {name: variable(record.frame, name, mean) for name, mean in means.items()} | {
        f"{name}_{which}": variable(record.frame, name, np.asarray(getattr(sums, which)))
        for name, sums in found.items()
        for which in ("mean", "std")
    }


def _attributes(record: Record, complete: bool) -> dict[str, Any]:
    options, frame = record.options, record.frame
    thin, notes = record.stride("posterior"), list(frame["notes"])
    warmed = [chain.warmed for chain in record.chains]
    if thin > 1 and options.thin is None:
        notes.append(
            f"The posterior would pass {record.limit / 1e9:g} GB, so it is thinned to one draw "
            f"in {thin}. Means and standard deviations use every draw. --thin 1 keeps them all."
        )
    if (
        complete
        and options.max_time
        and (record.draws < options.draws or min(warmed) < options.warmup)
    ):
        warmup = f" after {min(warmed):,} warm-up steps" * record.sampler.markov
        notes.append(f"The time limit allowed {record.draws:,} draws per chain{warmup}.")
    made = {
        "sampler": options.sampler,
        "chains": options.chains,
        "draws": record.draws,
        "warmup": min(warmed),
        "thin": thin,
        "seed": options.seed if options.seed < 2**63 else str(options.seed),
    }
    limits = {"until_ess": options.until_ess, "max_time": options.max_time}
    asked = {
        "draws_asked": record.cap if options.until_ess else options.draws,
        "warmup_asked": options.warmup,
        "warmup_by_chain": warmed,
        "init": "dispersed" if options.init is None else "given",
    }
    texts = {
        "settings": made
        | limits
        | asked
        | {"options": options.sampler_options, "model": frame["settings"]},
        "versions": frame["versions"],
        "facts": frame["facts"],
        "notes": notes,
        "solver_warnings": record.warnings,
    }
    if warnings := frame.get("warnings"):
        texts["model_warnings"] = warnings
    return {
        "splitmc_format": FORMAT,
        "splitmc_version": __version__,
        "model": frame["model"],
        "draw_kind": record.sampler.draw_kind,
        "complete": int(complete),
        "seconds": record.seconds,
        "command": _command(record.origin),
        **made,
        **{name: value for name, value in limits.items() if value},
        **{name: json.dumps(value) for name, value in texts.items()},
    }


def _command(origin: dict[str, Any] | None) -> str:
    text = command_line(*origin["argv"]) if origin and origin["argv"] else ""
    return text.encode(errors="replace").decode()  # File names need not be valid text.

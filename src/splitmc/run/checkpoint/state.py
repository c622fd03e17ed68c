"""A record in its stored form, and reading that back from a folder or from a finished result."""

import io
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from splitmc.errors import InputError
from splitmc.files.atomic import patiently
from splitmc.results.format import FORMAT, check_format
from splitmc.run.checkpoint.folder import Folder
from splitmc.run.checkpoint.packing import unpack
from splitmc.run.options import RunOptions
from splitmc.run.record import tracks
from splitmc.run.record.moments import Moments
from splitmc.run.record.record import Chain, Record
from splitmc.run.record.store import TRACKS, Store, rows_at_once

if TYPE_CHECKING:
    from splitmc.results.reading import Result

_DAMAGE = (
    OSError,
    ValueError,
    LookupError,
    TypeError,
    AttributeError,
    EOFError,
    zipfile.BadZipFile,
)

# The fields of the options, and then those of the record, that each part of the format holds.
_SETTINGS = ("sampler", "chains", "warmup", "seed", "thin", "init"), ("kind", "limit", "threads")
_GOAL = ("draws", "until_ess", "max_time"), ("cap", "since")
_PLAIN = ("signature", "origin", "centres", "planned", "seconds")


def as_tree(record: Record) -> dict[str, Any]:
    """The checkpoint. It shares only arrays that never change, so any thread may write it."""
    options = record.options
    settings, goal = (
        _picked(vars(options), asked) | _picked(vars(record), own)
        for asked, own in (_SETTINGS, _GOAL)
    )
    settings |= {"options": options.sampler_options, "draw_kind": record.sampler.draw_kind}
    return _picked(vars(record), _PLAIN) | {
        "format": FORMAT,
        "settings": settings,
        "goal": goal,
        "chains": [chain._asdict() for chain in record.chains],
        "kinds": {track: np.empty(0, kind) for track, kind in record.store.kinds.items()},
        "counts": record.store.counts,
        "warnings": list(record.warnings),
    }


def saved_record(folder: Folder) -> Record | None:
    """The run as it was last saved, if it was. A finished one's draws stay in its file."""
    if folder.state.exists():
        return last_checkpoint(folder)
    if not folder.result.exists():
        return None
    with _finished(folder) as result:
        if result.has("checkpoint", "state"):
            state = io.BytesIO(result.values("checkpoint", "state").tobytes())
            record = _from_tree(unpack(state), folder, folder.out)
            # The draws by which a time limit left a chain ahead are not in the file.
            record.chains = [chain._replace(draws=record.draws) for chain in record.chains]
            record.frame = {"settings": result.decoded("settings")["model"]}
            return record
        if not result.complete:
            raise InputError(
                f"{folder.out} is unfinished, and the folder {folder.path.name} that belongs "
                "beside it is missing. Bring that along, or start afresh with --force."
            )
    raise InputError(
        f"{folder.out} holds no checkpoint of splitmc, so it cannot be resumed. Name the file "
        "that splitmc wrote, or replace this one with --force."
    )


def last_checkpoint(folder: Folder) -> Record:
    """The record of an unfinished run. Its writer may still be at work."""
    with _damage(folder.state), patiently(folder.state.open, "rb") as stream:
        record = _from_tree(unpack(stream), folder, folder.state)
    with _damage(folder.frame), patiently(folder.frame.open, "rb") as stream:
        record.frame = unpack(stream)
    record.store.check()
    return record


def finished_rows(record: Record, folder: Folder) -> Iterator[tuple[int, dict[str, np.ndarray]]]:
    """The draws of a finished result, block by block, as a store takes them."""
    with _finished(folder) as result:
        for track, kind in record.store.kinds.items():
            draws, step = record.kept_draws(track), rows_at_once(kind)
            for chain in range(len(record.chains)):
                for start in range(0, len(draws), step):
                    part = slice(start, start + step)
                    rows = np.empty(len(draws[part]), kind)
                    rows["draw"] = draws[part]
                    for name in tracks.names(kind):
                        rows[name] = result.read(result.variable(track, name).variable[chain, part])
                    yield chain, {track: rows}


def _from_tree(tree: Any, folder: Folder, source: Path) -> Record:
    """The record of a checkpoint that was read from `source`, with its draws in `folder`."""
    check_format(tree["format"], source)
    stated = tree["settings"] | tree["goal"]
    asked = _picked(stated, _SETTINGS[0] + _GOAL[0])
    options: RunOptions[int] = RunOptions(**asked, sampler_options=stated["options"])
    chains = [
        Chain(**{**chain, "moments": {k: Moments(*v) for k, v in chain["moments"].items()}})
        for chain in tree["chains"]
    ]
    store = Store(len(chains), folder.path)
    store.kinds = {track: tree["kinds"][track].dtype for track in TRACKS if track in tree["kinds"]}
    store.counts = {track: tuple(tree["counts"][track]) for track in TRACKS}
    own = _picked(stated, _SETTINGS[1] + _GOAL[1]) | _picked(tree, (*_PLAIN, "warnings"))
    record = Record(options, chains=chains, store=store, **own)
    if record.sampler.draw_kind != stated["draw_kind"] or len(chains) != options.chains:
        raise ValueError("the settings contradict each other")
    return record


def _picked(values: Any, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: values[name] for name in names}


@contextmanager
def _finished(folder: Folder) -> Iterator["Result"]:
    from splitmc.results.reading import of_file

    try:
        result = of_file(folder.result, folder.out)
    except InputError as error:
        raise InputError(
            f"{folder.out} is not a result that this splitmc reads, so it cannot be resumed. "
            f"{error}"
        ) from None
    with closing(result), _damage(folder.out):
        yield result


@contextmanager
def _damage(path: Path) -> Iterator[None]:
    """Report a checkpoint that cannot be read as bad input."""
    try:
        yield
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"{path} is damaged: its checkpoint cannot be read ({type(error).__name__}). Copy it "
            "afresh, or start again with --force."
        ) from None

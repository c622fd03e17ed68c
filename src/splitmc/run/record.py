"""All that is known of a run, and its form as a checkpoint."""

import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from splitmc._types import Array
from splitmc.errors import InputError
from splitmc.run.folder import FORMAT, Folder, check_format
from splitmc.run.frame import Frame
from splitmc.run.moments import Moments
from splitmc.run.packing import unpack
from splitmc.run.segments import Chain
from splitmc.run.settings import Goal, Settings
from splitmc.run.store import TRACKS, Store
from splitmc.run.tracks import Thinning

_SAME = 1e-7


@dataclass
class Record:
    """A run as far as it has come.

    Attributes:
        signature: The problem's, at the start.
        origin: The command line that made the run, or None for a run from Python.
        centres: The estimates around which approximate draws are made.
        planned: See `Thinning`.
        seconds: The time taken by all sittings together, set-up included.
        warnings: What solvers have said.
    """

    settings: Settings
    goal: Goal
    chains: list[Chain]
    store: Store
    signature: list[Array]
    origin: dict[str, Any] | None
    frame: Frame = field(default_factory=dict)
    centres: list[Array] = field(default_factory=list)
    planned: int = 0
    seconds: float = 0.0
    warnings: list[str] = field(default_factory=list)

    @property
    def draws(self) -> int:
        """The draws that every chain has."""
        return min(chain.draws for chain in self.chains)

    @property
    def thinning(self) -> Thinning:
        settings = self.settings
        return Thinning(settings.thin, settings.chains, self.planned, settings.limit)

    def stride(self, track: str) -> int:
        if track not in self.store.kinds:
            return self.settings.thin or 1
        return self.thinning.stride(track, self.store.sizes(), self.draws)

    def stored_values(self) -> int:
        """How many numbers the posterior holds, and for each draw a few for its statistics."""
        rows = -(-self.draws // self.stride("posterior")) * len(self.chains)
        return rows * (self.store.sizes().get("posterior", 0) // 8 + 30)

    def as_tree(self) -> dict[str, Any]:
        """The checkpoint. It shares only arrays that never change, so any thread may write it."""
        return {
            "format": FORMAT,
            "settings": dict(vars(self.settings)),
            "goal": dict(vars(self.goal)),
            "chains": [chain._asdict() for chain in self.chains],
            "kinds": {track: np.empty(0, kind) for track, kind in self.store.kinds.items()},
            "counts": self.store.counts,
            "signature": self.signature,
            "origin": self.origin,
            "centres": self.centres,
            "planned": self.planned,
            "seconds": self.seconds,
            "warnings": list(self.warnings),
        }


def from_tree(tree: Any, folder: Folder, source: Path) -> Record:
    """The record of a checkpoint that was read from `source`, with its draws in `folder`."""
    check_format(tree["format"], source)
    settings = Settings(**tree["settings"])
    chains = [
        Chain(**{**chain, "moments": {k: Moments(*v) for k, v in chain["moments"].items()}})
        for chain in tree["chains"]
    ]
    store = Store(len(chains), folder.path)
    store.kinds = {track: tree["kinds"][track].dtype for track in TRACKS if track in tree["kinds"]}
    store.counts = {track: tuple(tree["counts"][track]) for track in TRACKS}
    plain = ("signature", "origin", "centres", "planned", "seconds", "warnings")
    rest = {name: tree[name] for name in plain}
    return Record(settings, Goal(**tree["goal"]), chains, store, **rest)


def read_checkpoint(folder: Folder) -> Record:
    with readable_checkpoint(folder.state), folder.state.open("rb") as stream:
        record = from_tree(unpack(stream), folder, folder.state)
    with readable_checkpoint(folder.frame), folder.frame.open("rb") as stream:
        record.frame = unpack(stream)
    record.store.check()
    return record


@contextmanager
def readable_checkpoint(path: Path) -> Iterator[None]:
    """Report a checkpoint that cannot be read as bad input."""
    try:
        yield
    except InputError:
        raise
    except (OSError, ValueError, LookupError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path} is damaged: its checkpoint cannot be read ({type(error).__name__}). Copy it "
            "afresh, or start again with --force."
        ) from None


def same_arrays(first: list[Array], second: list[Array]) -> bool:
    """Whether two signatures differ by rounding at most."""

    def close(a: Array, b: Array) -> bool:
        floor = _SAME / 100 * np.abs(a[np.isfinite(a)]).max(initial=0)
        return a.shape == b.shape and np.allclose(a, b, _SAME, floor, equal_nan=True)

    return len(first) == len(second) and all(map(close, first, second))

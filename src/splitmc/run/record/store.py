"""Where the records of the tracks wait for the result: in memory, or in files that only grow."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from splitmc.errors import InputError
from splitmc.files.atomic import flush, patiently
from splitmc.run.record import tracks

BLOCK_BYTES = 2**25
TRACKS = ("posterior", "sample_stats", "source_draws", "checkpoint")


class Store:
    """The records of every track and chain.

    Attributes:
        kinds: The type of each track's records, known from its first draw on.
        counts: For each track, how many records each chain has. A file may hold more bytes, from
            a write that no checkpoint vouches for, and those are written over.
    """

    def __init__(self, chains: int, folder: Path | None) -> None:
        self.kinds: dict[str, np.dtype] = {}
        self.counts: dict[str, tuple[int, ...]] = dict.fromkeys(TRACKS, (0,) * chains)
        self._folder = folder
        self._held: dict[tuple[str, int], list[np.ndarray]] = {}

    def append(self, chain: int, rows: dict[str, np.ndarray]) -> None:
        """Add records to some tracks of a chain: to all of them or, if a write fails, to none."""
        counts = dict(self.counts)
        for track, new in rows.items():
            kind = self.kinds.setdefault(track, new.dtype)
            new = new.astype(kind, casting="same_kind", copy=False)
            old = counts[track]
            if self._folder is None:
                self._held.setdefault((track, chain), []).append(new)
            elif len(new):
                file = self._file(track, chain)
                with patiently(file.open, "r+b" if old[chain] else "wb") as stream:
                    stream.seek(old[chain] * kind.itemsize)
                    stream.write(new.view(np.uint8).data)
            counts[track] = (*old[:chain], old[chain] + len(new), *old[chain + 1 :])
        self.counts = counts

    def read(
        self, track: str, chain: int, stride: int, stop: int, consume: bool = False
    ) -> Iterator[np.ndarray]:
        """The records of draws 0, stride, ... below `stop`, a block at a time.

        With `consume`, records in memory are let go as they are read.
        """
        for rows in self._blocks(track, chain, consume):
            wanted = (rows["draw"] % stride == 0) & (rows["draw"] < stop)
            if wanted.any():
                yield rows if wanted.all() else rows[wanted]

    def sizes(self) -> dict[str, int]:
        return {track: tracks.draw_bytes(kind) for track, kind in self.kinds.items()}

    def flush(self) -> None:
        """Wait until the disk holds every record."""
        for file, _ in self._files():
            patiently(flush, file)

    def check(self) -> None:
        """Refuse files that hold less than the checkpoint says."""
        for file, size in self._files():
            if not file.is_file() or file.stat().st_size < size:
                raise InputError(
                    f"{file} is missing or cut short, so the checkpoint is damaged. Copy its "
                    "folder afresh, or start again with --force."
                )

    def _files(self) -> Iterator[tuple[Path, int]]:
        for track, counts in self.counts.items():
            for chain in np.flatnonzero(counts):
                yield self._file(track, int(chain)), counts[chain] * self.kinds[track].itemsize

    def _file(self, track: str, chain: int) -> Path:
        assert self._folder is not None
        return self._folder / f"{track}-{chain}.rows"

    def _blocks(self, track: str, chain: int, consume: bool) -> Iterator[np.ndarray]:
        if self._folder is None:
            held = self._held.get((track, chain), [])
            yield from (held.pop(0) for _ in range(len(held))) if consume else held
        elif count := self.counts[track][chain]:
            kind = self.kinds[track]
            step = rows_at_once(kind)
            with self._file(track, chain).open("rb") as stream:
                for start in range(0, count, step):
                    yield np.fromfile(stream, kind, min(step, count - start))


def rows_at_once(kind: np.dtype) -> int:
    """A power of two, so that blocks line up with the chunks of the result file."""
    return 1 << max(BLOCK_BYTES // kind.itemsize, 1).bit_length() - 1

"""Which draws are stored.

A track is a series of records, one for every `stride`-th draw of a chain:

    posterior      the fields, but for the summary-only ones
    sample_stats   the kernel's statistics, at the same draws
    source_draws   a few hundred draws of the summary-only fields
    checkpoint     a dozen draws of the kernel's x and scales, from which the fit is computed

A stride that is not fixed is a power of two, and doubles as the run grows. So the draws that a
longer run keeps are among those that a shorter one kept, and nothing is ever rewritten: a record
carries its draw's number, and the result takes those that are multiples of the last stride.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

POSTERIOR_BYTES = 10**9
"""The size that a command's `posterior` does not pass, unless --thin is given."""

_SOURCE_DRAWS, _SOURCE_BYTES = 400, 250 * 10**6
FIT_DRAWS = 16

Values = Mapping[str, Any]


@dataclass(frozen=True)
class Thinning:
    """The strides of a run.

    Attributes:
        thin: The stride of the posterior, or None for the least that keeps it within `limit` bytes.
        chains: The number of chains.
        planned: The draws per chain that are certain to come, so that no others are stored first.
    """

    thin: int | None
    chains: int
    planned: int
    limit: int

    def stride(self, track: str, sizes: Mapping[str, int], draws: int) -> int:
        """The stride for that many draws per chain, where `sizes` has the bytes of one draw."""
        if track == "checkpoint":
            room = FIT_DRAWS
        elif track == "source_draws":
            room = min(_SOURCE_DRAWS, _SOURCE_BYTES // max(sizes[track], 1))
        elif self.thin:
            return self.thin
        else:
            room = self.limit // max(sizes["posterior"], 1)
        needed = -(-max(draws, self.planned, 1) // max(room // self.chains, 1))
        return 1 << (needed - 1).bit_length()

    def keeps(self, track: str, sizes: Mapping[str, int], draw: int) -> bool:
        return draw % self.stride(track, sizes, draw + 1) == 0


def by_track(
    fields: Values, variables: Values, summary_only: Sequence[str], stats: Values
) -> dict[str, Any]:
    """The values that go to each track that has any."""
    tracks = {
        "posterior": {name: v for name, v in fields.items() if name not in summary_only},
        "sample_stats": stats,
        "source_draws": {name: v for name, v in fields.items() if name in summary_only},
        "checkpoint": {name: variables[name] for name in ("x", "scales") if name in variables},
    }
    return {track: values for track, values in tracks.items() if values}


def sizes(values: Mapping[str, Values]) -> dict[str, int]:
    """The bytes of each track's values."""
    return {t: sum(np.asarray(v).nbytes for v in entries.values()) for t, entries in values.items()}


def records(draws: Any, columns: Mapping[str, np.ndarray]) -> np.ndarray:
    """One record for each of the numbers `draws`, from arrays with that leading axis."""
    kinds = [(name, column.dtype, column.shape[1:]) for name, column in columns.items()]
    rows = np.empty(len(draws), [("draw", "<i8"), *kinds])
    rows["draw"] = draws
    for name, column in columns.items():
        rows[name] = column
    return rows


def names(dtype: np.dtype) -> tuple[str, ...]:
    """The variables in a track's records."""
    return (dtype.names or ())[1:]


def draw_bytes(dtype: np.dtype) -> int:
    return dtype.itemsize - dtype["draw"].itemsize

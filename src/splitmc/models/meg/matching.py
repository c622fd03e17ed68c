"""Which channels are in use, and their rows in each file."""

from dataclasses import dataclass

import numpy as np

from splitmc._types import Indices
from splitmc.errors import InputError
from splitmc.models.meg.inputs import Channels, listing


@dataclass(frozen=True)
class Match:
    """The rows of the channels in use, in the lead field, the data and the covariance."""

    lead: Indices
    data: Indices
    cov: Indices
    names: list[str]
    kinds: list[str]
    notes: tuple[str, ...]
    warnings: tuple[str, ...] = ()


def match(lead: Channels, data: Channels, cov: Channels) -> Match:
    """The channels that all three have and none marks as bad: by name, or else by order."""
    named = next((one for one in (data, lead, cov) if one.names is not None), data)
    names = named.names or [f"number {row + 1}" for row in range(len(named.good))]
    rows = []
    for one in (lead, data, cov):
        if one.names is None and len(one.good) != len(names):
            raise InputError(
                f"{one.where} has {len(one.good)} channels, but {named.where} has {len(names)}. "
                "Without names they are matched by order, so give the same channels in both."
            )
        place = {name: row for row, name in enumerate(one.names or names)}
        rows.append(np.array([place.get(name, -1) for name in names]))
    modelled, measured, known = (
        (at >= 0) & one.good[at] for at, one in zip(rows, (lead, data, cov), strict=True)
    )
    for usable, one in ((modelled & measured, lead), (modelled & measured & known, cov)):
        if not usable.any():
            raise InputError(
                f"{one.where} and {data.where} share no good channel: the one has "
                f"{listing(one.names or names, 2)}, the other {listing(data.names or names, 2)}. "
                "Give files of the same recording."
            )
    notes = []
    for missing, one in (
        (measured & (rows[0] < 0), lead),
        (measured & modelled & (rows[2] < 0), cov),
    ):
        if lost := [names[i] for i in np.flatnonzero(missing)]:
            notes.append(f"Left out, because {one.where} lacks them: {listing(lost, 3)}.")
    used = np.flatnonzero(modelled & measured & known)
    at_lead, at_data, at_cov = (at[used] for at in rows)
    kinds = [data.kinds[i] if data.kinds else "" for i in at_data]
    return Match(at_lead, at_data, at_cov, [names[i] for i in used], kinds, (*notes,))

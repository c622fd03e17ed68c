"""Which channels are in use, and their rows in each file."""

from dataclasses import dataclass

import numpy as np

from splitmc._types import Indices, Mask
from splitmc.errors import InputError
from splitmc.models.meg.channel_names import rows_named
from splitmc.models.meg.inputs import ELECTRODES, MAGNETIC, Channels, listing


@dataclass(frozen=True)
class Match:
    """The rows of the channels in use, in the lead field, the data and the covariance.

    Attributes:
        kinds: The type of each, according to the data or else the lead field, or "".
    """

    lead: Indices
    data: Indices
    cov: Indices
    names: list[str]
    kinds: list[str]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


def match(lead: Channels, data: Channels, cov: Channels, corrected: bool = True) -> Match:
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
        rows.append(rows_named(names, one.names or names, one.where, corrected))
    modelled, measured, known = (
        (at >= 0) & one.good[at] for at, one in zip(rows, (lead, data, cov), strict=True)
    )
    usable = modelled & measured & known
    for shared, one in ((modelled & measured, lead), (usable, cov)):
        if not shared.any():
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

    typed, at = (data, rows[1]) if data.kinds else (lead, rows[0])
    kinds = [typed.kinds[row] if typed.kinds and row >= 0 else "" for row in at]
    if lead.untold and not data.kinds and corrected:
        raise InputError(
            f"{lead.where} is for {lead.untold}, and does not tell which channel is of which type, "
            "so the electrodes cannot get their reference. Give the channel file with --channels."
        )
    warnings, types = [], _types(names, kinds)
    for kind in sorted(set(types[measured]) - set(types[usable]) - {""}) if corrected else ():
        lost_type = _LostType(kind, measured & (types == kind), names, data.where)
        in_model = (lost_type.members & modelled).any()
        cause = lost_type.in_cov(cov, rows[2]) if in_model else lost_type.in_lead(lead, rows[0])
        warnings.append(f"All {lost_type} are left out, because {cause}")
    used = np.flatnonzero(usable)
    at_lead, at_data, at_cov = (at[used] for at in rows)
    names, kinds = [names[i] for i in used], [kinds[i] for i in used]
    return Match(at_lead, at_data, at_cov, names, kinds, (*notes,), (*warnings,))


def _types(names: list[str], kinds: list[str] | None) -> np.ndarray:
    """The type of each sensor, guessed from names such as EEG 001 where it is not known."""
    guessed = [
        kind or name[:3].lower()
        for name, kind in zip(names, kinds or [""] * len(names), strict=True)
    ]
    return np.array([kind if kind in ELECTRODES + MAGNETIC else "" for kind in guessed], object)


@dataclass(frozen=True)
class _LostType:
    """A type of sensor of which the data have good channels, `members`, and none is in use.

    The methods give the cause where that may be meant, and refuse where it cannot be.
    """

    kind: str
    members: Mask
    names: list[str]
    where: str

    def __str__(self) -> str:
        kind = {"mag": "magnetometer", "grad": "gradiometer"}.get(self.kind, self.kind.upper())
        return f"{self.members.sum()} {kind} channels of {self.where}"

    def in_lead(self, lead: Channels, rows: Indices) -> str:
        self._check_names(lead, rows)
        return (
            f"{lead.where} has no model of them. To use them, compute it for them too. Otherwise "
            "remove them from the data."
        )

    def in_cov(self, cov: Channels, rows: Indices) -> str:
        self._check_names(cov, rows)
        if np.all(rows[self.members] < 0):
            raise InputError(
                f"{cov.where} lacks all {self}, which the forward model has. Estimate it with "
                "them, or mark them as bad in the data."
            )
        return f"{cov.where} marks them as bad. To use them, estimate it with them."

    def _check_names(self, other: Channels, rows: Indices) -> None:
        """Refuse where the other file has such channels under names that the data lack."""
        if other.names is None or np.any(rows[self.members] >= 0):
            return
        types, spare = _types(other.names, other.kinds), ~np.isin(range(len(other.good)), rows)
        alike, unknown = spare & (types == self.kind), spare & (types == "")
        if not alike.any() and 2 * unknown.sum() > self.members.sum():
            alike = unknown
        if alike.any():
            ours = [self.names[i] for i in np.flatnonzero(self.members)]
            theirs = [other.names[i] for i in np.flatnonzero(alike)]
            raise InputError(
                f"None of the {self} has its name in {other.where}: the one has "
                f"{listing(ours, 2)}, the other {listing(theirs, 2)}. Name them alike in both "
                "files, or mark them as bad in the data."
            )

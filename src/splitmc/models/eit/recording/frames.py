"""The frames of a recording that can be used, and the channels that they have in common."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from splitmc._types import Array, Indices, Mask
from splitmc.errors import InputError
from splitmc.models.eit.checks.channels import uses_of
from splitmc.models.eit.geometry.tank import Recording
from splitmc.models.eit.inputs.recordings import drop_electrodes
from splitmc.models.eit.likelihood.calibration import Liquid
from splitmc.models.eit.likelihood.independent import IndependentSpace
from splitmc.models.eit.likelihood.tank_models import Models
from splitmc.models.eit.recording.faults import Faults, channel_scale
from splitmc.models.eit.screening import Screening

_MOST_GAPS = 0.2  # of a channel's frames, or of a frame's channels
_MOST_LOOSE = 0.25
_SMOOTH = 0.4  # the share of the independent directions that count as smooth


@dataclass(frozen=True, eq=False)
class Usable:
    """What is left of a recording.

    Attributes:
        typical: The median frame, with NaN for the channels that are left out, and all notes.
        voltages: (used frame, M, P).
        numbers: The place of each in the recording.
    """

    typical: Recording
    voltages: Array
    numbers: Indices


def usable_frames(frames: Sequence[Recording], screening: Screening, models: Models) -> Usable:
    voltages, source = np.array([frame.voltages for frame in frames]), frames[0].source
    numbers = _with_signal(voltages, source)
    notes = [*dict.fromkeys(note for frame in frames for note in frame.notes)]
    before = uses_of(frames[0])[:, ~np.isnan(voltages).all(axis=0)].any(axis=1)
    voltages, numbers, made = _without_gaps(voltages[numbers], numbers, notes, source)
    dead = np.flatnonzero(before & ~uses_of(frames[0])[:, made].any(axis=1))
    median = np.where(made, np.median(voltages, axis=0), np.nan)
    typical = screening.mended(replace(frames[0], voltages=median, notes=tuple(notes)))
    voltages *= np.where(typical.voltages * median < 0, -1, 1)

    loose: list[int] = (dead + 1).tolist()
    faults = _faults(typical, voltages, models)
    while len(loose) < _MOST_LOOSE * typical.tank.count and (worst := faults.loose()) is not None:
        loose.append(worst + 1)
        typical = drop_electrodes(typical, loose)
        faults = _faults(typical, voltages, models)
    good = ~faults.bad_frames()
    if not good.any():
        raise InputError(f"No frame of {source} can be used: all are unlike their median.")
    notes = list(typical.notes)
    if loose:
        words = (
            f"Electrode {loose[0]} seems"
            if len(loose) == 1
            else f"Electrodes {listed(sorted(loose))} seem"
        )
        notes.append(
            f"{words} loose: those voltages disagree with the rest, and no frame uses them."
        )
    if bad := np.setdiff1d(np.arange(len(frames)), numbers[good]).tolist():
        notes.append(
            f"{len(bad):,} of {len(frames):,} frames were left out, as empty or as far from their "
            f"neighbours and from what a body can do: {listed([k + 1 for k in bad])}."
        )
    voltages = np.where(typical.made, voltages[good], np.nan)
    return Usable(replace(typical, notes=tuple(notes)), voltages, numbers[good])


def listed(numbers: list[int], most: int = 12) -> str:
    """Rising numbers as in 3, 7-9."""
    runs = np.split(np.array(numbers), np.flatnonzero(np.diff(numbers) > 1) + 1)
    texts = [f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    return ", ".join(texts[:most]) + " and more" * (len(texts) > most)


def _with_signal(voltages: Array, source: str) -> Indices:
    voltages[~np.isfinite(voltages)] = np.nan
    numbers = np.flatnonzero((np.abs(voltages) > 0).any(axis=(1, 2)))
    if not len(numbers):
        raise InputError(f"{source} holds no signal: all its voltages are zero or missing.")
    return numbers


def _without_gaps(
    voltages: Array, numbers: Indices, notes: list[str], source: str
) -> tuple[Array, Indices, Mask]:
    """Leave out stuck channels, and channels and frames with many gaps. Bridge the other gaps."""
    missing = np.isnan(voltages)
    ever, made = ~missing.all(axis=0), missing.mean(axis=0) <= _MOST_GAPS
    stuck = np.fmax.reduce(voltages, axis=0) == np.fmin.reduce(voltages, axis=0)
    if len(voltages) >= 20 and stuck[made].sum() < made.sum() / 2:
        made &= ~stuck
    kept = missing[:, made].sum(axis=1) <= _MOST_GAPS * made.sum()
    if not (made.any() and kept.any()):
        raise InputError(
            f"The frames of {source} have too few voltages in common. Image them one by one."
        )
    voltages, numbers, missing = voltages[kept], numbers[kept], missing[kept] & made
    if count := np.sum(ever & ~made):
        notes.append(f"{count:,} channels are often missing or never change, and were left out.")
    if missing.any():
        notes.append(
            f"Missing voltages were bridged from the frames around them: {missing.sum():,}."
        )
    for m, p in np.argwhere(missing.any(axis=0)):
        gaps = missing[:, m, p]
        voltages[gaps, m, p] = np.interp(numbers[gaps], numbers[~gaps], voltages[~gaps, m, p])
    return voltages, numbers, made


def _faults(typical: Recording, voltages: Array, models: Models) -> Faults:
    made = typical.made
    space, model = IndependentSpace(typical, made), models.model
    fields = model.solve(Liquid.plain(typical.tank.widths).conductances(model))
    possible = space.directions.transpose(1, 0, 2)[made]
    even = possible @ space.of_transfer(fields.transfer)
    slopes = space.from_entries @ model.jacobian(fields, space.basis)[:, : models.mesh.unknown]
    slopes = possible @ (slopes / np.sqrt(models.mesh.sizes))
    slopes *= (np.sign(even) * np.sign(typical.voltages[made]) / channel_scale(even))[:, None]
    smooth = np.linalg.svd(slopes, full_matrices=False)[0][:, : int(_SMOOTH * space.size) + 2]
    return Faults(space.ungrounded(voltages)[:, made], uses_of(typical)[:, made], possible, smooth)

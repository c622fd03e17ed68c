"""Sciospec recordings: one .eit file, or a folder with a file for each frame."""

import re
from collections import Counter
from pathlib import Path

import numpy as np

from splitmc._types import Array
from splitmc.errors import InputError
from splitmc.files.text import read_text
from splitmc.models.eit.inputs.instruments import acquisition
from splitmc.models.eit.inputs.instruments.acquisition import Acquisition
from splitmc.models.eit.inputs.instruments.sciospec_frame import Scan, SciospecFrame, read_frame
from splitmc.models.eit.inputs.numbers import real_part
from splitmc.models.eit.inputs.protocols import Protocol
from splitmc.models.eit.inputs.setup import Setup

_SINGLE_ENDED = 1
_STRIDES = {2: 1, 3: 3, 4: 5}  # from a channel to its partner, in each differential mode
_GROUP = 16  # channels. At boundary 1 a partner wraps round within these, and at 2 within all.


def read(path: Path, setup: Setup) -> Acquisition:
    files, steps = _numbered(path) if path.is_dir() else ([path], np.zeros(1))
    scan, frames = _frames(path, files, setup.frequency)
    electrodes = _electrodes(path, scan, setup.tank.count)
    mode = scan.mode or _mode_beside(path)
    protocol, measured = _protocol(path, scan, electrodes, mode)
    stack = np.full((len(files), *protocol.shape), np.nan, dtype=complex)
    columns = [scan.channels.index(channel) for channel in measured]
    for k, frame in frames.items():
        stack[k] = frame.voltages[:, columns].T
    voltages, complex_notes = real_part(stack, str(path))
    # The maker does not say which channel of a pair is subtracted, but a source is above its sink.
    if mode[0] != _SINGLE_ENDED:
        votes = np.sign(voltages) * np.sign(protocol.measurements.T @ protocol.currents)
        voltages = -voltages if np.nansum(votes) < 0 else voltages
    notes = (*_notes(path, scan, steps, frames, len(electrodes)), *complex_notes)
    return Acquisition(protocol, voltages.copy(), _times(steps, frames), notes, steps)


def frame_files(folder: Path) -> list[Path]:
    """The .eit files of a folder, or else those of its subfolders."""
    for pattern in ("[!.]*.[eE][iI][tT]", "[!.]*/[!.]*.[eE][iI][tT]"):
        if files := [file for file in folder.glob(pattern) if file.is_file()]:
            return files
    raise InputError(
        f"{folder} is a folder without Sciospec .eit files. Name the folder of one recording, or a "
        "file of voltages."
    )


def _numbered(folder: Path) -> tuple[list[Path], Array]:
    """A recording's files in the order of their numbers, and those numbers less the first."""
    files = frame_files(folder)
    names = [file.stem.rstrip("0123456789") for file in files]
    series = {(file.parent, name.lower()) for file, name in zip(files, names, strict=True)}
    if len(series) > 1:
        raise InputError(
            f"{folder} holds {len(series)} recordings: its .eit files differ in more than their "
            "numbers. Name one file, or a folder with the frames of one recording."
        )
    numbers = [int(file.stem[len(names[0]) :] or 0) for file in files]
    numbers, files = map(list, zip(*sorted(zip(numbers, files, strict=True)), strict=True))
    return files, np.array([number - numbers[0] for number in numbers], dtype=float)


def _frames(
    path: Path, files: list[Path], frequency: float | None
) -> tuple[Scan, dict[int, SciospecFrame]]:
    """The scan of most files, and the frames that have it, by their places."""
    frames, errors, scans = {}, [], dict[Scan, Scan]()
    for k, file in enumerate(files):
        try:
            frame = read_frame(
                file, str(path) if file == path else f"{path}, frame {k + 1}", frequency
            )
            frames[k] = frame._replace(scan=scans.setdefault(frame.scan, frame.scan))
        except InputError as error:
            errors.append(str(error))
    if not frames:
        raise InputError(errors[0])
    votes = Counter(frame.scan for frame in frames.values())
    scan = max(votes, key=lambda scan: (votes[scan], len(scan.injections)))
    return scan, {k: frame for k, frame in frames.items() if frame.scan is scan}


def _electrodes(path: Path, scan: Scan, count: int) -> list[int]:
    """The electrodes' channels: all that are in use, or else those that drive."""
    driving = sorted({channel for pair in scan.injections for channel in pair})
    for channels in (list(scan.channels), driving):
        if len(channels) == count:
            return channels
    may_be_cut = len(scan.channels) < count and not scan.listed
    remedy = ", or copy the file again if it is truncated" if may_be_cut else ""
    raise acquisition.wrong_count(path, len(scan.channels), count, remedy)


def _mode_beside(path: Path) -> tuple[int, ...]:
    """The measure mode and its boundary from the .setUp file, for headers that lack them."""
    folder = (frame_files(path)[0] if path.is_dir() else path).parent
    text, remedy = "", "Copy it again, as the instrument wrote it."
    try:
        for setting in sorted(folder.glob("[!.]*.[sS][eE][tT][uU][pP]"))[:1]:
            text = read_text(setting) if setting.is_file() and setting.stat().st_size < 1e6 else ""
    except (OSError, InputError):
        raise InputError(f"The .setUp file of {path} cannot be read as text. {remedy}") from None
    mode = []
    for key in ("MeasureMode", "Boundary"):
        line = re.search(rf"^[^\S\n]*{key}\b(.*)", text, re.M | re.I)
        number = re.match(r'[\s:="]*(\d{1,3})([.,]0*)?(?![\d.,])', line[1] if line else "1")
        if not number:
            raise InputError(f"The .setUp file of {path} has no whole number for {key}. {remedy}")
        mode.append(int(number[1]))
    return tuple(mode)


def _protocol(
    path: Path, scan: Scan, electrodes: list[int], mode: tuple[int, ...]
) -> tuple[Protocol, list[int]]:
    """The protocol, and the channel of each measurement."""
    at = dict(zip(electrodes, np.eye(len(electrodes)), strict=True))
    currents = scan.amplitude * np.column_stack([at[a] - at[b] for a, b in scan.injections])
    if mode[0] == _SINGLE_ENDED:
        return Protocol(currents, np.eye(len(electrodes))), electrodes
    ring = _GROUP if mode[1] == 1 else scan.last_channel
    stride = _STRIDES.get(mode[0])
    partners = {k: k - (k - 1) % ring + (k - 1 + stride) % ring for k in electrodes if stride}
    measured = [k for k, partner in partners.items() if partner in at]
    if not measured:
        raise InputError(
            f"{path} has the measure mode {mode[0]}, which is unknown or pairs none of its "
            "electrodes. Record single-ended (mode 1), or export the voltages as a table."
        )
    return Protocol(
        currents, np.column_stack([at[k] - at[partners[k]] for k in measured])
    ), measured


def _times(steps: Array, frames: dict[int, SciospecFrame]) -> Array | None:
    """By the clock where it advances with every frame, or else by the rate that was set."""
    timed = [k for k, frame in frames.items() if np.isfinite(frame.time)]
    clock = np.array([frames[k].time for k in timed])
    if len(timed) > 1 and np.diff(clock).min() > 0 and np.diff(steps).min() > 0:
        period = (clock[-1] - clock[0]) / np.ptp(steps[timed])
        times = period * steps + np.interp(steps, steps[timed], clock - period * steps[timed])
        return np.round(times - times[0], 6)
    rate = next(iter(frames.values())).rate
    return steps / rate if 0 < rate < np.inf else None


def _notes(
    path: Path, scan: Scan, steps: Array, frames: dict[int, SciospecFrame], count: int
) -> list[str]:
    notes = []
    if lost := [str(k + 1) for k in range(len(steps)) if k not in frames]:
        which = ", ".join(lost[:10]) + (f" and {len(lost) - 10:,} more" if lost[10:] else "")
        notes.append(
            f"These frames of {path} are left empty, since their files are truncated, damaged or "
            f"measured otherwise than the rest: {which}."
        )
    if (absent := int(steps[-1]) + 1 - len(steps)) > 0:
        notes.append(f"The numbering of the files in {path} has gaps: it lacks {absent:,}.")
    # A ring of injections that stops early. Half a ring of opposite ones is whole.
    sources, sinks = np.array(scan.injections).T
    strides = np.unique((sinks - sources) % count)
    ring = len(strides) == 1 and np.all(np.diff(sources) == 1)
    if ring and len(sources) < (count // 2 if 2 * strides[0] == count else count):
        notes.append(
            f"{path} has only {len(sources)} injections for {count} electrodes. It may be "
            "truncated."
        )
    if len(scan.frequencies) > 1:
        notes.append(
            f"{path} holds {len(scan.frequencies)} frequencies from {scan.frequencies[0]:.7g} to "
            f"{scan.frequencies[-1]:.7g} Hz, of which {scan.frequencies[scan.chosen]:.7g} Hz is "
            "used. The key frequency under [measurement] picks another."
        )
    return notes

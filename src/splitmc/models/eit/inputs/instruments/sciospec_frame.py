"""One Sciospec .eit file: a frame, as text.

The header's lines are its length, the version, a name, the time, the lowest and highest frequency,
whether they are spaced logarithmically, their number, the current and the frame rate. Later
versions of the software add more. Then each injection has a line with its source and sink, and
for each frequency a line with the real and imaginary part of every channel.
"""

import re
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from splitmc.errors import InputError
from splitmc.files import limits
from splitmc.files.text import read_text
from splitmc.models.eit.inputs.protocols import MAX_PATTERNS

_MAX_BYTES = 100_000_000
_STAMP = re.compile(r"(\d{4})\.(\d\d)\.(\d\d)\.? +(\d\d):(\d\d):(\d\d(?:[.,]\d+)?)")


class Scan(NamedTuple):
    """What all frames of a recording share. Channels count from 1."""

    injections: tuple[tuple[int, int], ...]
    amplitude: float
    frequencies: tuple[float, ...]
    chosen: int  # among the frequencies
    listed: tuple[int, ...]  # the channels in use, where the header names them
    channels: tuple[int, ...]  # those that were read: the listed ones, and those that drive
    last_channel: int
    mode: tuple[int, ...]  # the measure mode and its boundary, where the header has them


class SciospecFrame(NamedTuple):
    scan: Scan
    voltages: NDArray[np.complex128]  # (injection, channel)
    time: float  # in s from any origin, or NaN
    rate: float


def read_frame(path: Path, label: str, frequency: float | None) -> SciospecFrame:
    """`label` stands for the file in messages, since its name is that of the data set."""
    try:
        limits.check_bytes(path, _MAX_BYTES, "")
        lines = read_text(path).lstrip().split("\n")
    except (InputError, OSError):
        raise _damaged(label, "it cannot be read as a frame of text") from None
    length = int(lines[0]) if re.fullmatch(r"[0-9]{1,9}\s*", lines[0]) else 0
    if not 9 <= length < len(lines):
        raise _damaged(label, "its first line is not the length of a header that it holds")
    header = [line.strip() for line in lines[:length]]
    if length == 9:  # The first version has no line for its number.
        header.insert(1, "1")
    if header[1] not in ("1", "2") and re.fullmatch(r"[0-9]{1,3}", header[1]):
        raise InputError(
            f"{label} is a Sciospec file of version {header[1]}, and only versions 1 and 2 are "
            "read. Export its voltages as a table."
        )
    body = [(k, line) for k, line in enumerate(lines[length:], length + 1) if line.strip()]
    if not any("." in line for _, line in body):  # Then a comma is the decimal mark.
        header[4:10] = [line.replace(",", ".") for line in header[4:10]]
        body = [(k, line.replace(",", ".")) for k, line in body]
    elif "," in "".join(header[4:10]):
        raise _damaged(label, "its header has decimal commas, but its voltages have points")
    try:
        low, high, logarithmic, count, amplitude, rate = map(float, header[4:10])
        mode = tuple(map(int, header[13:15])) if length >= 16 else ()
        listed, stored = (
            _channels(header, f"MeasurementChannels{kind}:")
            for kind in ("", "IndependentFromInjectionPattern")
        )
        if not (min(low, high) > 0 and low + high < 1e12 and 0 < amplitude < 1):
            raise ValueError
        if not (count.is_integer() and count >= 1 and header[1] in ("1", "2")):
            raise ValueError
    except ValueError:
        raise _damaged(label, "its header lacks the frequencies, current or channels") from None
    block = int(count) + 1
    if not body or len(body) % block or len(body) > block * MAX_PATTERNS:
        raise _damaged(label, "its lines do not make up whole injections")
    frequencies = (low,)
    if count > 1:
        spaced = np.geomspace if logarithmic else np.linspace
        frequencies = tuple(spaced(low, high, int(count)).tolist())
    chosen = _choose(frequencies, frequency, label)

    injections = tuple(_injection(label, *entry) for entry in body[::block])
    rows = [line.split() for _, line in body[1 + chosen :: block]]
    width = max(map(len, rows))
    if width % 2 or min(map(len, rows)) < width or len(body[-1][1].split()) != width:
        raise _damaged(label, "its lines of voltages differ in length")
    every = tuple(range(1, width // 2 + 1))
    stored = next((known for known in (stored, listed) if len(known) == len(every)), every)
    channels = tuple(sorted({*listed, *(channel for pair in injections for channel in pair)}))
    places = {channel: 2 * k for k, channel in enumerate(stored)}
    if not places.keys() >= set(channels):
        raise _damaged(label, "it has no voltages for some of the channels that it names")
    columns = [places[channel] + part for channel in channels for part in (0, 1)]
    try:
        parts = np.array([float(row[k]) for row in rows for k in columns])
    except ValueError:
        raise _damaged(label, "one of its voltages is not a number with a decimal point") from None
    scan = Scan(injections, amplitude, frequencies, chosen, listed, channels, max(stored), mode)
    return SciospecFrame(scan, parts.view(complex).reshape(len(rows), -1), _time(header[3]), rate)


def _damaged(label: str, cause: str) -> InputError:
    return InputError(
        f"{label} holds no whole Sciospec frame: {cause}. It is truncated, damaged or of another "
        "kind. Copy it again, as the instrument wrote it."
    )


def _channels(header: list[str], key: str) -> tuple[int, ...]:
    line = next((line for line in header[10:] if line.startswith(key)), "")
    return tuple(map(int, line.removeprefix(key).replace(",", " ").split()))


def _injection(label: str, number: int, line: str) -> tuple[int, int]:
    with suppress(ValueError):
        source, sink = map(int, line.split())
        if source != sink:
            return source, sink
    raise _damaged(label, f"line {number} does not name the two electrodes of an injection")


def _choose(frequencies: tuple[float, ...], wanted: float | None, label: str) -> int:
    if wanted is None:
        return 0
    misses = [abs(frequency / wanted - 1) for frequency in frequencies]
    if min(misses) > 0.01:
        held = ", ".join(f"{frequency:.7g}" for frequency in frequencies[:128])
        raise InputError(
            f"{label} was not measured at {wanted:.7g} Hz, but at {held} Hz. Give one of these as "
            "frequency under [measurement], or remove that key."
        )
    return misses.index(min(misses))


def _time(line: str) -> float:
    if found := _STAMP.match(line):
        with suppress(ValueError):
            year, month, day, hour, minute = map(int, found.groups()[:5])
            since = datetime(year, month, day, hour, minute) - datetime(2020, 1, 1)
            return since.total_seconds() + float(found[6].replace(",", "."))
    return np.nan

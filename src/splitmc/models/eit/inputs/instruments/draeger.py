"""Dräger PulmoVista .eit files of version 51, after EIDORS's description and with its constants.

Two little-endian uint32 give the version and the place of the data. A text header follows.
"""

import re
import struct
from pathlib import Path

import numpy as np

from splitmc.errors import InputError
from splitmc.models.eit.inputs.instruments import acquisition
from splitmc.models.eit.inputs.instruments.acquisition import Acquisition
from splitmc.models.eit.inputs.setup import Setup

MARK = b"---Draeger"
_VERSION = 51
_FRAME_BYTES = 5495
_NUMBERS = 600  # float64, at the start of each frame
# A frame truly begins 8 bytes before its numbers, so the last of a whole file seems that short.
_LEAD = 8
_VOLTS = 0.00098242, -0.00019607  # the weights of the numbers from 0, and from 322


def read(path: Path, setup: Setup) -> Acquisition:
    size = path.stat().st_size
    with path.open("rb") as stream:
        head = stream.read(1 << 16)
    version, start = struct.unpack_from("<2I", head)
    start += 16
    if version != _VERSION:
        raise InputError(
            f"{path} is a Dräger file of version {version}, and only version {_VERSION} is read. "
            "Export its voltages as a table, for example with EIDORS."
        )
    if start > size:
        raise InputError(
            f"{path} holds no whole frame: its header declares {start:,} bytes, but the file has "
            f"{size:,}. It is truncated or damaged. Copy it again."
        )
    count, rest = divmod(size - start, _FRAME_BYTES)
    count += rest >= 8 * _NUMBERS
    acquisition.check_frames(path, count)
    if setup.tank.count != 16:
        raise acquisition.wrong_count(path, 16, setup.tank.count)
    content = np.memmap(path, mode="r")
    numbers = np.ndarray((count, _NUMBERS), "<f8", content, start, (_FRAME_BYTES, 8))
    values = _VOLTS[0] * numbers[:, :208] + _VOLTS[1] * numbers[:, 322:530]
    if not acquisition.sound(values).any():
        raise InputError(
            f"{path} holds no frame of voltages after its header: it is blank or damaged. "
            "Copy it again."
        )
    notes = [acquisition.truncated(path, count)] if 0 < rest < _FRAME_BYTES - _LEAD else []
    rate, microamperes = (
        _field(head[:start], key) for key in (b"Framerate [Hz]", b"Amplitude [uA]")
    )
    if not microamperes:
        notes.append(acquisition.NO_CURRENT.format(path))
    amplitude = microamperes / 1e6 or acquisition.USUAL_CURRENT
    measured = acquisition.rotating_adjacent(values, amplitude, rate)
    return Acquisition(*measured, tuple(notes), subject="body")


def _field(header: bytes, key: bytes) -> float:
    """A number of the header, or 0."""
    found = re.search(rb"\n%s:[ \t]*(\d{1,6}(?:[.,]\d+)?)\s" % re.escape(key), header)
    return float(found[1].replace(b",", b".")) if found else 0.0

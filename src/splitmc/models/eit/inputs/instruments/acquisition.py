"""What an instrument's reader returns, and what the readers share.

A header may name the patient, so no reader quotes one: only numbers leave it.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from splitmc._types import Array, Mask
from splitmc.errors import InputError
from splitmc.models.eit.inputs.protocols import TOOL_SIGNS, Protocol, pairs

USUAL_CURRENT = 0.005  # A, which EIDORS takes for both Goe-MF and Dräger
NO_CURRENT = "{} does not state its current, so 5 mA is assumed. That scales the conductivity."
_MAX_FRAMES = 1_000_000


@dataclass(frozen=True, eq=False)
class Acquisition:
    """The frames of an instrument's file or folder.

    Attributes:
        voltages: (frame, M, P), in V.
        times: (frame,), in s from the first, where the file tells.
        steps: (frame,), how many frames after the first each was taken, where some are absent.
        subject: What the instrument is made for, where that is one thing.
    """

    protocol: Protocol
    voltages: Array
    times: Array | None
    notes: tuple[str, ...]
    steps: Array | None = None
    magnitudes: bool = False
    subject: str | None = None


def rotating_adjacent(
    values: Array, amplitude: float | Array, rate: float | None
) -> tuple[Protocol, Array, Array | None]:
    """The protocol, voltages and times of frames with the 208 values of 16 electrodes.

    These are in EIDORS's rotating order, and have its signs.
    """
    drive, measure = TOOL_SIGNS["eidors"]
    protocol = Protocol(drive * amplitude * pairs(16), measure * pairs(16), rotate=True)
    times = np.arange(len(values)) / rate if rate else None
    return protocol, protocol.arrange(values, with_driven=False), times


def wrong_count(path: Path, found: int, count: int, remedy: str = "") -> InputError:
    return InputError(
        f"{path} was recorded with {found} electrodes, but the set-up has {count}. Correct "
        f"[electrodes] in the set-up file{remedy}."
    )


def check_frames(path: Path, frames: int) -> None:
    if frames < 1:
        raise InputError(f"{path} holds no whole frame: it is truncated. Copy it again.")
    if frames > _MAX_FRAMES:
        raise InputError(
            f"{path} has room for {frames:,} frames, above the limit of {_MAX_FRAMES:,}. If it is "
            "not damaged, export a shorter part of the recording."
        )


def truncated(path: Path, frames: int) -> str:
    whole = "one whole frame is" if frames == 1 else f"{frames:,} whole frames are"
    return f"{path} is truncated. Its {whole} used."


def sound(values: Array) -> Mask:
    """Which rows look like voltages. Other bytes, read as numbers, have wild exponents."""
    usual = (np.abs(values) > 1e-12) & (np.abs(values) < 1e6)
    return usual.sum(axis=1) > 0.9 * np.count_nonzero(values, axis=1)

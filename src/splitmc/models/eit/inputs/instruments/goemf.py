"""Goe-MF II .get files, after EIDORS's description.

There is no header. A frame is 256 little-endian float32: 208 magnitudes, 16 currents, and others.
"""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from splitmc._types import Array
from splitmc.errors import InputError
from splitmc.files.text import read_text
from splitmc.models.eit.inputs.instruments import acquisition
from splitmc.models.eit.inputs.instruments.acquisition import Acquisition
from splitmc.models.eit.inputs.setup import Setup

_FRAME_BYTES = 1024
_AMPERES = 0.00512
# The values whose reciprocal comes earlier in the frame. A fast scan leaves them at 0.
_REPEATS = np.add.outer(np.arange(16), np.arange(13)).ravel() >= 14
_STEADY = 0.01  # The measured current scatters by a hundredth of this.
_RATE = re.compile(
    r"^[ \t]*(?:(?:frame|scan|image)[ _]?rate|(?:frames|scans|images) ?(?:/|per) ?s)"
    r"[^\d\n]*?(?:\[1/s\][^\d\n]*)?(?<=[:=\s])(\d+(?:[.,]\d+)?)",
    re.I | re.M,
)


def read(path: Path, setup: Setup) -> Acquisition:
    count, rest = divmod(path.stat().st_size, _FRAME_BYTES)
    acquisition.check_frames(path, count)
    frames = np.fromfile(path, "<f4", 256 * count).reshape(count, 256).astype(float)
    values = frames[:, :208]
    sound = acquisition.sound(values) & ((values < 0).mean(axis=1) < 0.1)
    if not sound.any():
        raise InputError(
            f"{path} holds no frame of Goe-MF voltages: it is blank, damaged or of another kind. "
            "Copy it again, or export the voltages as a table."
        )
    if setup.tank.count != 16:
        raise acquisition.wrong_count(path, 16, setup.tank.count)
    notes = [acquisition.truncated(path, count)] if rest else []
    if (values[sound][:, _REPEATS] == 0).mean() > 0.5:
        values[:, _REPEATS] = np.nan

    currents = _AMPERES * frames[:, 208:224]
    currents = np.ma.array(currents, mask=~((currents > 1e-9) & (currents < 1) & sound[:, None]))
    if not currents.count():
        notes.append(acquisition.NO_CURRENT.format(path))
    amplitudes, factors = _steady(currents)
    if changed := np.count_nonzero(factors != 1):
        values *= factors[:, None]
        notes.append(
            f"The current changes within {path}. The voltages of {changed:,} of its frames are "
            f"scaled to {1e3 * np.median(amplitudes):.3g} mA."
        )
    measured = acquisition.rotating_adjacent(values, amplitudes, _rate(path))
    return Acquisition(*measured, tuple(notes), magnitudes=True)


def _steady(currents: np.ma.MaskedArray) -> tuple[Array, Array]:
    """Each pattern's current, and the factor that brings each frame to it.

    Differences that the current's own measurement may explain are ignored: they would add noise.
    """
    if not currents.count():
        return np.full(16, acquisition.USUAL_CURRENT), np.ones(len(currents))
    levels = np.ma.median(currents, axis=1)
    usual = np.quantile(levels.compressed(), 0.5, method="lower")
    factors = (usual / levels).filled(1.0)
    factors[np.abs(factors - 1) < _STEADY] = 1
    amplitudes = np.ma.median(currents * factors[:, None], axis=0).filled(usual)
    return np.where(np.abs(amplitudes / usual - 1) < _STEADY, usual, amplitudes), factors


def _rate(path: Path) -> float | None:
    """The frames per second that a .prl of the same name states."""
    with suppress(OSError, InputError):
        for log in sorted(path.parent.iterdir()):
            if log.name.lower() == f"{path.stem.lower()}.prl" and log.is_file():
                found = log.stat().st_size < 1e6 and _RATE.search(read_text(log))
                return float(found[1].replace(",", ".")) if found else None
    return None

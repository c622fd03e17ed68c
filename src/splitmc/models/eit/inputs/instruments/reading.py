"""Which instrument wrote a file, and its frames under the user's set-up."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from splitmc.errors import InputError
from splitmc.files.tables import read_table
from splitmc.models.eit.geometry.tank import Recording
from splitmc.models.eit.inputs.instruments import draeger, goemf, sciospec
from splitmc.models.eit.inputs.instruments.acquisition import Acquisition
from splitmc.models.eit.inputs.protocols import Protocol
from splitmc.models.eit.inputs.setup import Setup, all_missing
from splitmc.stages import stage

_HEAD = 4096
_EXAMPLE = """
[domain]
outline = "chest"  # for a tank, instead: radius = 0.15

[electrodes]
count = 16
width = 0.01"""
# The length of a header above its version or name, or a later line that only Sciospec writes.
_SCIOSPEC = re.compile(
    rb"\A\W*\d+\s+(\d+\s+)?[a-z_]|\d{4}\.\d\d\.\d\d\.? \d\d:|MeasurementChannels", re.I
)


def is_instruments(path: Path) -> bool:
    """Whether a path is for `read_instrument`. A plain table is one under any suffix."""
    if path.is_dir():
        return True
    if path.suffix.lower() not in (".get", ".eit", ".setup"):
        return False
    head = _head(path)
    if draeger.MARK in head or _SCIOSPEC.search(head.replace(b"\0", b"")):
        return True
    if _is_text(head):
        with suppress(InputError):  # Its message may quote a header.
            read_table(path, one_column=True, real_part=True)
            return False
    return True


@stage("reading the input")
def read_instrument(path: Path, source: str, setup: Setup | None) -> list[Recording]:
    try:
        read = _reader(path)
        if setup is None:
            raise InputError(
                f"{source} gives the protocol and the voltages, but not the shape or the "
                f"electrodes. Give a set-up file with --setup, such as this one:\n{_EXAMPLE}"
            )
        with np.errstate(all="ignore"):  # A damaged frame holds any bits.
            found = read(path, setup)
    except OSError as error:
        raise InputError(f"{source} cannot be read: {error.strerror}.") from None
    voltages, times, notes = found.voltages, found.times, found.notes
    voltages[~np.isfinite(voltages)] = np.nan
    if np.isnan(voltages).all():
        raise all_missing(source)
    if setup.frame_rate:
        times = (
            np.arange(len(voltages)) if found.steps is None else found.steps
        ) / setup.frame_rate
    agrees = setup.voltage_unit == 1 and any(_same(p, found.protocol) for p in setup.protocols)
    if setup.protocols and not agrees:
        notes += (
            f"{source} brings its own protocol, current and units, which are used. Those under "
            "[measurement] in the set-up file differ.",
        )
    tank = setup.tank
    if found.subject and not tank.subject:
        tank = replace(tank, subject=found.subject)
    setup = replace(setup, tank=tank, magnitudes=setup.magnitudes or found.magnitudes)
    name = path.resolve().name if path.is_dir() else path.stem
    return setup.recordings(found.protocol, voltages, name, source, times, notes)


def _head(path: Path) -> bytes:
    with path.open("rb") as stream:
        return stream.read(_HEAD)


def _reader(path: Path) -> Callable[[Path, Setup], Acquisition]:
    if path.is_dir():
        if draeger.MARK in _head(min(sciospec.frame_files(path)))[:80]:
            raise InputError(f"{path} is a folder of Dräger recordings. Name one of its files.")
        return sciospec.read
    head, suffix = _head(path), path.suffix.lower()
    if suffix == ".setup":
        raise InputError(f"{path} holds settings, and no voltages. Name its folder instead.")
    if suffix == ".get" and head.startswith(draeger.MARK):
        kind = "an early Dräger .get file"
    elif suffix == ".get" and not _is_text(head):
        return goemf.read
    elif suffix == ".get":
        kind = "text, but neither a table of numbers nor a Goe-MF file"
    elif b"<EIT_File>" in head.replace(b"\0", b""):
        kind = "a CareFusion .eit file"
    elif draeger.MARK in head[:80]:
        return draeger.read
    elif _is_text(head):
        return sciospec.read
    elif head[:4].strip(b"\0") in (b"\2", b"\3", b"\4", b"\5"):
        kind = f"probably a Swisstom (Sentec) .eit file, of version {max(head[:4])}"
    else:
        kind = "damaged, or an .eit file of neither Dräger nor Sciospec"
    raise InputError(
        f"{path} cannot be read: it is {kind}. Export its voltages as a table, for example with "
        "EIDORS, or copy it again."
    )


def _is_text(head: bytes) -> bool:
    """Whether it starts as text, in any encoding: wide ones have zeros between the letters."""
    letters = head.replace(b"\0", b"")
    plain = sum(byte < 128 for byte in letters) > 0.75 * len(letters)
    return plain and not re.search(rb"[\x01-\x08\x0e-\x19]", letters)


def _same(given: Protocol, own: Protocol) -> bool:
    """Whether both give the same voltages, but for the tolerance of a nominal current."""
    return given.shape == own.shape and any(
        np.allclose(sign * given.currents, own.currents, rtol=0.02, atol=0)
        and np.allclose(sign * given.measurements, own.measurements)
        for sign in (1, -1)
    )

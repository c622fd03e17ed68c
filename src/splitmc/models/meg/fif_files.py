"""Opening FIF files. MNE reads a truncated file as far as it goes, so they are checked first."""

import gzip
import struct
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from splitmc._imports import import_anywhere
from splitmc.errors import InputError
from splitmc.files.paths import PathLike, existing_file, has_suffix, reading

MAX_BYTES = 4_000_000_000
"""The largest FIF file, once unpacked. The format itself ends at 2 GB."""

_FILE_ID, _BLOCK_START, _BLOCK_END = 100, 104, 105
_BLOCKS = {
    352: "a forward solution",
    104: "evoked responses",
    373: "epochs",
    102: "a raw recording",
    112: "a raw recording",
    357: "an inverse operator",
    355: "a covariance",
    351: "a source space",
}
_WANTED = {
    "forward": (("a forward solution",), "-fwd.fif"),
    "evoked": (("evoked responses", "epochs"), "-ave.fif or -epo.fif"),
    "cov": (("a covariance",), "-cov.fif"),
}


def import_mne() -> Any:
    """MNE, even where Numba has no folder for its cache."""
    return import_anywhere("mne", MNE_USE_NUMBA="false")


def is_fif(source: Any) -> bool:
    """Whether `source` is the path of a FIF file, by its suffix."""
    return has_suffix(source, (".fif", ".fif.gz"))


def read_fif(path: PathLike, role: str) -> Any:
    """MNE's object for a file in the role "forward", "evoked" or "cov"."""
    file = existing_file(path, role)
    try:
        mne = import_mne()
    except ImportError:
        raise InputError(
            f"{file} is a FIF file, which takes MNE-Python to read. Install splitmc's extra "
            "'meg', or run: pip install mne"
        ) from None
    kinds, suffix = _WANTED[role]
    with reading(file, "a FIF file"), _unpacked(file) as plain, mne.use_log_level("error"):
        blocks = _blocks(plain, f"{file} ({role})")
        held = [kind for block, kind in _BLOCKS.items() if block in blocks]
        kind = next((kind for kind in held if kind in kinds), None)
        if kind is None:
            raise InputError(
                f"{file} ({role}) holds {held[0] if held else 'something else'}, not "
                f"{' or '.join(kinds)}. Give the file whose name ends in {suffix}."
            )
        if kind == "epochs":
            return mne.read_epochs(plain, proj=False, preload=True)
        if role == "evoked":
            return mne.read_evokeds(plain, proj=False)
        return mne.read_cov(plain) if role == "cov" else mne.read_forward_solution(plain)


@contextmanager
def _unpacked(file: Path) -> Iterator[Path]:
    """The file itself, or a plain copy where it is compressed or MNE would refuse its suffix."""
    with ExitStack() as stack:
        stream: Any = stack.enter_context(file.open("rb"))
        packed = stream.read(2) == b"\x1f\x8b"
        if not packed and file.suffix == ".fif":
            yield file
            return
        stream.seek(0)
        if packed:
            stream = stack.enter_context(gzip.open(stream))
        plain = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "unpacked.fif"
        with plain.open("wb") as target:
            while chunk := stream.read(1 << 24):
                if target.tell() > MAX_BYTES:
                    raise InputError(
                        f"{file} unpacks to more than the limit of {MAX_BYTES / 1e9:.0f} GB. "
                        "Check that it is not damaged."
                    )
                target.write(chunk)
        yield plain


def _blocks(file: Path, where: str) -> set[int]:
    """The kinds of block in a file, which must close every one that it opens.

    A FIF file is a chain of tags. Each begins with its kind, its type, its size and the place of
    the next: 0 for right behind it, and −1 for none.
    """
    found, depth, place, end = set(), 0, 0, file.stat().st_size
    with file.open("rb") as stream:
        if stream.read(4) != struct.pack(">i", _FILE_ID):
            raise InputError(f"{where} is not a FIF file. Give the file as MNE saved it.")
        while place + 16 <= end:
            stream.seek(place)
            kind, _, size, following = struct.unpack(">iiii", stream.read(16))
            if size < 0 or place + 16 + size > end:
                break
            if kind == _BLOCK_START:
                found.add(int.from_bytes(stream.read(4)))
            depth += (kind == _BLOCK_START) - (kind == _BLOCK_END)
            place = end if following < 0 else max(following, place + 16 + size)
    if depth or place != end or not found:
        raise InputError(f"{where} is truncated or damaged. Save or copy it again.")
    return found

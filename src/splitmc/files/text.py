"""Bytes to text: the one place that knows of encodings and line ends."""

import codecs
import re
from pathlib import Path

from splitmc.errors import InputError

# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SIGNATURES = {
    b"PK\x03\x04": "a workbook or a zip archive. Save the sheet as CSV; name an archive .npz",
    b"\xd0\xcf\x11\xe0": "an Excel workbook. Save the sheet as CSV",
    b"\x93NUMPY": "a NumPy file. Give it the suffix .npy",
    b"MATLAB 5.0 MAT": "a MATLAB file. Give it the suffix .mat",
    b"MATLAB 7.3 MAT": "a MATLAB file. Give it the suffix .mat",
    b"%%MatrixMarket": "a Matrix Market file. Give it the suffix .mtx",
    b"\x89HDF": "an HDF5 or netCDF file. Save the array as .npy, .mat or CSV",
    b"\x1f\x8b": "compressed with gzip. Unpack it first",
    b"%PDF": "a PDF document. Save the numbers as CSV",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")


def read_text(path: Path) -> str:
    """Return the text of a file, unless it is of a known kind that has another reader or none."""
    data = path.read_bytes()
    for signature, kind in _SIGNATURES.items():
        if data.startswith(signature):
            raise InputError(f"{path} is not plain text: it is {kind}.")
    return decoded(data, path)


def decoded(data: bytes, path: Path) -> str:
    """Return the text that `path` holds as `data`, with "\\n" for every kind of line end.

    What is neither marked nor valid UTF-8 is read as Windows-1252. Another code page then garbles
    only words, because all of them agree on digits and separators.
    """
    encoding = _wide_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"{path} is truncated or damaged {encoding}. Save it again.") from None
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    if _CONTROL.search(text):
        raise InputError(
            f"{path} is not plain text: it is damaged, or a binary file of an unknown kind. "
            "Save it again as text."
        )
    # Files that were joined have marks inside, and DOS programs end theirs with Ctrl-Z.
    return (
        text.replace("\ufeff", "")
        .rstrip("\x1a")
        .replace("\r\r\n", "\n")
        .replace("\r\n", "\n")
        .replace("\r", "\n")
    )


def _wide_encoding(data: bytes) -> str | None:
    """Recognise UTF-16 or UTF-32 by its mark, or UTF-16 by a zero in every other byte."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    head = data[:400]
    for start, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[start::2].count(0) > 0.4 * len(head) and not head[1 - start :: 2].count(0):
            return encoding
    return None

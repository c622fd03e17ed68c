"""Matrix Market files, plain or compressed with gzip."""

import gzip
import re
import warnings
from io import BytesIO
from pathlib import Path
from typing import Any

import scipy.io

from splitmc.errors import InputError
from splitmc.files import limits
from splitmc.files.paths import reading
from splitmc.files.text import decoded

_REMEDY = "Save the matrix as .npz or .mat."
_REAL = rb"[-+]?+(?:(?:\d++\.?+\d*+|\.\d++)(?:[eEdD][-+]?+\d++)?+|(?i:nan|inf(?:inity)?))"
_WHOLE = rb"[-+]?+\d++(?:\.0*+)?+"
_VALUES = {"pattern": [], "integer": [_WHOLE], "unsigned-integer": [_WHOLE], "complex": [_REAL] * 2}


def read_matrix_market(path: Path) -> Any:
    """Return a dense array or a sparse matrix, as the file has it."""
    limits.check_bytes(path, limits.MAX_TEXT_BYTES, _REMEDY)
    with reading(path, "a Matrix Market file"):
        data = _plain(path)
        rows, columns, entries, layout, field, _ = scipy.io.mminfo(BytesIO(data))
        limits.check_sparse((rows, columns), path)
        limits.check_dense((rows, columns) if layout == "array" else (entries,), path)
        if entries > 2 * len(data):  # A symmetric array lists only half of them.
            raise ValueError(f"{len(data):,} bytes cannot hold {entries:,} entries")
        data = _checked(path, data, layout, field)
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            # Either kind of sparse matrix will do, and only recent SciPy lets us say so.
            return scipy.io.mmread(BytesIO(data))


def _plain(path: Path) -> bytes:
    """The text, unpacked and in UTF-8."""
    data = path.read_bytes()
    if data.startswith(b"\x1f\x8b"):
        with gzip.open(BytesIO(data)) as stream:
            if stream.seek(limits.MAX_TEXT_BYTES + 1) > limits.MAX_TEXT_BYTES:
                raise InputError(
                    f"{path} unpacks to more than the limit of "
                    f"{limits.MAX_TEXT_BYTES / 1e6:g} MB for such a file. {_REMEDY}"
                )
        data = gzip.decompress(data)
    data = decoded(data, path).lstrip().replace("−", "-").encode()
    start = _after_comments(data)
    if start and (comma := data.find(b",", start)) >= 0:
        line = data.count(b"\n", 0, comma) + 1
        raise InputError(f"{path} has a comma in line {line}. Write decimal points, and spaces.")
    return data


def _after_comments(data: bytes) -> int:
    return comments.end() if (comments := re.match(rb"(?:\s*%.*)++", data)) else 0


def _checked(path: Path, data: bytes, layout: str, field: str) -> bytes:
    """The text as SciPy needs it, which reads as much of a line as suits it: 1D5 and 1 500 as 1."""
    start = _after_comments(data)
    parts = [rb"\d++"] * (2 if layout == "coordinate" else 0) + _VALUES.get(field, [_REAL])
    entry = rb"[ \t]++".join(parts)
    # The line of sizes, and then entries, blank lines and comments.
    lines = rb"\s*+.*+(?:\s++%s[ \t]*+(?:%%.*+)?+(?![^\n])|\s++%%.*+)*+\s*+" % entry
    if (sound := re.compile(lines).match(data, start)) and (end := sound.end()) < len(data):
        line, text = data.count(b"\n", 0, end) + 1, data[end : end + 60].partition(b"\n")[0]
        raise InputError(
            f"{path}, line {line}: {text.decode(errors='replace')!r} is no entry of a matrix that "
            f"is declared '{layout} {field}'. Write one entry in each line, in plain numbers such "
            "as 1500 or 1.5e-3, or correct the first line."
        )
    if data.find(b"D", start) >= 0 or data.find(b"d", start) >= 0:
        data = data[:start] + data[start:].translate(bytes.maketrans(b"Dd", b"ee"))
    return data

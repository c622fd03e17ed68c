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
from splitmc.files.text import read_text

_REMEDY = "Save the matrix as .npz or .mat."


def read_matrix_market(path: Path) -> Any:
    """Return a dense array or a sparse matrix, as the file has it."""
    limits.check_bytes(path, limits.MAX_TEXT_BYTES, _REMEDY)
    with reading(path, "a Matrix Market file"):
        data = _plain(path)
        rows, columns, entries, layout, _, _ = scipy.io.mminfo(BytesIO(data))
        limits.check_sparse((rows, columns), path)
        limits.check_dense((rows, columns) if layout == "array" else (entries,), path)
        if entries > 2 * len(data):  # A symmetric array lists only half of them.
            raise ValueError(f"{len(data):,} bytes cannot hold {entries:,} entries")
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            # Either kind of sparse matrix will do, and only recent SciPy lets us say so.
            return scipy.io.mmread(BytesIO(data))


def _plain(path: Path) -> bytes:
    """The text as SciPy needs it, which would read both 1,5 and 1D5 as 1."""
    data = path.read_bytes()
    if data.startswith(b"\x1f\x8b"):
        with gzip.open(BytesIO(data)) as stream:
            if stream.seek(limits.MAX_TEXT_BYTES + 1) > limits.MAX_TEXT_BYTES:
                raise InputError(
                    f"{path} unpacks to more than the limit of "
                    f"{limits.MAX_TEXT_BYTES / 1e6:g} MB for such a file. {_REMEDY}"
                )
        data = gzip.decompress(data)
    elif data.startswith((b"\xef\xbb", b"\xff\xfe", b"\xfe\xff")):  # byte-order marks
        data = read_text(path).encode()
    data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    start = comments.end() if (comments := re.match(rb"(?:\s*%.*)++", data)) else 0
    if start and (comma := data.find(b",", start)) >= 0:
        line = data.count(b"\n", 0, comma) + 1
        raise InputError(f"{path} has a comma in line {line}. Write decimal points, and spaces.")
    if data.find(b"D", start) >= 0 or data.find(b"d", start) >= 0:
        data = data[:start] + data[start:].translate(bytes.maketrans(b"Dd", b"ee"))
    return data

"""The layout of MATLAB's versions 5 to 7: tagged elements, which nest, and may be compressed.

SciPy's reader cannot list a file that holds an object, loses its place after an empty function
handle, and tells no size inside a struct or a cell before it has taken the memory.
"""

import math
import struct
import zlib
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
import scipy.sparse

from splitmc.files import limits
from splitmc.files.matlab_values import MatlabObject, text

# The types of elements, and the classes of arrays.
_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_TYPES |= {
    12: "i8",
    13: "u8",
    16: "u1",
    17: "u2",
    18: "u4",
}  # the last are UTF-8, UTF-16 and UTF-32
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_COMPLEX, _LOGICAL = 0x800, 0x200
_PIECE = 2**16


class _Stream:
    """The bytes of one variable, unpacked as far as they are asked for."""

    def __init__(self, file: IO[bytes], order: str, span: range, packed: bool) -> None:
        self.order, self.place = order, 0
        self._file, self._span = file, span
        self._zlib = zlib.decompressobj() if packed else None

    def some(self, most: int) -> bytes:
        """Up to `most` bytes, and none only at the end."""
        if self._zlib is None:
            return self._stored(most)
        while not self._zlib.eof:
            packed = self._zlib.unconsumed_tail or self._stored(min(most + 256, _PIECE))
            if (piece := self._zlib.decompress(packed, most)) or not packed:
                return piece
        return b""

    def _stored(self, most: int) -> bytes:
        self._file.seek(self._span.start)
        size, self._span = min(most, len(self._span)), self._span[most:]
        return self._file.read(size)

    def read(self, size: int) -> bytearray:
        data = bytearray()
        while len(data) < size:
            if not (piece := self.some(min(size - len(data), 16 * _PIECE))):
                raise ValueError("a variable ends early")
            data += piece
        self.place += size
        return data

    def skip_to(self, place: int) -> None:
        while self.place < place:
            self.read(min(place - self.place, _PIECE))

    def tag(self) -> tuple[int, int]:
        """The type and the bytes of the next element. A short one has both in one word."""
        self.read(-self.place % 8)
        (word,) = struct.unpack(f"{self.order}I", self.read(4))
        if word >> 16:
            return word & 0xFFFF, word >> 16
        return word, struct.unpack(f"{self.order}I", self.read(4))[0]

    def numbers(self, most: int = 2**24, logicals: tuple[int, ...] = ()) -> np.ndarray:
        """The next element. One with a size among `logicals` holds bytes, whatever it says."""
        kind, size = self.tag()
        kind = 2 if size in logicals else kind
        if kind not in _TYPES or size > most * np.dtype(_TYPES[kind]).itemsize:
            raise ValueError("an element has a wrong type or size")
        return np.frombuffer(self.read(size), self.order + _TYPES[kind])

    def name(self) -> str:
        return self.numbers().tobytes().decode("latin-1")


class _Header(NamedTuple):
    name: str
    flags: int
    shape: tuple[int, ...]
    end: int


def read_v5(path: Path, only: str | None) -> dict[str, Any]:
    """Return all variables, or `only` one of them if the file has it."""
    with path.open("rb") as file:
        order = "<" if file.read(128).endswith(b"IM") else ">"
        place, end, found = 128, path.stat().st_size, {}
        while place < end:
            file.seek(place)
            kind, size = struct.unpack(f"{order}II", file.read(8))
            packed = kind == _COMPRESSED
            start, place = place + 8 * packed, place + 8 + size
            if place > end:
                raise ValueError("a variable ends early")
            stream = _Stream(file, order, range(start, place), packed)
            if (header := _header(stream)).name:  # The objects' contents have no name.
                found[header.name] = stream, header
        variables = {}
        for name in [only] if only in found else found:
            stream, header = found[name]
            variables[name] = _value(stream, header, f"{path}:{name}")
            # zlib tests its checksum at the end, behind the padding.
            if sum(len(stream.some(8)) for _ in range(9)) >= 8:
                raise ValueError("a variable is longer than its header says")
        return variables


def _header(stream: _Stream) -> _Header:
    kind, size = stream.tag()
    end = stream.place + size
    if kind != _MATRIX:
        raise ValueError("an array is missing")
    if not size:
        return _Header("", 0, (), end)
    flags = int(stream.numbers(2)[0])
    shape = () if flags & 0xFF == _OPAQUE else tuple(stream.numbers(64).astype("i4").tolist())
    if min(shape, default=0) < 0:
        raise ValueError("an array has a negative size")
    return _Header(stream.name(), flags, shape, end)


def _value(stream: _Stream, header: _Header, where: str) -> Any:
    _, flags, shape, end = header
    kind, count = flags & 0xFF, math.prod(shape)
    if stream.place == end and not shape:
        return np.empty((0, 0))
    if kind in (_OBJECT, _FUNCTION, _OPAQUE):
        if kind == _OPAQUE:
            stream.name()  # its type system, such as MCOS or java
        name = "function_handle" if kind == _FUNCTION else stream.name()
        stream.skip_to(end)
        return MatlabObject(name, where)
    if kind == _SPARSE:
        limits.check_sparse(shape, where)
        return _sparse(stream, header)
    limits.check_dense(shape, where)
    if kind == _CELL:
        return [_value(stream, _header(stream), f"{where}{{{k + 1}}}") for k in range(count)]
    if kind == _STRUCT:
        width, names = int(stream.numbers(1)[0]), stream.name()
        fields = [names[k : k + width].partition("\0")[0] for k in range(0, len(names), width or 1)]
        records = [
            {field: _value(stream, _header(stream), f"{where}.{field}") for field in fields}
            for _ in range(count if fields else 0)
        ]
        return records[0] if len(records) == 1 else records
    if kind == _CHAR:
        codes = stream.numbers(4 * count)
        if codes.itemsize == 1:
            codes = np.array([*map(ord, codes.tobytes().decode(errors="replace"))])
        return text([codes[row :: shape[0]] for row in range(min(shape[0], len(codes)))])
    if not _SPARSE < kind < _FUNCTION:
        raise ValueError("an array is of no known class")
    values = stream.numbers(count)
    if flags & _COMPLEX:
        values = values + 1j * stream.numbers(count)
    return values.reshape(shape, order="F")


def _sparse(stream: _Stream, header: _Header) -> Any:
    rows, starts = stream.numbers(limits.MAX_VALUES), stream.numbers(header.shape[1] + 1)
    logicals = (len(rows), starts[-1]) if header.flags & _LOGICAL else ()
    values = stream.numbers(limits.MAX_VALUES, logicals)
    if header.flags & _COMPLEX:
        values = values + 1j * stream.numbers(len(values))
    values = values[: starts[-1]].astype(values.dtype.newbyteorder("="), copy=False)
    return scipy.sparse.csc_array((values, rows[: starts[-1]], starts), header.shape)

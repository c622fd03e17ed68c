"""The rows of a text table, gathered line by line."""

import math
import re
from array import array
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from splitmc._types import Array, Mask
from splitmc.errors import InputError
from splitmc.files import cells

_THOUSANDS = re.compile(r"\s*[-+]?[1-9]\d{0,2},\d{3}\s*")
_UNIT = re.compile(r"[kmuµμn]?([VAm])")


class Line(NamedTuple):
    number: int
    text: str


@dataclass
class Rows:
    """Collects the rows of a table, and checks that they agree with each other."""

    path: Path
    separator: str
    labels: set[int]
    values: "array[float]" = field(default_factory=lambda: array("d"))
    lengths: list[int] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    positions: list[int] = field(default_factory=list)
    names: list[str] = field(default_factory=list)  # each row's labels, if there are any
    width: int = 0  # up to the last cell that holds a value in any row
    indent: float = math.inf  # the cells before the first such one
    marks: dict[str, str] = field(default_factory=dict)  # an example of each kind of decimal mark
    units: dict[tuple[int, str], str] = field(default_factory=dict)  # by column and base unit

    def add(self, position: int, line: Line) -> None:
        row = cells.split(line.text, self.separator)
        values = self._plain(line, row)
        if values is None:
            values = [self._cell(line, column, cell) for column, cell in enumerate(row)]
            used = [k for k, cell in enumerate(row) if cell.strip() and k not in self.labels]
        else:
            used = [0, len(row) - 1]
        if not used and not any(cell.strip() for cell in row):
            return
        if used:
            self.indent, self.width = min(self.indent, used[0]), max(self.width, used[-1] + 1)
        self.values.extend(values)
        self.lengths.append(len(row))
        self.lines.append(line.number)
        self.positions.append(position)
        if self.labels:
            self.names.append(" ".join(cell for k, cell in enumerate(row) if k in self.labels))

    def _plain(self, line: Line, row: list[str]) -> list[float] | None:
        """The quick way, for a row that Python's float() reads as we would."""
        if not row or self.labels or "_" in line.text:
            return None
        try:
            values = list(map(float, row))
        except ValueError:
            return None
        if "point" not in self.marks and "." in line.text:
            self._note_mark(line, next(cell for cell in row if "." in cell))
        return values

    def _cell(self, line: Line, column: int, cell: str) -> float:
        value = cells.number(cell)
        if column in self.labels:
            if unit := _UNIT.fullmatch(cell.strip()):
                self._note_unit(line, column, unit)
            if value is None or math.isnan(value):
                return math.nan
            raise InputError(
                f"{self.path}, line {line.number}: column {column + 1} holds a number here and "
                "text further down. Correct the text, or remove the column."
            )
        if value is None:
            place = f"{self.path}, line {line.number}, column {column + 1}"
            raise InputError(f"{place}: {cells.complaint(cell)}")
        self._note_mark(line, cell)
        return value

    def _note_unit(self, line: Line, column: int, unit: re.Match[str]) -> None:
        if (first := self.units.setdefault((column, unit[1]), unit[0])) != unit[0]:
            raise InputError(
                f"{self.path}, line {line.number}: the unit changes from {first} to {unit[0]}. "
                "Save all values in one unit."
            )

    def _note_mark(self, line: Line, cell: str) -> None:
        if "," in cell:
            mark = "unclear" if self.separator != ";" and _THOUSANDS.fullmatch(cell) else "comma"
        else:
            mark = "point" if "." in cell else "none"
        if mark not in self.marks:
            self.marks[mark] = f"{cell.strip()!r} in line {line.number}"

    def finish(self) -> tuple[Array, Mask]:
        """Return the rows, and which of their columns hold data."""
        comma = self.marks.get("comma") or self.marks.get("unclear")
        if comma and "point" in self.marks:
            raise InputError(
                f"{self.path} has both {comma} and {self.marks['point']}. Save it with one kind "
                "of decimal mark, and with no thousands separator."
            )
        if comma and "comma" not in self.marks:
            raise InputError(
                f"{self.path}: {comma} may have a decimal comma or a thousands separator. "
                "Save the numbers with decimal points."
            )
        lengths = np.array(self.lengths)
        if lengths.min() < self.width:
            short, long = lengths.argmin(), lengths.argmax()
            raise InputError(
                f"{self.path}: line {self.lines[short]} has {lengths[short]} cells, but line "
                f"{self.lines[long]} has {lengths[long]}. The file may be truncated, or its commas "
                "may be both separators and decimal marks. Give every row the same length."
            )
        flat = np.frombuffer(self.values)
        if lengths.min() == lengths.max():
            values = flat.reshape(len(lengths), -1)[:, : self.width]
        else:
            values = flat[(lengths.cumsum() - lengths)[:, None] + np.arange(self.width)]
        return values, np.array(
            [k >= self.indent and k not in self.labels for k in range(self.width)]
        )

"""Text tables, as instruments, spreadsheets and people write them."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from splitmc._types import Array, Indices, Mask
from splitmc.errors import InputError
from splitmc.files import cells, limits
from splitmc.files.rows import Line, Rows
from splitmc.files.text import read_text

# A spreadsheet's error value (#N/A, #DIV/0!) is a cell, though it begins like a comment.
_ERROR_VALUE = r"[A-Z/0]+[!?]"
_HASH = rf"#(?!N/A|{_ERROR_VALUE})"
_COMMENT = re.compile(rf'\s*"?({_HASH}|%|//|!|```|sep=.\s*$)')
_END_COMMENT = re.compile(rf"(?<=[^\s,;|]) +{_HASH}.*|\t# .*")
_DECIMAL_COMMA = re.compile(r"\s*[-+−]?\d+(,\d+)?([eEdD][-+]?\d+)?\s*")
_NO_INTEGERS = re.compile(r"\s*([-−]0,|[-+−]?\d+,(0\d|\d+[eEdD]))")
_ONLY_NUMBERS = re.compile(r"(?=.*\d\.\d)[-+\d.,;|eEdD\s]+")
_UNIT_APART = re.compile(r"(?<=\w)[ \t]+(?:\([^()]*\)|\[[^][]*\]|/ \w+)")
_SPOILT_NUMBER = re.compile(r"[-+(]?\.?\d[\d.,]*([eE][-+]?\d*)?\s*\S{0,3}|#" + _ERROR_VALUE)


@dataclass(frozen=True)
class Table:
    """The numbers of a text file. An empty cell is NaN, and empty rows are left out."""

    values: Array
    names: list[str]  # one for each column, or none
    lines: Indices  # the line of the file that each row came from
    positions: Indices  # each row's place when empty rows inside the data count too
    # Rows above and below, and columns left and right, of nothing but empty cells.
    margins: tuple[tuple[int, int], tuple[int, int]]
    imaginary: float = 0.0  # the norm of the imaginary parts, where only the real ones were kept
    row_names: list[str] = field(default_factory=list)  # the words beside each row, or none
    # The comments above the data that have one word for each column, nearest first.
    commented_names: list[list[str]] = field(default_factory=list)

    def readings(self, *, missing: bool) -> Iterator[Array]:
        """Yield what the table may stand for, best first, to a caller who knows its shape.

        Where values may be `missing`, so may whole rows and columns. And a first row or column
        that counts 0, 1, 2... or 1, 2, 3... may only number the others.
        """
        grids = [self.values]
        if missing:
            spread = np.full((self.positions[-1] + 1, self.values.shape[1]), np.nan)
            spread[self.positions] = self.values
            rows, columns = ({(0, 0), (a, 0), (0, b), (a, b)} for a, b in self.margins)
            pads = list(itertools.product(sorted(rows), sorted(columns)))[1:]
            grids = [spread, self.values]
            grids += [np.pad(spread, pad, constant_values=np.nan) for pad in pads]
        yield from grids
        for grid in grids:
            if _counts(grid[:, 0]):
                yield grid[:, 1:]
            if _counts(grid[0]):
                yield grid[1:]
            if _counts(grid[1:, 0]) and _counts(grid[0, 1:]):
                yield grid[1:, 1:]


def read_table(path: Path, *, one_column: bool = False, real_part: bool = False) -> Table:
    """Read a table of numbers, below any title and header and beside any column of labels.

    Lines like "1,5" are two whole numbers or one with a decimal comma. Where nothing in the file
    tells which, `one_column` does. Complex numbers are refused, unless their `real_part` will do.
    """
    limits.check_bytes(path, limits.MAX_TEXT_BYTES, "Save the array as .npy or .mat.")
    content = read_text(path)
    content, imaginary = cells.real_parts(content) if real_part else (content, 0.0)
    lines = [
        Line(number, _END_COMMENT.sub("", text) if "#" in text else text)
        for number, text in enumerate(content.split("\n"), start=1)
        if not _COMMENT.match(text)
    ]
    filled = [line.text for line in lines if line.text.strip(' \t,;|"\xa0')]
    if not filled:
        raise InputError(f"{path} holds no numbers. Save or export it again.")
    separator = cells.find_separator(filled)
    if separator == "," and _has_decimal_commas(filled, one_column):
        separator = ";"
    labels = _label_columns(filled, separator)
    start = next(
        (k for k, line in enumerate(lines) if _is_data(line.text, separator, labels)), None
    )
    if start is None:
        last = cells.split(filled[-1], separator)
        bad = next((cell for cell in last if cells.number(cell) is None), last[0])
        raise InputError(
            f"{path} holds no row of numbers. In its last line, {cells.complaint(bad)}"
        )

    body = Rows(path, separator, labels)
    for position, line in enumerate(lines[start:]):
        body.add(position, line)
    values, kept = body.finish()
    names, rows_above = _header(path, lines[:start], separator, len(kept), labels)
    rows_below = sum(
        _has_cells(line.text, separator) for line in lines[start + body.positions[-1] + 1 :]
    )
    left = int(np.argmax(kept))
    table = Table(
        values[:, kept],
        [name for name, keep in zip(names, kept, strict=False) if keep],
        np.array(body.lines),
        np.array(body.positions),
        ((rows_above, rows_below), (0 if labels else left, min(body.lengths) - len(kept))),
        row_names=body.names,
        commented_names=_commented_names(content, lines[start].number, kept),
    )
    return replace(_without_numbering(path, table, lines[start:], separator), imaginary=imaginary)


def _has_decimal_commas(filled: list[str], one_column: bool) -> bool:
    """Whether lines that a comma cuts in two are in truth a single column."""
    data = list(itertools.dropwhile(lambda text: not _DECIMAL_COMMA.fullmatch(text), filled))
    if not data or not all(
        _DECIMAL_COMMA.fullmatch(text) or (cells.number(text) is not None and "." not in text)
        for text in data
    ):
        return False
    above = filled[: len(filled) - len(data)]
    if above and any(cells.is_value(cell) for cell in above[-1].split(",")) and "," in above[-1]:
        return False
    if any(_NO_INTEGERS.match(text) for text in data):
        return True
    two_names = bool(above) and len(cells.split(above[-1], ",")) == 2
    return one_column and not two_names and len(data) > 1


def _label_columns(filled: list[str], separator: str) -> set[int]:
    """Return the columns that hold words, and never a number, in the lower half of the table."""
    sample = filled[len(filled) // 2 :]
    rows = [cells.split(text, separator) for text in sample[:: 1 + len(sample) // 10]]
    rows = [row for row in rows if any(cells.is_value(cell) for cell in row)]
    if len(filled) < 3 or len({len(row) for row in rows}) != 1:
        return set()
    return {
        index
        for index, column in enumerate(zip(*rows, strict=True))
        if any(cells.is_label(cell) for cell in column) and not any(map(cells.is_value, column))
    }


def _is_data(text: str, separator: str, labels: set[int]) -> bool:
    row = [cell for k, cell in enumerate(cells.split(text, separator)) if k not in labels]
    return any(map(cells.is_value, row)) and all(cells.number(cell) is not None for cell in row)


def _has_cells(text: str, separator: str) -> bool:
    """Whether a line without values spells its empty cells out, unlike a blank line."""
    return '"' in text or (separator != " " and separator in text)


def _header(
    path: Path, above: list[Line], separator: str, width: int, labels: set[int]
) -> tuple[list[str], int]:
    """Return the columns' names, and the number of rows of empty cells right above the data.

    A first row of data with a spoilt cell looks like a header, and must not vanish as one.
    """
    for line in above:
        if _ONLY_NUMBERS.fullmatch(line.text) and not cells.is_label(line.text):
            raise InputError(
                f"{path}, line {line.number} holds numbers that are spoilt, or separated unlike "
                "those below. Correct it, or begin the line with # if it is a comment."
            )
    empty_rows = 0
    for distance, line in enumerate(reversed(above)):
        row = [cell.strip() for cell in cells.split(line.text, separator)]
        if not any(row):
            empty_rows += _has_cells(line.text, separator)
            continue
        words = [
            cell for k, cell in enumerate(row) if k not in labels and cells.number(cell) is None
        ]
        numbers = [cells.number(cell) for cell in row if cells.is_value(cell)]
        numbered = len(numbers) > 2 and _counts(np.array(numbers)) and row[0] in words
        # A title such as "Run 3" is told from a row of two cells by the gap below it.
        enough = 2 * len(numbers) >= len(row) + (distance > 0)
        spoilt = len(row) >= width > 1 and enough and not numbered
        if distance == 0 and len(words) == 1 == width:
            spoilt = bool(_SPOILT_NUMBER.fullmatch(words[0])) and not cells.is_label(words[0])
        if words and spoilt:
            raise InputError(f"{path}, line {line.number}: {cells.complaint(words[0])}")
        # Between blanks, a heading of several words would shift the names off their columns.
        if separator == " " and len(row) > width:
            row = cells.split(_UNIT_APART.sub("", line.text), separator)
            return (row if len(row) == width else []), empty_rows
        # R quotes its headings, and gives its row names none.
        if len(row) == width - 1 > 0 and distance == 0 and line.text.startswith('"'):
            row.insert(0, "")
        return (row if len(row) >= width else []), empty_rows
    return [], empty_rows


def _commented_names(content: str, first_row: int, kept: Mask) -> list[list[str]]:
    """np.savetxt writes its header as a comment, whose separator need not be that of the rows."""
    found = []
    for text in reversed(content.split("\n", first_row - 1)[:-1]):
        if mark := _COMMENT.match(text):
            text = _UNIT_APART.sub("", text[mark.end() :]).replace('"', "").strip("#%/! \t")
            words = re.findall(r"[^\s,;|]+", re.sub(r"(?i)^columns?\s*[:=]", "", text))
            if len(words) == len(kept):
                found.append(list(itertools.compress(words, kept)))
            elif len(words) == kept.sum():
                found.append(words)
    return found


def _counts(values: Array) -> bool:
    return values.size > 0 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def _without_numbering(path: Path, table: Table, lines: list[Line], separator: str) -> Table:
    """Drop the row and column numbers that pandas and R write, where they cannot be data."""
    values, names = table.values, table.names
    if len(values) < 2 or values.shape[1] < 2:
        return table
    first = [cell.strip() for cell in cells.split(lines[0].text, separator)]
    corner = first[0] == "" and _counts(values[0, 1:]) and _counts(values[1:, 0])
    header = corner and all(cell.isdigit() for cell in first[1:] if cell)
    if not names and first[0] == "0" and _counts(values[0]) and all(map(str.isdigit, first)):
        below = (cell for line in lines[1:] for cell in cells.split(line.text, separator))
        header = not any(cell.strip().lstrip("+-").isdigit() for cell in below)
        if header and len(first) == 2:
            raise InputError(
                f"{path}, line {lines[0].number}: '0' and '1' may be column numbers or data. "
                "Remove the line if it is a header, or else write 0.0 and 1.0."
            )
    index = (header and corner) or (names[:1] in ([""], ["Unnamed: 0"]) and _counts(values[:, 0]))
    row, column = int(header), int(index)
    positions = table.positions[row:] - table.positions[row]
    return replace(
        table,
        values=values[row:, column:],
        names=names[column:],
        lines=table.lines[row:],
        positions=positions,
        row_names=table.row_names[row:],
        commented_names=[words[column:] for words in table.commented_names],
    )

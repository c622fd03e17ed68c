"""The names of an atlas volume's numbers: BIDS's .tsv, or a colour table such as FreeSurfer's."""

import re
from pathlib import Path

from splitmc.errors import InputError
from splitmc.files.cells import is_label, is_value, number, split
from splitmc.files.limits import check_bytes
from splitmc.files.paths import PathLike, existing_file
from splitmc.files.text import read_text

TABLE_SUFFIXES = (".tsv", ".txt", ".csv", ".lut", ".ctab")

_MOST_BYTES = 10_000_000
_SEPARATORS = "\t;,| "
# A colour in a first column is no comment, and nor is a spreadsheet's error value.
_COMMENT = re.compile(r'[ \t"]*#(?![0-9a-fA-F]{6,8}"?[\t;,|]|N/A|[A-Z/0]+[!?]"?[\t;,|])')
_SPOILT_KEY = re.compile(r".*\d.*|[\W_]*|#.+|[IlO]")
_HEADING = re.compile(r"0|(\w+[ _])?(name|label|region|parcel|roi|structure|area)s?", re.I)
_NO_NAME = re.compile(r"|n/a|#[0-9a-f]{6,8}", re.I)
_NUMBERS, _NAMES = ("index", "id", "number", "no.", "label"), ("name", "label name", "label")
_REMEDY = "Give a number and a name in each line, or columns headed index and name."


def read_label_table(path: PathLike) -> dict[int, str]:
    file = existing_file(path, "names of the parcels")
    check_bytes(file, _MOST_BYTES, _REMEDY)
    lines = [
        (at, line)
        for at, line in enumerate(read_text(file).split("\n"), 1)
        if line.strip(_SEPARATORS + '"\xa0') and not _COMMENT.match(line)
    ]
    table: dict[int, str] = {}
    for at, key, name in _headed(lines) or _unheaded(lines):
        value = number(key)
        if value is None or not value.is_integer():
            raise InputError(
                f"{file}, line {at}: {key[:30]!r} is no parcel's number. {_REMEDY} Begin a title "
                "or a comment with #."
            )
        if table.setdefault(int(value), name) != name:
            raise InputError(f"{file}, line {at}: {int(value)} has a second name. Keep one.")
    return _named(table, file)


def _named(table: dict[int, str], file: Path) -> dict[int, str]:
    table = {
        key: " ".join(name.split()) for key, name in table.items() if not _NO_NAME.fullmatch(name)
    }
    if not table:
        raise InputError(f"{file} (names of the parcels) holds no names. {_REMEDY}")
    return table


def _headed(lines: list[tuple[int, str]]) -> list[tuple[int, str, str]]:
    """Each line's place, number and name, under a header that says which columns those are."""
    for start, (_, line) in enumerate(lines[:10]):
        for separator in _SEPARATORS:
            header = [cell.strip().casefold() for cell in split(line, separator)]
            key, name = (
                next((header.index(word) for word in words if word in header), -1)
                for words in (_NUMBERS, _NAMES)
            )
            if min(key, name) >= 0 and key != name:
                rows = [(at, split(text, separator)) for at, text in lines[start + 1 :]]
                if separator == " " and any(len(cells) != len(header) for _, cells in rows):
                    return []  # Names with blanks in them shift the columns.
                rows = [(at, cells + [""] * len(header)) for at, cells in rows]
                return [(at, cells[key].strip(), cells[name].strip()) for at, cells in rows]
    return []


def _unheaded(lines: list[tuple[int, str]]) -> list[tuple[int, str, str]]:
    """The same where a line has a number, a name, and perhaps a colour. Titles are skipped."""
    rows: list[tuple[int, str, str]] = []
    for at, line in lines:
        line = line.partition(" #")[0].strip()
        separator = _separator(line)
        key, *cells = [cell.strip() for cell in split(line, separator) if cell.strip()]
        if rows or number(key) is not None:
            if not rows:
                rows += _spoilt_rows([one for one in lines if one[0] < at], at, line)
            if separator != " " and len(cells) == 1 and '"' not in line:
                cells, separator = cells[0].split(), " "
            words = [i for i, cell in enumerate(cells) if number(cell) is None] or [0]
            # Three or more numbers beside the name are its colour. Fewer may be part of it.
            first = words[0] if words[0] >= 3 else 0
            beyond = len(cells) - 1 - words[-1]
            last = words[-1] if separator != " " else len(cells) - 1 - min(beyond, 4) * (beyond > 2)
            rows.append((at, key, " ".join(cells[first : last + 1])))
    return rows


def _separator(line: str) -> str:
    """The mark that follows the line's number."""
    return next((m for m in _SEPARATORS if m in line and is_value(split(line, m)[0])), " ")


def _spoilt_rows(above: list[tuple[int, str]], start: int, row: str) -> list[tuple[int, str, str]]:
    """Those lines above the first `row` that are no titles, but rows whose number is spoilt."""
    separator, spoilt = _separator(row), []
    first = number(split(row, separator)[0]) or 0
    for distance, (at, line) in enumerate(reversed(above), 1):
        key, *cells = [cell.strip() for cell in split(line, separator)]
        if not any(cells) or (at < start - distance and is_label(line)):
            continue  # A title has no second cell, or a gap below it.
        if separator != " ":
            is_row = bool(_SPOILT_KEY.fullmatch(key)) and not any(map(_HEADING.fullmatch, cells))
        else:
            coloured = len(cells) > 3 and all(map(is_value, cells[-3:]))
            shifted = len(cells) > 1 and cells[0].isdecimal() and float(cells[0]) < first
            is_row = coloured or shifted or bool(re.match(r"\W*\d|#", key))
        if is_row:
            spoilt.append((at, key, ""))
    return spoilt[::-1]

"""Lines to cells, and cells to numbers."""

import csv
import math
import re
import unicodedata
from collections.abc import Sequence

# In order of precedence: where a semicolon or a tab separates, a comma is a decimal mark.
SEPARATORS = (";", "\t", "|", ",", " ")

_NUMBER = re.compile(r"[-+]?((\d+(\.\d*|,\d+)?|[.,]\d+)([ed][-+]?\d+)?|inf|infinity)", re.I | re.A)
# Fortran drops the letter from an exponent of three digits: 0.1-100.
_BARE_EXPONENT = re.compile(r"([-+]?\d*\.\d+)([-+]\d{3})", re.A)
_MISSING = {"", "nan", "-nan", "+nan", "na", "n/a", "#n/a"}
_LABEL = re.compile(r"[^\W\d]|\d{1,4}([-/.])\d\d?\1\d{1,4}\b|\d\d?:\d\d")
_COMPLEX = re.compile(r"\d\.?\s*[-+]\s*[\d.,]+(e[-+]?\d+)?\s*[ij]\b|^[-+]?[\d.]+[ij]$", re.I)
_GROUPED = re.compile(r"[-+]?\d{1,3}([.,'’\s]\d{3})+([.,]\d+)?")
_SPACES = re.compile(r'"[^"]*"|[^ \t]+')
_PART = r"(?:(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?|nan|inf)"
_PAIR = re.compile(rf"(?<![\w.])\(?(?:([-+]?{_PART}) ?[-+] ?)?[-+]?({_PART})[ij]\b\)?", re.I | re.A)
_ANY_PAIR = re.compile(r"[-+] ?[\d.]+(e[-+]?\d+)?[ij]\b", re.I | re.A)


def real_parts(text: str) -> tuple[str, float]:
    """Return the text with 1+2i, 1 + 2j and (1+2j) as 1, and the norm of what that drops."""
    dropped: list[float] = []

    def real(found: re.Match[str]) -> str:
        dropped.append(float(found[2]))
        return found[1] or "0"

    if any(letter in text for letter in "ijIJ") and _ANY_PAIR.search(text):
        text = _PAIR.sub(real, text)
    return text, math.hypot(*filter(math.isfinite, dropped))


def split(line: str, separator: str) -> list[str]:
    """Return the cells of a line, without their quotes. " " stands for any run of blanks."""
    if separator == " ":
        if line.isascii() and '"' not in line:
            return line.split()
        # A no-break space stays in its cell: it may stand between thousands.
        return [cell.strip('"') for cell in _SPACES.findall(line.strip())]
    if '"' in line:
        try:
            return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            pass
    return line.split(separator)


def number(cell: str) -> float | None:
    """Return a cell's value: NaN where it is marked as missing, and None where it is text."""
    cell = cell.strip()
    if not cell.isascii():
        cell = cell.replace("−", "-").replace("–", "-")
        # Full-width forms only: the same folding would turn 10² into 102.
        cell = re.sub("[！-～]", lambda wide: unicodedata.normalize("NFKC", wide[0]), cell)
    if _NUMBER.fullmatch(cell):
        return float(cell.lower().replace(",", ".").replace("d", "e"))
    if parts := _BARE_EXPONENT.fullmatch(cell):
        return float(f"{parts[1]}e{parts[2]}")
    return math.nan if cell.lower() in _MISSING else None


def is_value(cell: str) -> bool:
    """Whether a cell holds a number or a word for a missing one."""
    return bool(cell.strip()) and number(cell) is not None


def is_label(cell: str) -> bool:
    """Whether a cell is a word, a date or a time, rather than a number gone wrong."""
    first = cell.replace('"', " ").split(maxsplit=1)[:1]
    # "NaN 0" is the start of a row that was cut at the wrong mark.
    return bool(first and _LABEL.match(cell.strip())) and number(first[0]) is None


def find_separator(lines: Sequence[str]) -> str:
    """Return the separator that cuts the last of these lines into clean cells."""
    sample = lines[len(lines) // 2 :][-20:]

    def is_clean(line: str, separator: str) -> bool:
        cells = split(line, separator)[:200]
        return (
            len(cells) > 1
            and any(is_value(cell) for cell in cells)
            and all(number(cell) is not None or is_label(cell) for cell in cells)
        )

    clean = {mark: sum(is_clean(line, mark) for line in sample) for mark in SEPARATORS}
    for mark in SEPARATORS:
        if 2 * clean[mark] >= len(sample):
            return mark
    # A single column, or a damaged table, whose message should name one cell.
    if all(line.count(";") > 1 for line in sample):
        return ";"
    return max(
        SEPARATORS,
        key=lambda mark: (
            clean[mark],
            sum(is_value(cell) for line in sample for cell in split(line, mark)),
        ),
    )


def complaint(cell: str) -> str:
    """Say why a cell is not a number, and what to do about it."""
    cell = cell.strip()
    shown = repr(cell if len(cell) <= 40 else cell[:40] + "...")
    if _COMPLEX.search(cell):
        return f"{shown} is complex. Save the real part, or stack the real and imaginary parts."
    if _GROUPED.fullmatch(cell):
        return f"{shown} has a thousands separator. Save the numbers without one."
    if re.fullmatch(r"\([\d.,]+\)|[\d.,]+-", cell):
        return f"{shown} is not a number. Write a negative one with the minus sign in front."
    return f"{shown} is not a number. Correct it, or begin the line with # if it is a comment."

"""Tables for other programs, and users' text in them."""

import csv
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any


def as_text(name: str) -> str:
    """A spreadsheet would run a cell that starts with = + - or @, unless an apostrophe leads."""
    formula = name.lstrip().startswith(("=", "+", "-", "@")) or name.startswith(("\t", "\r", "\n"))
    return f"'{name}" if formula and not re.fullmatch(r"-\d+(\.\d+)?", name) else name


def write_csv(file: Path, header: Iterable[str], rows: Iterable[Iterable[Any]]) -> None:
    """A cell with a user's text must have gone through `as_text`."""
    with file.open("w", encoding="utf-8", newline="") as stream:
        csv.writer(stream).writerows([header, *rows])

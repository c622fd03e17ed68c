"""Users' text in tables for other programs."""

import re


def as_text(name: str) -> str:
    """A spreadsheet would run a cell that starts with = + - or @, unless an apostrophe leads."""
    formula = name.lstrip().startswith(("=", "+", "-", "@")) or name.startswith(("\t", "\r", "\n"))
    return f"'{name}" if formula and not re.fullmatch(r"-\d+(\.\d+)?", name) else name

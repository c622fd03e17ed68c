"""Commands as the user's shell takes them."""

import os
import re
import shlex

WINDOWS = os.name == "nt"


def command_line(*arguments: object) -> str:
    """A call of splitmc. cmd.exe knows only double quotes, and PowerShell takes those too."""
    return " ".join(map(_quoted if WINDOWS else shlex.quote, map(str, ["splitmc", *arguments])))


def _quoted(word: str) -> str:
    if re.fullmatch(r"[\w+=:./\\-]+", word):
        return word
    # Backslashes stand for themselves, except before a quote.
    escaped = re.sub(r'(\\*)("|\Z)', lambda found: 2 * found[1] + 2 * found[2], word)
    return f'"{escaped}"'

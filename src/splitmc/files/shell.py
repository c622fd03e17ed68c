"""Commands as the user's shell takes them, and text that is safe to show there."""

import os
import re
import shlex

WINDOWS = os.name == "nt"


def command_line(*arguments: object) -> str:
    """A call of splitmc. cmd.exe knows only double quotes, and PowerShell takes those too."""
    return " ".join(map(_quoted if WINDOWS else shlex.quote, map(str, ["splitmc", *arguments])))


def flag_name(name: str) -> str:
    """--noise-std for noise_std."""
    return "--" + name.replace("_", "-")


def printable(line: str) -> str:
    """The line with a blank for each character that could steer a terminal."""
    return "".join(c if c.isprintable() else " " for c in line)


def _quoted(word: str) -> str:
    if re.fullmatch(r"[\w+=:./\\-]+", word):
        return word
    # Backslashes stand for themselves, except before a quote.
    escaped = re.sub(r'(\\*)("|\Z)', lambda found: 2 * found[1] + 2 * found[2], word)
    return f'"{escaped}"'

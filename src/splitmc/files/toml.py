"""TOML files, read key by key with messages that name the file, the key and the remedy."""

import math
import os
import re
import tomllib
import unicodedata
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from splitmc._types import Array
from splitmc.errors import InputError
from splitmc.files import limits
from splitmc.files.paths import split_source, suggestion
from splitmc.files.text import read_text

_MAX_BYTES = 1_000_000
_HINTS = {
    r"[“”‘’]": 'Use plain quotes: "like this".',
    r'"[^"]*\\': "Write paths with / in place of \\.",
    r"=\s*[-+]?\d+,\d": "Write numbers with a decimal point.",
    r"=\s*[-+]?\.\d": "Write a zero before the decimal point.",
    r"=\s*[-+\d.]+\s*[^\s\d#.eE]": "Write the number alone, without a unit.",
    r"=\s*(True|False|TRUE|FALSE)": "Write true and false in small letters.",
    r"=\s*[^\W\d]": "Put text in quotes.",
}


@dataclass(frozen=True)
class Section:
    """The keys under one [heading]. Asking for one that is absent is an InputError."""

    path: Path
    name: str
    values: dict[str, Any]
    files: set[str] = field(default_factory=set)  # those that `source` has been asked for

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def error(self, message: str) -> InputError:
        return InputError(f"{self.path}, [{self.name}]: {message}")

    def one_of(self, *keys: str) -> str | None:
        """Return which of some keys that exclude each other is given."""
        given = [key for key in keys if key in self]
        if len(given) > 1:
            raise self.error(f"{given[0]} and {given[1]} exclude each other. Remove one.")
        return given[0] if given else None

    def number(self, key: str, *, positive: bool = False) -> float:
        return self._number(key, self._value(key), positive)

    def numbers(self, key: str, count: int, *, positive: bool = False) -> Array:
        """Return `count` numbers, from a list of that length or from one number for all."""
        value = self._value(key)
        values = value if isinstance(value, list) else [value] * count
        if len(values) != count:
            raise self.error(f"{key} has {len(values)} entries where {count} are needed.")
        return np.array([self._number(key, item, positive) for item in values])

    def integer(self, key: str, low: int, high: int) -> int:
        value = self.number(key)
        if not (value.is_integer() and low <= value <= high):
            raise self.error(f"{key} must be a whole number from {low} to {high}, not {value:g}.")
        return int(value)

    def flag(self, key: str, default: bool = False) -> bool:
        value = self.values.get(key, default)
        if not isinstance(value, bool):
            raise self.error(f"{key} must be true or false, without quotes, not {value!r}.")
        return value

    def text(self, key: str) -> str:
        value = self._value(key)
        if not isinstance(value, str) or not value.strip():
            raise self.error(f"{key} must be some text in quotes, not {value!r}.")
        return value.strip()

    def word(self, key: str) -> str:
        """Return a keyword in small letters, with either kind of µ as u."""
        return _folded(self.text(key))

    def choice(self, key: str, choices: Collection[str]) -> str:
        """Return the one of `choices` that is given, in any letter case; by default the first."""
        if key not in self:
            return next(iter(choices))
        for choice in choices:
            if _folded(choice) == self.word(key):
                return choice
        raise self.error(
            f"{key} = {self.text(key)!r} is unknown.{suggestion(self.text(key), choices)} "
            f"The choices are: {', '.join(choices)}."
        )

    def source(self, key: str) -> str:
        """Return a path or `FILE:variable`, which is relative to this file."""
        name = self.text(key)
        if not Path(split_source(self.path.parent / name)[0]).exists():
            name = name.replace("\\", "/")
        source = os.path.expanduser(name) if name.startswith("~/") else str(self.path.parent / name)
        self.files.add(split_source(source)[0])
        return source

    def _value(self, key: str) -> Any:
        if key not in self:
            raise self.error(f"{key} is missing. Add a line '{key} = ...'.")
        return self.values[key]

    def _number(self, key: str, value: Any, positive: bool) -> float:
        if isinstance(value, bool) or not isinstance(value, int | float):
            raise self.error(f"{key} must be a number, without quotes or a unit, not {value!r}.")
        if not (0 if positive else -math.inf) < value < 1e300:
            raise self.error(f"{key} must be {'positive' if positive else 'finite'}, not {value}.")
        return float(value)


def read_sections(
    path: Path, keys: Mapping[str, Collection[str]], optional: Collection[str] = ()
) -> dict[str, Section]:
    """Read a file with the sections of `keys`, and no other key. `optional` ones may be absent."""
    document: dict[str, Any] = {name: {} for name in optional} | _parse(path)
    homes = {key: name for name in keys for key in keys[name]}
    for name, values in document.items():
        if name in homes and name not in keys:
            raise InputError(f"{path}: {name} belongs under the heading [{homes[name]}].")
        if name not in keys or not isinstance(values, dict):
            headings = ", ".join(f"[{heading}]" for heading in keys)
            raise InputError(
                f"{path}: {name!r} is unknown.{suggestion(name, [*keys, *homes])} "
                f"The sections are {headings}."
            )
        for key in values:
            if key not in homes:
                hint = suggestion(key, keys[name]) or suggestion(key, homes)
                raise InputError(
                    f"{path}, [{name}]: the key {key!r} is unknown.{hint} "
                    f"The keys here are: {', '.join(keys[name])}."
                )
            if key not in keys[name]:
                raise InputError(f"{path}: {key} belongs under [{homes[key]}], not [{name}].")
    for name in keys:
        if name not in document:
            raise InputError(f"{path} has no section [{name}]. Add one.")
    return {name: Section(path, name, document[name]) for name in keys}


def _parse(path: Path) -> dict[str, Any]:
    limits.check_bytes(path, _MAX_BYTES, "Check that it is the right file.")
    # Text that was copied from a page brings its code fence and no-break spaces along.
    lines = [
        "" if line.startswith("```") else re.sub(r'("[^"]*")|\xa0', lambda m: m[1] or " ", line)
        for line in read_text(path).split("\n")
    ]
    try:
        return tomllib.loads("\n".join(lines) + "\n")
    except (ValueError, RecursionError) as error:
        found = re.search(r"at line (\d+)", str(error))
        line = lines[min(int(found[1]), len(lines)) - 1].strip()[:80] if found else ""
        hints = (hint for sign, hint in _HINTS.items() if re.search(sign, line))
        hint = "Give each key once." if "overwrite" in str(error) else next(hints, "Correct it.")
        shown = f" in {line!r}" if line else ""
        raise InputError(f"{path} is not valid TOML: {error}{shown}. {hint}") from None


def _folded(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold().replace("μ", "u")

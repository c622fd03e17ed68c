"""Finding a user's file, and turning a library's failure to read it into an InputError."""

import difflib
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from splitmc.errors import InputError

PathLike = str | os.PathLike  # with no parameter, so that isinstance takes it


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Return " Did you mean 'x'?" for the choice nearest to `word`, or "" if none is near."""
    folded = {choice.casefold(): choice for choice in choices}
    near = difflib.get_close_matches(word.casefold(), folded, n=1, cutoff=0.7)
    return f" Did you mean {folded[near[0]]!r}?" if near else ""


def existing_file(path: PathLike, what: str) -> Path:
    """Return `path` if it is a file that can be read and is not empty. `what` is its role."""
    file = Path(os.path.expanduser(path))
    try:
        if file.is_dir():
            raise InputError(f"{file} ({what}) is a folder. Name a file in it.")
        if not file.exists():
            neighbours = []
            with suppress(OSError):
                neighbours = os.listdir(file.parent)
            remedy = suggestion(file.name, neighbours) or " Check the path."
            raise InputError(f"{file} ({what}) does not exist.{remedy}")
        if not file.is_file():
            raise InputError(f"{file} ({what}) is a pipe or a device. Save its data to a file.")
        with file.open("rb") as stream:
            if not stream.read(1):
                raise InputError(f"{file} ({what}) is empty. Save or copy it again.")
    except OSError as error:
        raise InputError(f"{file} ({what}) cannot be opened: {error.strerror}.") from None
    return file


def require_folder_of(path: Path, shown: object) -> None:
    """Refuse a file to be written whose folder is not there. `shown` is the user's name for it."""
    if not path.parent.is_dir():
        raise InputError(f"The folder of {shown} does not exist. Create it, or name another.")


def stamp(path: Path) -> list[int]:
    """Numbers that change with a file, or with any file in a folder and its subfolders."""
    inside = [*path.glob("*"), *path.glob("*/*")]
    found = [entry.stat() for entry in [path, *filter(Path.exists, inside)]]
    return [sum(s.st_size for s in found), sum(s.st_mtime_ns for s in found)]


def split_source(source: PathLike) -> tuple[str, str | None]:
    """Split `FILE:variable`. A colon in the name of a file, a folder or a drive stays."""
    text = os.fspath(source)
    file, _, variable = text.rpartition(":")
    if not Path(file).suffix or not variable or {"/", "\\"} & set(variable):
        return text, None
    return (text, None) if os.path.exists(text) else (file, variable)


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Report whatever a library raises on a damaged file as bad input.

    Parsers raise anything from IndexError to zlib.error there, so no shorter list will do.
    """
    try:
        yield
    except InputError:
        raise
    except MemoryError:
        raise InputError(f"{path} does not fit into memory, or is damaged.") from None
    except Exception as error:
        detail = str(error).strip().partition("\n")[0][:120] or type(error).__name__
        raise InputError(
            f"{path} cannot be read as {kind}: it is truncated, damaged or of another kind "
            f"({detail}). Save or copy it again."
        ) from None


def has_suffix(source: object, suffixes: tuple[str, ...]) -> bool:
    return isinstance(source, PathLike) and os.fspath(source).lower().endswith(suffixes)

"""Writing pages and exports: whole or not at all, and never over a file of the user's."""

import os
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from typing import Any

import jinja2

from splitmc._version import __version__
from splitmc.errors import InputError
from splitmc.files.atomic import replacing
from splitmc.files.paths import require_folder_of
from splitmc.reports.summary import COMMAND


def check_target(path: Path, force: bool, source: Path | None = None) -> None:
    """Refuse a path that cannot be written, or that holds something which would be lost."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file in it.")
        require_folder_of(path, path)
        if source and os.path.realpath(path) == os.path.realpath(source):
            raise InputError(f"{path} is the result itself. Name another file.")
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}. Name another.") from None
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"The folder of {path} is read-only. Name a file in another.")
    if os.path.lexists(path) and not force:
        raise InputError(f"{path} exists already. Name another file, or replace it with --force.")


def write_all(writers: Mapping[Path, Callable[[Path], Any]]) -> None:
    """Call each writer on a temporary path. The files take their names once all are written."""
    with ExitStack() as stack:
        for path, write in writers.items():
            write(stack.enter_context(replacing(path)))


def is_page(path: Path, kind: str) -> bool:
    """Whether `write_page` made this file, from the template of that kind."""
    if not os.path.isfile(path) or not os.access(path, os.R_OK):
        return False
    with path.open("rb") as stream:
        return f'<meta name="generator" content="splitmc {kind} '.encode() in stream.read(400)


def write_page(path: Path, kind: str, **values: Any) -> None:
    template = _templates().get_template(f"{kind}.html")
    text = template.render(kind=kind, version=__version__, **values)
    write_all({path: lambda file: file.write_text(text, encoding="utf-8", errors="replace")})


@cache
def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("splitmc.reports"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["split_commands"] = COMMAND.split
    return templates

"""A guard for the commands that open a run, which may have come from someone else."""

import os
import tempfile
from contextlib import chdir
from pathlib import Path
from typing import Any

import click


def away_from_settings(*paths: Any) -> list[Any]:
    """Leave a working folder that has settings for Numba, and return the paths as seen from there.

    Such a file can make Numba load a cache of pickles, or write elsewhere.
    """
    if not os.path.lexists(".numba_config.yaml"):
        return list(paths)
    absolute = [path and Path(os.path.expanduser(path)).absolute() for path in paths]
    context = click.get_current_context()
    context.with_resource(chdir(context.with_resource(tempfile.TemporaryDirectory())))
    return absolute

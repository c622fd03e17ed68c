"""A result as ArviZ takes it, from memory or from a file."""

import os
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from splitmc._arviz import import_arviz
from splitmc.errors import InputError
from splitmc.files.paths import existing_file
from splitmc.run import netcdf, tracks
from splitmc.run.contents import FORMAT, Contents, Stored, contents_of
from splitmc.run.folder import Folder
from splitmc.run.record import read_checkpoint

_EAGER_BYTES = 2**27


def load(path: str | os.PathLike[str]) -> Any:
    """Open a result: an `InferenceData` with ArviZ 0.x, and a `DataTree` with ArviZ 1.x.

    An unfinished run gives the draws of its last checkpoint, and its attribute `complete` is 0.
    Arrays of a file above 128 MB stay on disk until they are used.
    """
    with readable(path) as file:
        try:
            groups = xr.open_groups(
                file, engine="h5netcdf", decode_times=False, decode_timedelta=False
            )
        except (OSError, ValueError, KeyError, RuntimeError) as error:
            cause = "is cut short" if "truncated" in str(error) else "cannot be read as netCDF-4"
            raise InputError(f"{path} {cause}. Give the whole RUN.nc of a run.") from None
        attrs = groups["/"].attrs
        shown = {name.strip("/"): group for name, group in groups.items() if name != "/"}
        with ExitStack() as stack:
            for group in groups.values():
                stack.callback(group.close)
            if "splitmc_format" in attrs:
                if not np.array_equal(attrs["splitmc_format"], FORMAT):
                    raise InputError(
                        f"{path} has result format {attrs['splitmc_format']}, and this splitmc "
                        f"reads format {FORMAT}. Upgrade splitmc."
                    )
                shown.pop("checkpoint", None)
            elif "posterior" not in shown:
                raise InputError(f"{path} holds no posterior. Give the RUN.nc of a run.")
            if file.stat().st_size > _EAGER_BYTES and file == Folder(path).out:
                stack.pop_all()
            else:
                try:
                    shown = {name: group.load() for name, group in shown.items()}
                except OSError as error:
                    raise InputError(f"{path} is damaged ({error}). Copy it afresh.") from None
    return _for_arviz(shown, attrs)


@contextmanager
def readable(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A netCDF file with all that the run at `path` has saved.

    That is the result itself, or a temporary one where the run was killed or is still going.
    """
    folder = Folder(path)
    with ExitStack() as stack:
        snapshot = None
        if os.path.exists(folder.state):
            snapshot = Path(stack.enter_context(tempfile.TemporaryDirectory()), folder.out.name)
            try:
                netcdf.write(snapshot, contents_of(read_checkpoint(folder)))
            except (InputError, FileNotFoundError):
                if folder.state.exists():
                    raise
                snapshot = None  # The run has finished meanwhile.
        elif folder.unfinished and not folder.result.exists():
            raise InputError(
                f"{folder.out} has no draws yet. If it has stopped: {folder.resume_command}"
            )
        yield snapshot or existing_file(path, "result")


def in_memory(contents: Contents, consume: bool) -> Any:
    """The result without a file. With `consume` it empties the store as it fills."""
    groups = {}
    for title, group in contents.groups.items():
        if title == "checkpoint":
            continue
        stored = {k: v for k, (_, v, _) in group.items() if isinstance(v, Stored)}
        arrays = {name: np.empty(values.shape, values.dtype) for name, values in stored.items()}
        for chain, draws, rows in contents.rows(title, consume) if arrays else ():
            for name in tracks.names(rows.dtype):
                arrays[name][chain, draws] = rows[name]
        variables = {
            name: (dims, arrays[name] if name in arrays else np.array(values), attrs)
            for name, (dims, values, attrs) in group.items()
        }
        groups[title] = xr.Dataset(variables, attrs=contents.group_attrs.get(title))
    return _for_arviz(groups, contents.attrs)


def _for_arviz(groups: Mapping[str, xr.Dataset], attrs: Mapping[Any, Any]) -> Any:
    if not version("arviz").startswith("0."):
        return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **groups})
    return import_arviz().InferenceData(attrs=dict(attrs), **groups)

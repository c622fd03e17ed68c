"""Writing a result: as netCDF in constant memory, or as the object that ArviZ takes."""

import io
import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from splitmc._imports import import_anywhere, old_arviz
from splitmc.results.contents import Contents, Stored

_CHUNK_VALUES = 2**14


def write(path: Path, contents: Contents) -> None:
    """Make a new file. Whatever has that name already, be it a link, is an error."""
    import h5netcdf

    with _Forgiving(path, "x+") as stream:
        try:
            with h5netcdf.File(stream, "w") as file:
                file.attrs.update(contents.attrs)
                for title in contents.groups:
                    _write_group(file.create_group(title), title, contents, stream)
        finally:
            stream.complain()


def in_memory(contents: Contents) -> Any:
    """The result without a file, and so without what only a resumed run needs."""
    import xarray as xr

    groups = {}
    for title, group in contents.groups.items():
        if title == "checkpoint":
            continue
        stored = {k: v for k, (_, v, _) in group.items() if isinstance(v, Stored)}
        arrays = {name: np.empty(values.shape, values.dtype) for name, values in stored.items()}
        for chain, draws, rows in contents.rows(title) if arrays else ():
            for name, array in arrays.items():
                array[chain, draws] = rows[name]
        variables = {
            name: (dims, arrays[name] if name in arrays else np.array(values), attrs)
            for name, (dims, values, attrs) in group.items()
        }
        groups[title] = xr.Dataset(variables, attrs=contents.group_attrs.get(title))
    return for_arviz(groups, contents.attrs)


def for_arviz(groups: Mapping[str, Any], attrs: Mapping[Any, Any]) -> Any:
    """An `InferenceData` with ArviZ 0.x, and a `DataTree` with ArviZ 1.x."""
    import xarray as xr

    if old_arviz():
        return import_anywhere("arviz").InferenceData(attrs=dict(attrs), **groups)
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **groups})


def _write_group(group: Any, title: str, contents: Contents, stream: "_Forgiving") -> None:
    import h5py

    group.attrs.update(contents.group_attrs.get(title, {}))
    stored = {}
    for name, (dims, values, attrs) in contents.groups[title].items():
        for dim, length in zip(dims, values.shape, strict=True):
            if dim not in group.dimensions:
                group.dimensions[dim] = length
        text, flag = values.dtype.kind == "U", values.dtype.kind == "b"
        dtype = h5py.string_dtype() if text else np.int8 if flag else values.dtype
        if isinstance(values, Stored):
            chunks = _chunks(values.shape, values.at_once)
            created = stored[name] = group.create_variable(name, tuple(dims), dtype, chunks=chunks)
        else:
            created = group.create_variable(name, tuple(dims), dtype, data=values.astype(dtype))
        created.attrs.update(attrs | ({"dtype": "bool"} if flag else {}))  # as xarray marks them
    for chain, draws, rows in contents.rows(title) if stored else ():
        stream.complain()
        for name, target in stored.items():
            target[chain, draws] = np.ascontiguousarray(rows[name], target.dtype)


def _chunks(shape: tuple[int, ...], most_draws: int) -> tuple[int, ...] | None:
    """Tiles that serve both whole draws and whole series. A small variable needs none."""
    _, draws, *rest = shape
    if not rest or math.prod(rest) <= 128 or math.prod(shape) < 64 * _CHUNK_VALUES:
        return None
    height = min(128, most_draws, draws)
    width = max(1, _CHUNK_VALUES // (height * math.prod(rest[1:])))
    return (1, height, -(-rest[0] // -(-rest[0] // width)), *rest[1:])


class _Forgiving(io.FileIO):
    """A file that keeps a failed write to itself until asked. HDF5 can crash on meeting one."""

    error: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        while len(rest) and not self.error:
            rest = rest[self._attempt(super().write, rest) :]
        return size

    def truncate(self, size: int | None = None) -> int:
        return self._attempt(super().truncate, size)

    def complain(self) -> None:
        if self.error:
            raise self.error

    def _attempt(self, call: Callable[[Any], Any], argument: Any) -> int:
        try:
            return call(argument)
        except OSError as error:
            self.error = self.error or error
            return 0

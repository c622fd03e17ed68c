"""Writing a result as netCDF in constant memory, and reading back the checkpoint inside it."""

import io
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from splitmc.errors import InputError
from splitmc.run import stops, tracks
from splitmc.run.contents import Contents, Stored
from splitmc.run.folder import Folder
from splitmc.run.packing import pack, unpack
from splitmc.run.record import Record, from_tree, readable_checkpoint
from splitmc.run.store import TRACKS, Store, rows_at_once

_CHUNK_VALUES = 2**14


def write(path: Path, contents: Contents) -> None:
    """Write the result. A complete one takes the chains' states along, to be extended later."""
    import h5netcdf

    groups = dict(contents.groups)
    if contents.attrs["complete"]:
        state = io.BytesIO()
        pack(contents.record.as_tree(), state)
        packed = np.frombuffer(state.getbuffer(), np.uint8)
        groups["checkpoint"] = groups["checkpoint"] | {"state": (["byte"], packed, {})}
    else:
        groups.pop("checkpoint", None)
    with stops.shielded(), _Patient(path, "w+") as stream:
        try:
            with h5netcdf.File(stream, "w") as file:
                file.attrs.update(contents.attrs)
                for name in groups:
                    _write_group(file.create_group(name), name, groups[name], contents, stream)
        finally:
            stream.complain()


def _write_group(group: Any, title: str, variables: Any, contents: Contents, stream: Any) -> None:
    import h5py

    group.attrs.update(contents.group_attrs.get(title, {}))
    for name, (dims, values, attrs) in variables.items():
        for dim, length in zip(dims, values.shape, strict=True):
            if dim not in group.dimensions:
                group.dimensions[dim] = length
        text, flag = values.dtype.kind == "U", values.dtype.kind == "b"
        dtype = h5py.string_dtype() if text else np.int8 if flag else values.dtype
        if isinstance(values, Stored):
            chunks = _chunks(values.shape, rows_at_once(contents.record.store.kinds[title]))
            created = group.create_variable(name, tuple(dims), dtype, chunks=chunks)
        else:
            created = group.create_variable(name, tuple(dims), dtype, data=values.astype(dtype))
        created.attrs.update(attrs | ({"dtype": "bool"} if flag else {}))  # as xarray marks them
    for chain, draws, rows in contents.rows(title) if title in TRACKS else ():
        stops.check()
        stream.complain()
        for name in tracks.names(rows.dtype):
            target = group.variables[name]
            target[chain, draws] = np.ascontiguousarray(rows[name], target.dtype)


def _chunks(shape: tuple[int, ...], most_draws: int) -> tuple[int, ...] | None:
    """Tiles that serve both whole draws and whole series. A small variable needs none."""
    _, draws, *rest = shape
    if not rest or math.prod(rest) <= 128 or math.prod(shape) < 64 * _CHUNK_VALUES:
        return None
    height = min(128, most_draws, draws)
    width = max(1, _CHUNK_VALUES // (height * math.prod(rest[1:])))
    return (1, height, -(-rest[0] // -(-rest[0] // width)), *rest[1:])


class _Patient(io.FileIO):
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


def read_finished(folder: Folder) -> Record:
    """The record inside a finished result. `restock` gives it its draws."""
    import h5py

    try:
        file = h5py.File(folder.result, "r")
    except OSError:
        raise InputError(
            f"{folder.out} is damaged, or is not a result of splitmc, so it cannot be resumed. "
            "Name another file, or replace it with --force."
        ) from None
    with file, readable_checkpoint(folder.out):
        if "checkpoint/state" in file:
            state = io.BytesIO(file["checkpoint/state"][()].tobytes())
            record = from_tree(unpack(state), folder, folder.out)
            # The draws by which a time limit left a chain ahead are not in the file.
            record.chains = [chain._replace(draws=record.draws) for chain in record.chains]
            return record
        if "splitmc_format" in file.attrs and not np.all(file.attrs.get("complete", 1)):
            raise InputError(
                f"{folder.out} is unfinished, and the folder {folder.path.name} that belongs "
                "beside it is missing. Bring that along, or start afresh with --force."
            )
    raise InputError(
        f"{folder.out} holds no checkpoint of splitmc, so it cannot be resumed. Name the file "
        "that splitmc wrote, or replace this one with --force."
    )


def restock(record: Record, folder: Folder) -> None:
    """Copy the draws of a finished result back into the store, so that the run can go on."""
    import h5py

    store = Store(len(record.chains), folder.path)
    with h5py.File(folder.result, "r") as file:
        for track, kind in record.store.kinds.items():
            draws, step = np.arange(0, record.draws, record.stride(track)), rows_at_once(kind)
            for chain in range(len(record.chains)):
                for start in range(0, len(draws), step):
                    part = slice(start, start + step)
                    rows = np.empty(len(draws[part]), kind)
                    with readable_checkpoint(folder.out):
                        rows["draw"] = draws[part]
                        for name in tracks.names(kind):
                            rows[name] = file[track][name][chain, part]
                    store.append(chain, {track: rows})
    record.store = store

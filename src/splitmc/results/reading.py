"""The one reader of results: of files, of an InferenceData and of a DataTree."""

import json
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from functools import cached_property, wraps
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from splitmc._types import Array
from splitmc.errors import InputError
from splitmc.results.format import check_format

T = TypeVar("T")

BLOCK_VALUES = 6_000_000
"""The most values read at once, so that memory does not grow with the posterior."""


class Result:
    """The groups and attributes of a run. Arrays stay on disk until they are asked for."""

    def __init__(
        self, groups: Mapping[str, xr.Dataset], attrs: Mapping[Any, Any], path: Path | None = None
    ) -> None:
        self.groups, self.path = groups, path
        self.name = str(path) if path else "The run"
        self.memory: dict[tuple[Any, ...], Any] = {}
        self.own = "splitmc_format" in attrs
        # Another program's attributes may share our names without sharing their meaning.
        self.attrs = dict(attrs) if self.own else {}
        if self.own:
            check_format(attrs["splitmc_format"], self.name)
        self.model = str(self.attrs.get("model", ""))
        self.draw_kind = str(self.attrs.get("draw_kind", "mcmc"))
        self.thin = int(self.attrs.get("thin", 1))
        self.complete = bool(self.attrs.get("complete", 1))
        posterior = groups.get("posterior", xr.Dataset())
        self.fields = {
            str(name): field
            for name, field in posterior.data_vars.items()
            if {"chain", "draw"} <= set(field.dims) and field.dtype.kind in "fiub" and field.size
        }
        if self.complete and not self.fields:
            raise InputError(
                f"{self.name} holds no posterior draws. Give a result of splitmc, or an ArviZ file "
                "whose posterior group has numbers along the dimensions chain and draw."
            )
        self.chains = posterior.sizes.get("chain", 0)
        self.draws = posterior.sizes.get("draw", 0) if self.fields else 0
        self.unknowns = sum(map(self.size, self.fields))

    @cached_property
    def seconds(self) -> float | None:
        """The time that sampling took, which other samplers record as `sampling_time`."""
        holder = self.attrs if self.own else self.groups["posterior"].attrs
        value = holder.get("seconds" if self.own else "sampling_time")
        return float(value) if isinstance(value, int | float | np.number) and value >= 0 else None

    def decoded(self, attribute: str) -> Any:
        """A root attribute that is stored as JSON text, or an empty mapping."""
        try:
            return json.loads(self.attrs.get(attribute, "{}"))
        except (TypeError, ValueError):
            raise InputError(
                f"{self.name} is damaged: its attribute {attribute!r} is not JSON. Run it again."
            ) from None

    def has(self, group: str, name: str) -> bool:
        return group in self.groups and name in self.groups[group].variables

    def variable(self, group: str, name: str) -> xr.DataArray:
        if not self.has(group, name):
            raise InputError(f"{self.name} has no {name!r} in its group {group!r}.")
        return self.groups[group][name]

    def values(self, group: str, name: str) -> np.ndarray:
        """A variable outside `posterior`. It is read once, so callers leave it unchanged."""
        if (group, name) not in self.memory:
            self.memory[group, name] = self.read(self.variable(group, name))
        return self.memory[group, name]

    def constant(self, name: str) -> np.ndarray:
        return self.values("constant_data", name)

    def field(self, name: str) -> xr.DataArray:
        if not self.fields:
            raise InputError(f"{self.name} has no draws yet. Finish it with splitmc resume.")
        if name not in self.fields:
            known = ", ".join(self.fields)
            raise InputError(f"{self.name} has no posterior variable {name!r}, only: {known}.")
        return self.fields[name]

    @property
    def main(self) -> str:
        """The field that the run is about."""
        usual = [name for name in ("x", "theta") if name in self.fields]
        arrays = [name for name in self.fields if self.own and self.shape(name)]
        return next(iter(usual or arrays or self.fields), "x")

    def dims(self, name: str) -> list[str]:
        """The dimensions of one draw of a field."""
        return [str(dim) for dim in self.field(name).dims if dim not in ("chain", "draw")]

    def shape(self, name: str) -> tuple[int, ...]:
        return tuple(self.field(name).sizes[dim] for dim in self.dims(name))

    def size(self, name: str) -> int:
        return math.prod(self.shape(name))

    def unit(self, name: str) -> str:
        return str(self.field(name).attrs.get("units", ""))

    def labels(self, name: str, axis: int = 0) -> list[str]:
        """The labels along one dimension of a field."""
        values = self.field(name)[self.dims(name)[axis]].values
        return [v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in values]

    def label(self, name: str, index: int) -> str:
        """The name of one unknown, given by its flat index, as in `theta[S_calcarine-lh]`."""
        position = np.unravel_index(index, self.shape(name))
        parts = [self.labels(name, axis)[i] for axis, i in enumerate(position)]
        return f"{name}[{', '.join(parts)}]" if parts else name

    def select(self, name: str, where: Mapping[str, Any]) -> Array:
        """Part of a field, with whatever is left of chain and draw in front."""
        part = self.field(name).variable.isel(where)
        front = [part.dims.index(dim) for dim in ("chain", "draw") if dim in part.dims]
        values = np.moveaxis(self.read(part), front, range(len(front)))
        return values.astype(np.float64, copy=False)

    def series(self, name: str, index: int) -> Array:
        """One unknown, as (chain, draw)."""
        size = self.size(name)
        if not 0 <= index < size:
            raise InputError(f"index must lie between 0 and {size - 1} for {name}, not {index}.")
        position = np.unravel_index(index, self.shape(name))
        return self.select(name, dict(zip(self.dims(name), position, strict=True)))

    def unknown_blocks(self, name: str) -> Iterator[Array]:
        """All draws of a few unknowns at a time, in flat order, as (chain, draw, unknown)."""
        dims, shape = self.dims(name), self.shape(name)
        step = max(1, BLOCK_VALUES // (self.chains * self.draws * math.prod(shape[1:])))
        for start in range(0, shape[0] if dims else 1, step):
            where = {dims[0]: slice(start, start + step)} if dims else {}
            yield self.select(name, where).reshape(self.chains, self.draws, -1)

    def draw_blocks(self, name: str) -> Iterator[tuple[int, slice, Array]]:
        """A few whole draws at a time: their chain, their slice, and (draw, unknown)."""
        size = self.size(name)
        step = max(1, BLOCK_VALUES // size)
        for chain in range(self.chains):
            for start in range(0, self.draws, step):
                draws = slice(start, start + step)
                block = self.select(name, {"chain": chain, "draw": draws})
                yield chain, draws, block.reshape(-1, size)

    def load(self) -> None:
        """Bring all arrays into memory."""
        for group in self.groups.values():
            for name in group.variables.keys() - group.indexes.keys():
                group.variables[name].data = self.read(group.variables[name])

    def close(self) -> None:
        for group in self.groups.values():
            group.close()

    def read(self, array: xr.DataArray | xr.Variable) -> np.ndarray:
        try:
            return np.asarray(array.values)
        except OSError as error:
            raise InputError(
                f"{self.name} is damaged ({error}). Copy it afresh, or run it again."
            ) from None


def remembered(function: Callable[..., T]) -> Callable[..., T]:
    """Compute `function(result, *args)` once for each open result."""

    @wraps(function)
    def recall(result: Result, *args: Any) -> T:
        key = (function, *args)
        if key not in result.memory:
            result.memory[key] = function(result, *args)
        return result.memory[key]

    return recall


def of_object(run: Any) -> Result:
    """What `sample` or `load` returns, or any such object of ArviZ."""
    if isinstance(run, Result):
        return run
    if isinstance(run, xr.DataTree):
        return Result({name: node.to_dataset() for name, node in run.children.items()}, run.attrs)
    if callable(getattr(run, "groups", None)):
        return Result({name: run[name] for name in run.groups()}, run.attrs)
    raise InputError(
        f"run must be what sample or load returns, or a file's path, not {type(run).__name__}."
    )


def of_file(file: Any, path: Path, cache: bool = False) -> Result:
    """Open a netCDF file, which the user knows as `path`. The caller closes it."""
    try:
        groups = xr.open_groups(
            file,
            engine="h5netcdf",
            cache=cache,
            decode_times=False,
            decode_timedelta=False,
            phony_dims="access",
            # Under its usual lock, xarray hands out any handle that is open for this path, even
            # one of a file that has been replaced since. h5py has a lock of its own.
            lock=False,
        )
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        cause = "is cut short" if "truncated" in str(error) else "cannot be read as netCDF-4"
        raise InputError(
            f"{path} {cause}. Give the whole RUN.nc of a run, or an ArviZ netCDF file."
        ) from error
    with ExitStack() as unless_read:
        for group in groups.values():
            unless_read.callback(group.close)
        named = {name.strip("/"): group for name, group in groups.items()}
        result = Result(named, groups["/"].attrs, path)
        unless_read.pop_all()
    return result

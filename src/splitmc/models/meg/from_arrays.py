"""Plain arrays, and Brainstorm's files, whose variables have names of their own.

A source is an array, a mapping of variables, or a file that the shared layer reads.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from splitmc._types import Array
from splitmc.errors import InputError
from splitmc.files.arrays import dense_numbers, load
from splitmc.files.limits import shape_text
from splitmc.files.matlab_objects import MatlabObject
from splitmc.files.paths import PathLike, existing_file, split_source
from splitmc.files.variables import READERS, choose_variable, read_variables
from splitmc.models.meg.inputs import Channels, Conditions, Covariance, LeadField, Response
from splitmc.models.meg.lattice import lattice_of
from splitmc.models.meg.mesh import CortexMesh, mesh_of_sources
from splitmc.problems.validation import own_shape

_GAIN = ("lead_field", "leadfield", "Gain", "gain", "forward", "L", "G", "A")
_DATA = ("data", "F", "evoked", "b", "B")
_COV = ("cov", "noise_cov", "NoiseCov", "covariance", "C")
_VOLTS_TO_TESLAS = 300  # An electrode's gain is at least so many times that of any MEG sensor.


class Variables:
    """One main array, and the optional variables beside it."""

    def __init__(self, source: Any, role: str) -> None:
        self.source, self.role, self.where = source, role, describe(source, role)
        self.file: Any = role
        self.variable: str | None = None
        self.named: dict[str, Any] | None = None
        if isinstance(source, Mapping):
            self.named = {key: _as_array(value, self.where) for key, value in source.items()}
        elif isinstance(source, PathLike):
            name, self.variable = split_source(source)
            self.file = existing_file(name, role)
            if Path(name).suffix.lower() in READERS:
                self.named = read_variables(self.file)

    def main(self, prefer: Sequence[str]) -> Any:
        """The main array, unchecked."""
        if self.named is not None:
            return choose_variable(self.named, self.variable, prefer, self.file, self.role)
        if isinstance(self.source, PathLike):
            return load(self.source, self.role)
        return _as_array(self.source, self.where)

    def matrix(self, prefer: Sequence[str]) -> Array:
        """The main array. NaN is left for later, since it may stand in an unused channel."""
        return dense_numbers(self.main(prefer), self.where, missing=True)

    def get(self, *names: str) -> Any:
        """The first of these variables that is there and not empty. Objects come last."""
        values = [(self.named or {}).get(name) for name in names]
        values.sort(key=lambda value: isinstance(value, MatlabObject))
        return next((v for v in values if v is not None and (np.isscalar(v) or _filled(v))), None)

    def numbers(self, *names: str, shape: tuple[int, ...]) -> Array | None:
        """An optional variable, of this shape or its transpose."""
        if (value := self.get(*names)) is None:
            return None
        array = dense_numbers(np.ma.asarray(value), f"{names[0]} in {self.where}")
        for way in (array, array.T):
            if np.squeeze(way).shape == tuple(side for side in shape if side != 1):
                return way.reshape(shape)
        raise InputError(
            f"{names[0]} in {self.where} is {shape_text(array.shape)}, where "
            f"{shape_text(shape)} is needed. Save the two from the same model."
        )

    def channels(self, count: int) -> Channels:
        names = self.get("channels", "ch_names")
        if names is not None:
            names = [str(name) for name in np.ravel(names)]
            if len(names) != count or len(set(names)) != count:
                raise InputError(
                    f"{self.where} has {count} rows and {len(set(names))} different names in "
                    "channels. Give one name for each row."
                )
        flags = self.numbers("ChannelFlag", shape=(count,))
        return Channels(self.where, np.full(count, True) if flags is None else flags > 0, names)


def describe(source: Any, role: str) -> str:
    """A source as messages name it."""
    return f"{source} ({role})" if isinstance(source, PathLike) else role


def _filled(value: Any) -> bool:
    return bool(len(value) if isinstance(value, list | dict) else np.size(value))


def _as_array(value: Any, where: str) -> Any:
    try:
        return value if scipy.sparse.issparse(value) else np.asanyarray(value)
    except ValueError:
        raise InputError(f"{where} must hold arrays, not lists of unequal length.") from None


def lead_field(source: Any, sources: int | None, corrected: bool = True) -> LeadField:
    """(channel, source), (channel, source, 3), or x, y and z of each source in three columns.

    `sources` is their number according to the parcels, which tells these forms apart. Without
    it, the positions or the normals do.
    """
    stored = Variables(source, "forward")
    gain, brainstorm = stored.matrix(_GAIN), stored.get("GridLoc") is not None
    if brainstorm:
        sources = np.size(stored.get("GridLoc")) // 3
    counted = "it has positions or normals" if brainstorm or sources is None else "the parcels are"
    if sources is None and (beside := stored.get("positions", "normals", "GridOrient")) is not None:
        sources = np.size(beside) // 3
    if gain.ndim == 2 and sources:
        fits = (sources, 3 * sources)
        gain = gain.T if gain.shape[1] not in fits and len(gain) in fits else gain
        if gain.shape[1] not in fits:
            raise InputError(
                f"{stored.where} is {shape_text(gain.shape)}, but {counted} for {sources:,} "
                "sources. A lead field has one column for each source, or three."
            )
        gain = gain.reshape(len(gain), sources, -1)
    gain = gain[:, :, None] if gain.ndim == 2 else gain
    if gain.ndim != 3 or gain.shape[2] not in (1, 3):
        raise InputError(
            f"{stored.where} is {shape_text(gain.shape)}. A lead field is channels x sources, or "
            "channels x sources x 3."
        )
    shape = (gain.shape[1], 3)
    positions = stored.numbers("positions", "GridLoc", shape=shape)
    if brainstorm and positions is not None:
        positions = from_brainstorm_axes(positions)
    channels = stored.channels(len(gain))
    modelled = ~np.isnan(gain).all(axis=(1, 2))
    sensors = stored.numbers("sensor_positions", shape=(len(gain), 3))
    normals = stored.numbers("normals", "GridOrient", shape=shape)
    if brainstorm and corrected:
        channels = _with_methods(channels, stored, gain)
        if gain.shape[2] == 3:
            gain = from_brainstorm_axes(gain)
            normals = None if normals is None else from_brainstorm_axes(normals)
    mesh = grid = None
    if positions is not None:
        mesh = triangulated(stored, "triangles", positions)
        mixed = stored.get("HeadModelType") == "mixed"
        among = np.flatnonzero(~np.any(normals, axis=1)) if mixed and normals is not None else None
        grid = None if mesh else lattice_of(positions, among)
    return LeadField(
        replace(channels, good=channels.good & modelled, positions=sensors),
        gain,
        normals=normals,
        positions=positions,
        volume=stored.get("HeadModelType") in ("volume", "mixed"),
        unit="A m" if brainstorm else "",
        mesh=mesh,
        grid=grid,
    )


def _with_methods(channels: Channels, stored: Variables, gain: Array) -> Channels:
    """The sensor types, as far as Brainstorm's head model tells them by the methods it names."""
    methods = {kind: stored.get(f"{kind}Method") for kind in ("MEG", "EEG", "SEEG", "ECOG")}
    types = [kind for kind, method in methods.items() if isinstance(method, str) and method.strip()]
    if len(types) < 2:
        return replace(channels, kinds=[kind.lower() for kind in types] * len(gain) or None)
    sizes = np.abs(gain).mean(axis=(1, 2))
    levels = np.sort(sizes[sizes > 0])
    gaps = np.flatnonzero(levels[1:] > _VOLTS_TO_TESLAS * levels[:-1])
    if len(types) > 2 or types[0] != "MEG" or not len(gaps):
        return replace(channels, untold=" and ".join(types))
    electric = sizes > levels[gaps[-1]]
    return replace(channels, kinds=np.where(electric, types[1].lower(), "meg").tolist())


def from_brainstorm_axes(vectors: Array) -> Array:
    """Along the last axis. Brainstorm's x is front, and its y is left."""
    return vectors[..., [1, 0, 2]] * [-1, 1, 1]


def triangulated(stored: Variables, name: str, points: Array) -> CortexMesh | None:
    """The surface that an optional variable of triangles, counted from 0 or 1, makes of points."""
    if (value := stored.get(name)) is None:
        return None
    corners = stored.numbers(name, shape=(max(np.size(value) // 3, 1), 3))
    assert corners is not None
    fitting = [
        (corners - first).astype(np.intp)
        for first in (0, 1)
        if corners.min() >= first and corners.max() < len(points) + first
    ]
    if not fitting or np.any(corners % 1):
        raise InputError(
            f"{name} in {stored.where} runs from {corners.min():g} to {corners.max():g}, for "
            f"{len(points):,} points. Give the numbers of each triangle's corners, from 0 or 1."
        )
    # Where the first and the last point are in no triangle, the wrong count gives longer edges.
    return mesh_of_sources(points, min(fitting, key=lambda at: np.ptp(points[at], axis=1).sum()))


def recording(source: Any, rows: int, channel_file: Any = None) -> Conditions:
    """One condition, as (channel, time). `rows` is the lead field's number of channels."""
    stored = Variables(source, "evoked")
    data = stored.matrix(_DATA)
    if data.ndim > 2:
        raise InputError(
            f"{stored.where} is {shape_text(data.shape)}. Average the trials, and give channels x "
            "times."
        )
    data = data.reshape(data.shape[0] if data.ndim else 1, -1)
    if len(data) != rows and (data.shape[1] == rows or len(data) == 1):
        data = data.T
    count, notes = data.shape[1], []
    times = stored.numbers("times", "Time", "time", shape=(count,))
    if times is None:
        times = np.arange(count, dtype=np.float64)
        if count > 1:
            notes.append(f"{stored.where} has no times, so its columns count as 0, 1, 2, … s.")
    if np.any(np.diff(times) <= 0):
        raise InputError(f"The times in {stored.where} do not rise. Put the samples in order.")
    trials = stored.numbers("trials", "nave", "Leff", "nAvg", shape=())
    sensors = stored.numbers("sensor_positions", shape=(len(data), 3))
    channels = replace(stored.channels(len(data)), positions=sensors)
    if channel_file is not None:
        channels = _with_channel_file(channels, Variables(channel_file, "channels"))
    response = Response(
        channels, data, times, 1 if trials is None else float(trials), notes=tuple(notes)
    )
    comment = (stored.named or {}).get("Comment")
    return Conditions(stored.where, {comment if isinstance(comment, str) else "": lambda: response})


def _with_channel_file(channels: Channels, stored: Variables) -> Channels:
    """Brainstorm's channel file gives the sensor types, and the SSP projectors in use."""
    records, count = as_records(stored.get("Channel")), len(channels.good)
    if len(records) != count:
        raise InputError(
            f"{stored.where} describes {len(records)} channels, but {channels.where} has {count}. "
            "Give the Brainstorm channel file of this recording."
        )
    patterns: list[np.ndarray] = [np.empty((count, 0))]
    for projector in as_records(stored.get("Projector")):
        if not np.any(projector.get("Status")):
            continue
        mask = np.ravel(projector.get("CompMask", [])) != 0
        if mask.size and not mask.any():
            continue
        components = dense_numbers(projector.get("Components"), f"Projector in {stored.where}")
        if len(components) != count or components.shape[1:] != (mask.size or count,):
            raise InputError(f"{stored.where} has a projector of the wrong size. Save it again.")
        if not mask.size:  # A whole matrix: whatever it changes is projected out.
            left, changes, _ = np.linalg.svd(np.eye(count) - components)
            patterns.append(left[:, changes > 1e-6])
        elif "ICA" in f"{projector.get('Method')} {projector.get('SingVal')}".upper():
            patterns.append(np.linalg.pinv(components.T)[:, mask])
        else:
            patterns.append(components[:, mask])
    kinds = [str(record.get("Type")).lower() for record in records]
    good = channels.good & (np.array(kinds) != "meg ref")
    names = [record.get("Name") for record in records]
    return replace(
        channels,
        good=good,
        kinds=kinds,
        projections=np.hstack(patterns),
        positions=from_brainstorm_axes(np.array([_place(one.get("Loc")) for one in records])),
        shown_names=list(map(str, names)) if all(isinstance(n, str) for n in names) else None,
    )


def _place(points: Any) -> Array:
    """A sensor's centre. The columns after the fourth are those of a gradiometer's outer coil."""
    points = np.asarray(points)
    if points.dtype.kind not in "fiu" or not points.any() or points.size % 3:
        return np.full(3, np.nan)
    return points.reshape(3, -1)[:, :4].mean(axis=1)


def as_records(value: Any) -> list[dict[str, Any]]:
    """A MATLAB struct array, which is read as a dict where it has one element."""
    return [one for one in (value if isinstance(value, list) else [value]) if isinstance(one, dict)]


def covariance(source: Any) -> Covariance:
    """A matrix, or a vector of variances."""
    stored = Variables(source, "cov")
    matrix = stored.matrix(_COV)
    if len(own_shape(matrix.shape)) == 1:
        matrix = np.diag(matrix.ravel())
    if matrix.ndim != 2 or len(matrix) != matrix.shape[1]:
        raise InputError(
            f"{stored.where} is {shape_text(matrix.shape)}. A covariance is channels x channels, "
            "or one variance for each channel."
        )
    return Covariance(stored.channels(len(matrix)), matrix)

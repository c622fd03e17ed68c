"""MATLAB files: versions 4 to 7 through SciPy, and 7.3, which is HDF5, through h5py."""

import warnings
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.sparse
from scipy.io import matlab

from splitmc.errors import InputError
from splitmc.files import limits
from splitmc.files.matlab_objects import MatlabObject
from splitmc.files.paths import reading


def read_matlab(path: Path, only: str | None) -> dict[str, Any]:
    """Return all variables, or `only` one of them if the file has it."""
    with path.open("rb") as stream:
        head = stream.read(520)
    if head.startswith(b"# Created by Octave"):
        raise InputError(f"{path} is in Octave's text format. Save it with: save -v7 FILE.mat")
    with reading(path, "a MATLAB file"):
        if b"\x89HDF" in (head[:4], head[512:516]):
            return _read_hdf5(path, only)
        if 0 not in head[:4] and head[126:128] not in (b"IM", b"MI"):
            raise InputError(
                f"{path} is not a MATLAB file, or is truncated. If it is a table of text, give it "
                "the suffix .txt; if not, save or copy it again."
            )
        with path.open("rb") as stream, warnings.catch_warnings(action="ignore"):
            return _read_classic(stream, path, only)


def _read_classic(stream: IO[bytes], path: Path, only: str | None) -> dict[str, Any]:
    try:
        listed = matlab.whosmat(stream)
    except TypeError:  # An object has no shape. So each variable is taken by itself.
        parts = matlab.varmats_from_mat(stream)
        if len(parts) == 1:
            value = matlab.loadmat(stream)[title := parts[0][0]]
            name = value[0]["s0"].decode() if "s0" in value.dtype.names else title  # SciPy < 1.18
            return {name: _from_classic(value, f"{path}:{name}")}
        parts = [entry for entry in parts if entry[0] == only] or parts
        return {k: v for _, part in parts for k, v in _read_classic(part, path, only).items()}
    listed = [entry for entry in listed if entry[0] == only] or listed
    for name, shape, kind in listed:
        (limits.check_sparse if kind == "sparse" else limits.check_dense)(shape, f"{path}:{name}")
    handles = [name for name, _, kind in listed if kind == "function"]
    names = [name for name, _, _ in listed if not (name.startswith("__") or name in handles)]
    loaded = matlab.loadmat(stream, variable_names=names)
    variables = {name: _from_classic(loaded[name], f"{path}:{name}") for name in names}
    return variables | {name: MatlabObject("function_handle", f"{path}:{name}") for name in handles}


def _from_classic(value: Any, where: str) -> Any:
    if scipy.sparse.issparse(value):
        return scipy.sparse.csc_array(value)
    if isinstance(value, matlab.MatlabOpaque):
        kind = value[0]["s2" if "s2" in (value.dtype.names or ()) else "_Class"]
        return MatlabObject(_decoded(kind), where)
    if isinstance(value, matlab.MatlabFunction | matlab.MatlabObject):
        return MatlabObject(getattr(value, "classname", "function_handle"), where)
    if type(value) is not np.ndarray:  # a struct without fields
        return None
    if value.dtype.names:
        records = [
            {name: _from_classic(record[name], f"{where}.{name}") for name in value.dtype.names}
            for record in value.ravel(order="F")
        ]
        return records[0] if len(records) == 1 else records
    if value.dtype.kind == "O":
        cells = enumerate(value.ravel(order="F"), start=1)
        return [_from_classic(item, f"{where}{{{k}}}") for k, item in cells]
    if value.dtype.kind == "U":
        return _text([str(row) for row in value.ravel()])
    return value


def _text(rows: list[str]) -> str | list[str]:
    """A character matrix is a list of its rows, without their padding."""
    return [row.rstrip() for row in rows] if len(rows) > 1 else "".join(rows)


def _read_hdf5(path: Path, only: str | None) -> dict[str, Any]:
    import h5py

    with h5py.File(path, "r") as file:
        names = [name for name in file if not name.startswith("#")]
        names = [name for name in names if name == only] or names
        return {name: _from_hdf5(file[name], f"{path}:{name}") for name in names}


def _from_hdf5(node: Any, where: str) -> Any:
    """Convert one HDF5 group or data set. MATLAB stores arrays with their axes reversed."""
    import h5py

    kind = _matlab_class(node)
    coded = "MATLAB_object_decode" in node.attrs and kind not in ("char", "logical")
    if coded or kind == "function_handle":
        return MatlabObject(kind, where)
    if isinstance(node, h5py.Group):
        return _from_group(node, where)
    if node.attrs.get("MATLAB_empty", 0):
        return {"char": "", "cell": [], "struct": []}.get(kind, np.empty((0, 0)))
    value = _stored(node, where)
    if h5py.check_ref_dtype(node.dtype):
        return [
            _from_hdf5(node.file[reference], f"{where}{{{k}}}" if kind else where)
            for k, reference in enumerate(value.ravel(), start=1)
        ]
    if kind == "char":
        rows = np.atleast_2d(value.T).astype("<u2")
        return _text([row.tobytes().decode("utf-16-le", errors="replace") for row in rows])
    return value.T


def _from_group(group: Any, where: str) -> Any:
    if "MATLAB_sparse" in group.attrs:
        shape = (int(group.attrs["MATLAB_sparse"]), group["jc"].size - 1)
        limits.check_sparse(shape, where)
        if "data" not in group:
            return scipy.sparse.csc_array(shape)
        data, rows, starts = (_stored(group[key], where).ravel() for key in ("data", "ir", "jc"))
        return scipy.sparse.csc_array((data, rows.astype(np.int64), starts.astype(np.int64)), shape)
    fields = {name: _from_hdf5(member, f"{where}.{name}") for name, member in group.items()}
    # The fields of a struct array are lists of references with no class of their own.
    if fields and all(
        isinstance(fields[name], list) and not _matlab_class(group[name]) for name in fields
    ):
        return [dict(zip(fields, row, strict=True)) for row in zip(*fields.values(), strict=True)]
    return fields


def _stored(dataset: Any, where: str) -> Any:
    limits.check_dense(dataset.shape[::-1], where)
    value = np.asarray(dataset[()])
    return value["real"] + 1j * value["imag"] if value.dtype.names == ("real", "imag") else value


def _matlab_class(node: Any) -> str:
    return _decoded(node.attrs.get("MATLAB_class", ""))


def _decoded(kind: Any) -> str:
    return kind.decode() if isinstance(kind, bytes) else str(kind)

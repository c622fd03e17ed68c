"""MATLAB files: versions 4 to 7 through SciPy, and 7.3, which is HDF5, through h5py."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

from splitmc.errors import InputError
from splitmc.files import limits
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
        return _read_classic(path, only)


def _read_classic(path: Path, only: str | None) -> dict[str, Any]:
    listed = scipy.io.whosmat(path, appendmat=False)
    listed = [entry for entry in listed if entry[0] == only] or listed
    for name, shape, kind in listed:
        (limits.check_sparse if kind == "sparse" else limits.check_dense)(shape, f"{path}:{name}")
    names = [name for name, _, _ in listed if not name.startswith("__")]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        loaded = scipy.io.loadmat(path, appendmat=False, variable_names=names)
    return {name: _from_classic(loaded[name]) for name in names}


def _from_classic(value: Any) -> Any:
    if scipy.sparse.issparse(value):
        return scipy.sparse.csc_array(value)
    if type(value) is not np.ndarray:  # a function handle or an object
        return None
    if value.dtype.names:
        records = [
            {name: _from_classic(record[name]) for name in value.dtype.names}
            for record in value.ravel(order="F")
        ]
        return records[0] if len(records) == 1 else records
    if value.dtype.kind == "O":
        return [_from_classic(item) for item in value.ravel(order="F")]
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
        return {name: _from_hdf5(file[name], path) for name in names}


def _from_hdf5(node: Any, path: Path) -> Any:
    """Convert one HDF5 group or data set. MATLAB stores arrays with their axes reversed."""
    import h5py

    if isinstance(node, h5py.Group):
        return _from_group(node, path)
    kind = _matlab_class(node)
    if node.attrs.get("MATLAB_empty", 0):
        return {"char": "", "cell": [], "struct": []}.get(kind, np.empty((0, 0)))
    if "MATLAB_object_decode" in node.attrs and kind not in ("char", "logical"):
        return None
    value = _stored(node, path)
    if h5py.check_ref_dtype(node.dtype):
        return [_from_hdf5(node.file[reference], path) for reference in value.ravel()]
    if kind == "char":
        rows = np.atleast_2d(value.T).astype("<u2")
        return _text([row.tobytes().decode("utf-16-le", errors="replace") for row in rows])
    return value.T


def _from_group(group: Any, path: Path) -> Any:
    if "MATLAB_sparse" in group.attrs:
        shape = (int(group.attrs["MATLAB_sparse"]), group["jc"].size - 1)
        limits.check_sparse(shape, path)
        if "data" not in group:
            return scipy.sparse.csc_array(shape)
        data, rows, starts = (_stored(group[key], path).ravel() for key in ("data", "ir", "jc"))
        return scipy.sparse.csc_array((data, rows.astype(np.int64), starts.astype(np.int64)), shape)
    fields = {name: _from_hdf5(member, path) for name, member in group.items()}
    # The fields of a struct array are lists of references with no class of their own.
    if fields and all(
        isinstance(fields[name], list) and not _matlab_class(group[name]) for name in fields
    ):
        return [dict(zip(fields, row, strict=True)) for row in zip(*fields.values(), strict=True)]
    return fields


def _stored(dataset: Any, path: Path) -> Any:
    limits.check_dense(dataset.shape[::-1], f"{path}:{dataset.name.lstrip('/')}")
    value = np.asarray(dataset[()])
    return value["real"] + 1j * value["imag"] if value.dtype.names == ("real", "imag") else value


def _matlab_class(node: Any) -> str:
    kind = node.attrs.get("MATLAB_class", "")
    return kind.decode() if isinstance(kind, bytes) else str(kind)

"""MATLAB files: version 4 through SciPy, 5 to 7 in `matlab_v5`, and 7.3, which is HDF5, here."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

from splitmc.errors import InputError
from splitmc.files import limits
from splitmc.files.matlab_v5 import read_v5
from splitmc.files.matlab_values import MatlabObject, text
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
        if 0 in head[:4]:
            return _read_v4(path, only)
        if head[126:128] not in (b"IM", b"MI"):
            raise InputError(
                f"{path} is not a MATLAB file, or is truncated. If it is a table of text, give it "
                "the suffix .txt; if not, save or copy it again."
            )
        if head[124:128] in (b"\0\2IM", b"\2\0MI"):
            raise ValueError("version 7.3 without its HDF5 part")
        return read_v5(path, only)


def _read_v4(path: Path, only: str | None) -> dict[str, Any]:
    listed = scipy.io.whosmat(path, appendmat=False)
    listed = [entry for entry in listed if entry[0] == only] or listed
    for name, shape, kind in listed:
        (limits.check_sparse if kind == "sparse" else limits.check_dense)(shape, f"{path}:{name}")
    with warnings.catch_warnings(action="ignore"):
        loaded = scipy.io.loadmat(
            path, appendmat=False, chars_as_strings=False, variable_names=[n for n, _, _ in listed]
        )
    convert = {"sparse": scipy.sparse.csc_array, "char": lambda rows: text(rows.view("u4"))}
    return {name: convert.get(kind, np.asarray)(loaded[name]) for name, _, kind in listed}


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
    return (
        text(value.T.reshape(value.shape[-1] if value.ndim > 1 else 1, -1))
        if kind == "char"
        else value.T
    )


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
    kind = node.attrs.get("MATLAB_class", "")
    return kind.decode() if isinstance(kind, bytes) else str(kind)

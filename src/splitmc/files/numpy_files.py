"""NumPy's .npy and .npz files, SciPy's sparse .npz among them. Nothing is ever unpickled."""

import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.sparse

from splitmc.files import limits
from splitmc.files.paths import reading


def read_npy(path: Path) -> Any:
    """Return the array, or None where it holds Python objects."""
    with reading(path, "a NumPy .npy file"), path.open("rb") as stream:
        return _read_member(stream, path)


def read_npz(path: Path, only: str | None) -> dict[str, Any]:
    """Return all arrays, or `only` one of them. A sparse matrix is given the name "matrix"."""
    with reading(path, "a NumPy .npz file"), zipfile.ZipFile(path) as archive:
        names = [name[:-4] for name in archive.namelist() if name.endswith(".npy")]
        is_sparse = {"format", "shape", "data"} <= set(names)
        variables = {}
        for name in [only] if only in names and not is_sparse else names:
            with archive.open(f"{name}.npy") as stream:
                value = _read_member(stream, f"{path}:{name}")
            is_text = value is not None and value.dtype.kind in "SU"
            variables[name] = value.astype(str).tolist() if is_text else value
        if is_sparse:
            limits.check_sparse(variables["shape"].tolist(), path)
            variables.clear()
            return {"matrix": scipy.sparse.load_npz(path)}
        return variables


def _read_member(stream: IO[bytes], where: object) -> Any:
    npy = np.lib.format
    old = npy.read_magic(stream) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(stream)
    if dtype.hasobject:
        return None
    limits.check_dense(shape, where)
    stream.seek(0)
    return npy.read_array(stream, allow_pickle=False)

"""Arrays, matrices and vectors from any supported file, as finite float64 numbers.

A `source` is a path or `FILE:variable`; `what` is its role, for messages; `prefer` lists the
variables to look for in a file that has several.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import scipy.sparse

from splitmc._types import Array
from splitmc.errors import InputError
from splitmc.files import limits
from splitmc.files.limits import shape_text
from splitmc.files.matlab_objects import MatlabObject
from splitmc.files.matrix_market import read_matrix_market
from splitmc.files.numpy_files import read_npy
from splitmc.files.paths import PathLike, existing_file, has_suffix, split_source
from splitmc.files.tables import Table, read_table
from splitmc.files.variables import READERS, choose_variable, read_variables


def read_matrix(source: PathLike, *, what: str, prefer: Sequence[str] = ()) -> Any:
    """Return a two-dimensional array, or a CSR array where the file's matrix is sparse."""
    where = f"{source} ({what})"
    stored = load(source, what, prefer)
    if scipy.sparse.issparse(stored):
        return _sparse_numbers(stored, where)
    matrix = dense_numbers(stored, where)
    if matrix.ndim > 2:
        raise InputError(f"{where} must be a matrix, but it is {shape_text(matrix.shape)}.")
    return np.atleast_2d(matrix)


def read_vector(source: PathLike, *, what: str, prefer: Sequence[str] = ()) -> Array:
    """Return a row or a column as a one-dimensional array."""
    where = f"{source} ({what})"
    shapes = []
    for array in readings(load(source, what, prefer, one_column=True), where):
        shapes.append(array.shape)
        # Only a long count down the first column is surely no data.
        if array.size == max(array.shape, default=1) and (len(shapes) == 1 or len(array) > 4):
            return array.ravel()
    raise InputError(f"{where} must be one row or one column, but it is {shape_text(shapes[0])}.")


def load(
    source: PathLike,
    what: str,
    prefer: Sequence[str] = (),
    *,
    one_column: bool = False,
    real_part: bool = False,
) -> Any:
    """Return what the source holds, unchecked: a Table where it is text."""
    name, variable = split_source(source)
    path = existing_file(name, what)
    if variable is not None or path.suffix.lower() in READERS:
        variables = read_variables(path, variable and variable.partition(".")[0])
        return choose_variable(variables, variable, prefer, path, what)
    if path.suffix.lower() == ".npy":
        return read_npy(path)
    if has_suffix(path, (".mtx", ".mtx.gz")):
        return read_matrix_market(path)
    return read_table(path, one_column=one_column, real_part=real_part)


def readings(stored: Any, where: str, *, missing: bool = False) -> Iterator[Array]:
    """Yield the arrays that `stored` may stand for, best first. Only text has more than one."""
    checked = dense_numbers(stored, where, missing=missing)
    yield from stored.readings(missing=missing) if isinstance(stored, Table) else [checked]


def dense_numbers(stored: Any, where: str, *, missing: bool = False) -> Array:
    """Check a table, an array or a sparse matrix, and return it as a dense float64 array.

    With `missing`, NaN and empty cells are allowed.
    """
    value = stored.values if isinstance(stored, Table) else stored
    if scipy.sparse.issparse(value):
        limits.check_dense(value.shape, where)
        value = _checked_structure(value, where).toarray()
    array = _real(value, where)
    if np.ma.is_masked(value):  # A masked value is one that is missing.
        array = np.where(np.ma.getmaskarray(value), np.nan, array)
    if array.size == 0:
        raise InputError(f"{where} holds an empty array. Save it again.")
    bad = np.isinf(array) if missing else ~np.isfinite(array)
    if bad.any():
        index = np.unravel_index(bad.argmax(), array.shape)
        place = f"entry ({', '.join(str(k + 1) for k in index)}), counted from 1"
        if isinstance(stored, Table):
            place = f"line {stored.lines[index[0]]}, column {index[1] + 1}"
        cause = "an infinite value" if np.isinf(array[index]) else "an empty cell or NaN"
        remedy = (
            "Write NaN for a value that is missing"
            if missing
            else "Every value must be a finite number"
        )
        raise InputError(f"{where} has {cause} at {place}. {remedy}.")
    return array


def _real(value: Any, where: str) -> Array:
    if isinstance(value, MatlabObject):
        value.refuse()
    if value is None:
        raise InputError(
            f"{where} holds Python objects, which are never loaded, since a pickle can "
            "run code. Save a plain array of numbers."
        )
    if not isinstance(value, np.ndarray) or value.dtype.kind not in "biufc":
        raise InputError(f"{where} holds text, cells or records. Save a plain array of numbers.")
    if value.dtype.kind == "c":
        raise InputError(
            f"{where} is complex. Save its real part, or stack the real and imaginary parts as "
            "real numbers."
        )
    return np.asarray(value, dtype=np.float64, order="C")


def _checked_structure(matrix: Any, where: str) -> Any:
    """Refuse indices outside the matrix, which SciPy's compiled code would follow."""
    try:
        if hasattr(matrix, "check_format"):
            matrix.check_format(full_check=True)
    except ValueError as error:
        raise InputError(f"{where} is a damaged sparse matrix ({error}). Save it again.") from None
    return matrix


def _sparse_numbers(stored: Any, where: str) -> Any:
    if stored.ndim != 2 or 0 in stored.shape:
        raise InputError(f"{where} must be a matrix, but it is {shape_text(stored.shape)}.")
    matrix = scipy.sparse.csr_array(_checked_structure(stored, where))
    matrix.data = _real(matrix.data, where)
    if not np.isfinite(matrix.data).all():
        raise InputError(
            f"{where} has NaN or infinite values. Every value must be a finite number."
        )
    return matrix

"""Files that hold named variables: MATLAB's .mat and NumPy's .npz."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import scipy.sparse

from splitmc.errors import InputError
from splitmc.files.limits import shape_text
from splitmc.files.matlab import read_matlab
from splitmc.files.matlab_objects import MatlabObject
from splitmc.files.numpy_files import read_npz
from splitmc.files.paths import PathLike, existing_file, suggestion
from splitmc.stages import stage

READERS = {".mat": read_matlab, ".npz": read_npz}


@stage("reading the input")
def read_variables(path: PathLike, only: str | None = None) -> dict[str, Any]:
    """Return the variables of a .mat or .npz file; `only` one of them, if the file has that one.

    Arrays keep their stored type and shape. Structs are dicts; struct arrays and cells are lists,
    in column order; text is str. Objects are never loaded: Python's are None, and MATLAB's are
    `MatlabObject`s.
    """
    file = existing_file(path, "data file")
    if file.suffix.lower() not in READERS:
        raise InputError(f"{file} has no named variables: only .mat and .npz files do.")
    return READERS[file.suffix.lower()](file, only)


def choose_variable(
    variables: dict[str, Any], name: str | None, prefer: Sequence[str], path: object, what: str
) -> Any:
    """Return the variable `name`, or else the first of `prefer`, or else the only array.

    The field of a struct is named with a dot: `data.voltages`.
    """
    leaves = dict(_leaves(variables))
    arrays = {
        key: value
        for key, value in leaves.items()
        if isinstance(value, np.ndarray) or scipy.sparse.issparse(value)
    }
    objects = {key: value for key, value in leaves.items() if isinstance(value, MatlabObject)}
    choices = ", ".join(
        f"{key} ({shape_text(value.shape)})" for key, value in list(arrays.items())[:20]
    )
    if name is not None:
        if name in leaves:
            return leaves[name]
        for key, value in objects.items():
            if name.startswith(f"{key}."):
                value.refuse()
        raise InputError(
            f"{path} ({what}) has no array named {name!r}.{suggestion(name, arrays)} "
            f"It holds: {choices or 'no arrays'}."
        )
    # Where the usual name is an object's, the array beside it has another role.
    for found in (arrays, objects):
        for key in prefer:
            if key in found:
                return found[key]
    if len(arrays) > 1:
        raise InputError(
            f"{path} ({what}) holds several arrays: {choices}. "
            f"Name one, as in {path}:{next(iter(arrays))}"
        )
    if not leaves:
        raise InputError(f"{path} ({what}) holds no variables. Save it again.")
    return next(iter((arrays or objects or leaves).values()))


def _leaves(variables: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in variables.items():
        if isinstance(value, dict):
            yield from _leaves(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value

"""Results for other programs. The suffix picks the format."""

import re
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from splitmc.diagnostics.verdict import Verdict
from splitmc.errors import InputError
from splitmc.reports.view import Arrays, Deferred, View, one_file
from splitmc.reports.writing import check_target, write_all

_MAT_BYTES = 2**31 - 256  # of one variable, less its header
_COMPRESSED_BYTES = 50_000_000  # Beyond this, a deferred array takes long to shrink by little.


def write_export(view: View, path: Path, force: bool, judge: Callable[[], Verdict]) -> list[Path]:
    """Write the files that `path` stands for. `judge` is slow, so bad input is refused first."""

    def arrays() -> Arrays:
        return view.arrays() | {"converged": judge().converged, "draw_kind": view.result.draw_kind}

    view.result.field(view.result.main)
    if strange := sorted(view.chosen.keys() - view.options):
        raise InputError(f"{view.result.name} is a run that takes no {strange[0]}. Leave it out.")
    known = {
        ".npz": one_file(lambda file: _write_npz(arrays(), file)),
        ".mat": one_file(lambda file: _write_mat(arrays(), file)),
        **view.exporters(),
    }
    suffix = next((s for s in known if path.name.lower().endswith(s)), None)
    if suffix is None:
        raise InputError(
            f"{path} has no suffix that this run can be exported to. Use one of {', '.join(known)}."
        )
    writers = known[suffix](path)
    for target in writers:
        check_target(target, force, view.result.path)
    write_all(writers)
    return list(writers)


def _write_npz(arrays: Arrays, file: Path) -> None:
    with zipfile.ZipFile(file, "w") as archive:
        for key, value in arrays.items():
            archive.compression = zipfile.ZIP_DEFLATED if _compressed(value) else zipfile.ZIP_STORED
            with archive.open(f"{key}.npy", "w", force_zip64=True) as stream:
                np.lib.format.write_array(stream, np.asarray(_made(value)))


def _write_mat(arrays: Arrays, file: Path) -> None:
    from scipy.io import savemat

    variables: Arrays = {}
    for key, value in arrays.items():
        name = re.sub(r"^(?![A-Za-z])", "v", re.sub(r"\W", "_", key, flags=re.ASCII))[:58]
        if name in variables:
            name += f"_{len(variables)}"
        if (size := getattr(value, "nbytes", 0)) > _MAT_BYTES:
            raise InputError(
                f"{key} takes {size / 2**30:.2f} GiB, and a variable in a .mat file holds less "
                "than 2 GiB. Export to .npz."
            )
        names = isinstance(value, np.ndarray) and value.dtype.kind == "U"
        variables[name] = value.astype(object) if names else value
    with file.open("wb") as stream:
        for name, value in variables.items():
            compress = _compressed(value)
            savemat(stream, {name: _made(value)}, do_compression=compress, oned_as="column")


def _made(value: Any) -> Any:
    return value.make() if isinstance(value, Deferred) else value


def _compressed(value: Any) -> bool:
    return not isinstance(value, Deferred) or value.nbytes < _COMPRESSED_BYTES

"""Results for other programs. The suffix picks the format."""

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from splitmc.diagnostics.verdict import Verdict
from splitmc.errors import InputError
from splitmc.reports.view import Arrays, View, one_file
from splitmc.reports.writing import check_target, write_all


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
    with file.open("wb") as stream:
        np.savez_compressed(stream, **arrays)


def _write_mat(arrays: Arrays, file: Path) -> None:
    from scipy.io import savemat

    variables: Arrays = {}
    for key, value in arrays.items():
        name = re.sub(r"^(?![A-Za-z])", "v", re.sub(r"\W", "_", key, flags=re.ASCII))[:58]
        if name in variables:
            name += f"_{len(variables)}"
        names = isinstance(value, np.ndarray) and value.dtype.kind == "U"
        variables[name] = value.astype(object) if names else value
    with file.open("wb") as stream:
        savemat(stream, variables, do_compression=True, oned_as="column")

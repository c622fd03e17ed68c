"""What stands for MATLAB's text and objects, in every version of its files."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from splitmc.errors import InputError

_REMEDIES = {
    "string": "cellstr(x) for names, or double(x) for numbers",
    "categorical": "cellstr(x) for names, or double(x) for numbers",
    "datetime": "seconds(x - x(1))",
    "duration": "seconds(x)",
    "table": "table2array(x)",
    "timetable": "x.Variables",
    "function_handle": "the matrix or the values that it gives",
}


@dataclass(frozen=True)
class MatlabObject:
    """An object, which is never read. It does no harm until it is used as numbers or as text."""

    kind: str
    where: str

    def refuse(self, *_: Any, **__: Any) -> NoReturn:
        noun = self.kind if self.kind in _REMEDIES else f"object of class {self.kind}"
        raise InputError(
            f"{self.where} is a MATLAB {noun}, which cannot be read here. In MATLAB, save in its "
            f"place {_REMEDIES.get(self.kind, 'its numbers as a plain array, such as double(x)')}."
        )

    __array__ = __len__ = __str__ = refuse


def text(codes: Iterable[np.ndarray]) -> str | list[str]:
    """A character matrix is a list of its rows, without their padding."""
    # Beyond U+FFFF, MATLAB has two codes for a character.
    halves = ("".join(map(chr, row.tolist())).encode("utf-16", "surrogatepass") for row in codes)
    rows = [row.decode("utf-16", "replace").rstrip("\0") for row in halves]
    return [row.rstrip() for row in rows] if len(rows) > 1 else "".join(rows)

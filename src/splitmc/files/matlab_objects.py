"""What stands for a MATLAB object, in every version of its files."""

from dataclasses import dataclass
from typing import Any, NoReturn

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

"""The number of unknowns of a model whose prior does not show it."""

import re
from collections.abc import Callable, Iterator
from itertools import chain

import numpy as np

from splitmc._types import Array
from splitmc.errors import InputError

_LARGEST = 20_000
_REMEDY = "Pass size=, or give the prior a vector as its mean."


def guessed_size(attempt: Callable[[Array], object], data_size: int) -> int:
    """The one length of x at which `attempt` does not raise.

    The likely lengths come first: small ones, the data's, and those that the model's own complaints
    name. Only if all of these fail is every length tried.
    """
    taken: dict[int, bool] = {}
    named: list[int] = []
    wrong_shapes: list[str] = []

    def takes(n: int) -> bool:
        if n not in taken:
            try:
                attempt(np.full(n, 0.5))
                taken[n] = True
            except Exception as error:  # A model may refuse a wrong length in any way.
                taken[n] = False
                if isinstance(error, InputError):
                    wrong_shapes.append(f" With {n} unknowns, {error}")
                if len(named) < 40:
                    named.extend(_sizes_in(str(error)))
        return taken[n]

    def likely() -> Iterator[int]:
        yield from (2, 3, data_size)
        yield from named  # The list grows as they are tried.
        yield from range(4, 17)

    alone = takes(1)
    sizes = chain(likely(), () if alone else range(17, _LARGEST))
    size = next((n for n in sizes if 1 < n < 10**7 and takes(n)), None)
    if size is None and alone:
        return 1
    if size is None:
        raise InputError(
            "The number of unknowns follows neither from the prior nor from the model. "
            + _REMEDY
            + "".join(wrong_shapes[:1])
        )
    others = [n for n in (1, size - 1, size + 1, 2 * size) if takes(n)]
    if others:
        few, many = sorted([size, others[0]])
        raise InputError(
            f"The model takes {few:,} unknown{'s' * (few > 1)} as well as {many:,}, and the prior "
            f"does not say how many there are. {_REMEDY}"
        )
    return size


def _sizes_in(message: str) -> list[int]:
    """Its numbers, the sizes that they would be indices into, and the sizes of its shapes."""
    numbers = [int(word) for word in re.findall(r"\b\d{1,7}\b", message)]
    shapes = re.findall(r"\((\d{1,7}), ?(\d{1,7})\)", message)
    return [*(int(a) * int(b) for a, b in shapes), *numbers, *(n + 1 for n in numbers)]

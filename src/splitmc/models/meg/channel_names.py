"""Finding channels by name. Neuromag's programs write both MEG0111 and MEG 0111."""

from collections.abc import Sequence

import numpy as np

from splitmc._types import Indices, Mask
from splitmc.errors import InputError


def rows_named(
    wanted: Sequence[str], names: Sequence[str], where: str, loosely: bool = True
) -> Indices:
    """The row in `names` of each wanted name, or −1.

    Names without an exact partner are compared `loosely`, that is without their blanks.
    """
    place = {name: row for row, name in enumerate(names)}
    unpaired: dict[str, tuple[list[str], list[str]]] = {}
    for side, spare in enumerate((set(wanted) - set(names), set(names) - set(wanted))):
        for name in sorted(spare) if loosely else ():
            unpaired.setdefault("".join(name.split()), ([], []))[side].append(name)
    for asked, held in unpaired.values():
        if len(asked) * len(held) > 1:
            raise InputError(
                f"The channels {', '.join(map(repr, asked + held))} differ only in blanks, so it "
                f"is not clear which is which in {where}. Spell them alike in all files."
            )
        if asked and held:
            place[asked[0]] = place[held[0]]
    return np.array([place.get(name, -1) for name in wanted], dtype=np.intp)


def unmarked(names: Sequence[str], bads: Sequence[str], where: str, loosely: bool = True) -> Mask:
    """Which of the names are not among the bad ones."""
    return ~np.isin(np.arange(len(names)), rows_named(bads, names, where, loosely))

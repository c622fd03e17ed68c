"""The version of all that a run stores."""

from numbers import Real

from splitmc.errors import InputError

FORMAT = 1
"""One number covers the result, the checkpoint inside it, and the checkpoint's folder."""


def check_format(found: object, where: object) -> None:
    if not (isinstance(found, Real) and found == FORMAT):
        raise InputError(
            f"{where} has format {found}, and this splitmc reads format {FORMAT}. Upgrade splitmc."
        )

"""ArviZ, which on import writes to the user's cache folder and announces coming changes."""

from typing import Any

from splitmc._imports import import_anywhere


def import_arviz() -> Any:
    """Import it quietly, whatever the state of the cache folder."""
    return import_anywhere("arviz")

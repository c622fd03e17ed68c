"""Stored voltages that are complex or infinite."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse

from splitmc.files.tables import Table


def real_part(stored: Any, source: str) -> tuple[Any, tuple[str, ...]]:
    """Return a table or an array without its imaginary part, and a note if it had one."""
    if isinstance(stored, Table):
        real, imaginary = stored.values, stored.imaginary
    elif (isinstance(stored, np.ndarray) or scipy.sparse.issparse(stored)) and np.iscomplexobj(
        stored
    ):
        imaginary = _norm(stored.imag)
        real = stored = stored.real
    else:
        return stored, ()
    if not imaginary:
        return stored, ()
    note = f"The voltages of {source} are complex, and only their real part is used."
    if imaginary > _norm(real):
        note += " The imaginary part is the larger one, so the phase is probably off."
    return stored, (note,)


def finite(stored: Any) -> Any:
    """Return a table or an array with NaN in place of its infinities."""
    if isinstance(stored, Table):
        return replace(stored, values=finite(stored.values))
    if isinstance(stored, np.ndarray) and stored.dtype.kind == "f" and np.isinf(stored).any():
        stored = stored.copy()
        stored[np.isinf(stored)] = np.nan
    return stored


def _norm(values: Any) -> float:
    values = np.ma.compressed(values.tocoo().data if scipy.sparse.issparse(values) else values)
    with np.errstate(over="ignore"):
        return float(np.linalg.norm(values[np.isfinite(values)].astype(float)))

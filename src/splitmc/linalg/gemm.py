"""BLAS's update C += A B, with the GIL released.

NumPy's product cannot add to its output, and SciPy's wrapper holds the GIL, so threads would take
turns. SciPy also publishes the routine's address, for Cython, and ctypes calls it from there.
That table is private, so NumPy's product stands in wherever it is not as expected.
"""

import ctypes
import re
from collections.abc import Callable

import numpy as np
from numba.extending import get_cython_function_address
from scipy.linalg import cython_blas

from splitmc._types import Array

_SIGNATURE = (
    '"void (char *, char *, int *, int *, int *, double *, double *, int *, double *, int *, '
    'double *, double *, int *)"'
)


def _find_dgemm() -> Callable[..., None] | None:
    """The routine, if SciPy publishes it with this signature. Some builds have 64-bit integers."""
    capsule = getattr(cython_blas, "__pyx_capi__", {}).get("dgemm")
    # A capsule's name is its C signature, in which Cython has an alias for double.
    if _SIGNATURE not in re.sub(r"\w+cython_blas_d\b", "double", repr(capsule)):
        return None
    address = get_cython_function_address(cython_blas.__name__, "dgemm")
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 13)(address)


_dgemm = _find_dgemm()


def add_product(out: Array, left: Array, right: Array) -> None:
    """out += left @ right, with no temporary array where all three are contiguous matrices."""
    arrays = out, left, right
    plain = all(
        a.ndim == 2 and a.dtype == np.float64 and a.flags.forc and a.flags.aligned for a in arrays
    )
    if not (
        _dgemm is not None
        and plain
        and out.flags.writeable
        and (*out.shape, left.shape[1]) == (len(left), right.shape[1], len(right))
        and all(0 < a.size < 2**31 for a in arrays)
    ):
        out += left @ right
        return
    if not out.flags.f_contiguous:
        out, left, right = out.T, right.T, left.T

    def integer(value: int) -> object:
        return ctypes.byref(ctypes.c_int(value))

    def stored(a: Array) -> tuple[int, object]:
        return a.ctypes.data, integer(a.shape[0 if a.flags.f_contiguous else 1])

    one = ctypes.byref(ctypes.c_double(1.0))
    transposes = (b"N" if a.flags.f_contiguous else b"T" for a in (left, right))
    sizes = map(integer, (*out.shape, len(right)))
    _dgemm(*transposes, *sizes, one, *stored(left), *stored(right), one, *stored(out))

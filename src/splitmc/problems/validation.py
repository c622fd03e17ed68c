"""Checks that turn a user's argument into a clean value, or into an InputError that names it."""

from numbers import Integral
from typing import Any

import numpy as np

from splitmc._types import Array
from splitmc.errors import InputError


def real_array(value: Any, name: str) -> Array:
    """Return `value` as finite float64 numbers, without a copy where none is needed."""
    try:
        array = np.asarray(value)
        real = None if np.iscomplexobj(array) else array.astype(np.float64, copy=False)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers ({error}).") from None
    if real is None:
        raise InputError(f"{name} is complex. Stack its real and imaginary parts as real numbers.")
    if real.size == 0:
        raise InputError(f"{name} is empty.")
    if not np.isfinite(real).all():
        raise InputError(f"{name} holds NaN or infinite values.")
    return real


def vector(value: Any, name: str, size: int | None = None) -> Array:
    """Return a copy of `value` as a vector. Where `size` is given, a number is repeated."""
    array = real_array(value, name)
    if array.ndim == 0 and size is not None:
        return np.full(size, array)
    if array.size != max(array.shape, default=1):
        raise InputError(f"{name} must be a vector, but its shape is {array.shape}.")
    if size is not None and array.size != size:
        raise InputError(f"{name} has {array.size} entries where {size} are needed.")
    return array.flatten()


def positive_vector(value: Any, name: str, size: int | None = None) -> Array:
    """As `vector`, for values above zero."""
    array = vector(value, name, size)
    if array.min() <= 0:
        raise InputError(f"{name} must be positive, but it holds {array.min():g}.")
    return array


def positive_number(value: Any, name: str) -> float:
    """Return `value` as one finite number above zero."""
    return float(positive_vector(value, name, 1)[0])


def contrast_factor(value: Any) -> float:
    """Return `value` as the factor, at least 1, by which an inclusion differs from a background."""
    factor = positive_number(value, "contrast")
    if factor < 1:
        raise InputError(
            f"contrast is a factor of at least 1, not {factor:g}. For a difference of "
            "50 % give 1.5."
        )
    return factor


def count(value: Any, name: str, minimum: int = 1) -> int:
    """Return `value` as a whole number of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise InputError(f"{name} must be a whole number of at least {minimum}, not {value!r}.")
    return int(value)

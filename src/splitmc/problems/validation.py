"""Checks that turn a user's argument into a clean value, or into an InputError that names it."""

from math import prod
from numbers import Integral
from typing import Any

import numpy as np

from splitmc._types import Array
from splitmc.errors import InputError


def is_masked(value: Any) -> bool:
    """Whether NumPy's conversion would turn masked entries into numbers."""
    if isinstance(value, list | tuple):
        return any(is_masked(part) for part in value if not isinstance(part, float | int))
    return bool(np.ma.is_masked(value))


def own_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """The shape in which an array is kept: a number, a row and a column count as vectors."""
    size = prod(shape)
    return (size,) if size == max(shape, default=1) else tuple(shape)


def real_array(value: Any, name: str) -> Array:
    """Return `value` as finite float64 numbers, without a copy where none is needed."""
    if (isinstance(value, str) and value == "unknown") or hasattr(value, "cdf"):
        raise InputError(f"{name} must be given in numbers. It cannot be sampled.")
    if is_masked(value):
        raise InputError(f"{name} has masked entries. Only the data can: fill these in.")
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
    if len(own_shape(array.shape)) > 1:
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


def label_array(value: Any, name: str) -> np.ndarray:
    """Return `value` as finite numbers or text."""
    if is_masked(value):
        raise InputError(f"{name} has masked entries. Give each a label.")
    try:
        labels = np.asarray(value)
        if labels.dtype == object:
            labels = np.array(labels.tolist())
    except ValueError:
        raise InputError(f"{name} must hold single labels, not lists.") from None
    kind = labels.dtype.kind
    if kind not in "biufUS" or (kind == "f" and not np.isfinite(labels).all()):
        raise InputError(f"{name} must be finite numbers or text, with no missing label.")
    return labels.astype(str) if kind == "S" else labels


def point_array(points: Any) -> Array:
    """Return `points` as (n, d). A vector lies along a line."""
    array = real_array(points, "points")
    if array.ndim not in (1, 2):
        raise InputError(f"points must be (n, d), but their shape is {array.shape}.")
    return array.reshape(len(array), -1)

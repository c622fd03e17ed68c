"""The one form in which a problem holds the prior of an array."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from splitmc._types import Array
from splitmc.errors import InputError
from splitmc.linalg.roots import Root
from splitmc.linalg.transforms import Transform
from splitmc.problems.scales.marginal import Marginal
from splitmc.problems.scales.scale import consecutive, is_sampled, table_of
from splitmc.problems.validation import own_shape, positive_number, real_array, vector


class SizedPrior:
    """x = mean + G z for standard normal z, with the products of the square `root` G."""

    def __init__(self, mean: Array, root: Root) -> None:
        self.mean, self.root = mean, root
        self.color, self.color_transpose = root.color, root.color_transpose
        self.whiten = root.whiten


@dataclass(frozen=True, eq=False)
class Field:
    """x = mean + τ G z, flat, for a scale τ and a root G that may depend on a length.

    Attributes:
        shape: The user's.
        root: G, from the correlation length where that is sampled, and otherwise from None.
        scale: τ: a number, the table of its prior, or None for "unknown".
        length: The table of the correlation length's prior, where that is sampled.
        transform: For a sparse prior, its D. Then z is only roughly normal.
        marginal: For a parameter with a distribution of its own: x is then its normal score.
        points: Where the values lie, if the prior knows.
        powers: Where G Gᵀ = (LᵀL)⁻¹ for a sparse L = Σ ℓᵖ powers[p], those terms.
    """

    mean: Array
    shape: tuple[int, ...]
    root: Callable[[Any], Root]
    scale: float | Array | None = 1.0
    length: Array | None = None
    transform: Transform | None = None
    marginal: Marginal | None = None
    points: Array | None = None
    powers: Mapping[float, Any] | None = None

    def value(self, x: Array) -> Array:
        """The user's parameter as (..., *shape), for the field's own x of shape (..., n)."""
        shaped = x.reshape(x.shape[:-1] + self.shape)
        return self.marginal.value(shaped) if self.marginal else shaped


def spans_of(fields: Mapping[str, Field]) -> dict[str, slice]:
    """Where each field lies in the x that holds them in a row."""
    return consecutive({name: len(field.mean) for name, field in fields.items()})


class JoinedPrior:
    """The prior of one flat array that holds several `fields` in a row."""

    def __init__(self, fields: Mapping[str, Field]) -> None:
        self.fields, self.size = fields, sum(len(field.mean) for field in fields.values())


class ArrayPrior:
    """What the priors of an array share: a mean, which may bring a shape, and a scale.

    Attributes:
        size: The number of unknowns, or None where only numbers were given.
    """

    def __init__(self, mean: Any, scale: Any, name: str, shape: tuple[int, ...] | None) -> None:
        self._scale: float | Array | None
        if not is_sampled(scale, name):
            self._scale = positive_number(scale, name)
        else:
            self._scale = None if isinstance(scale, str) else table_of(scale, name)
        self._mean = real_array(mean, "The prior's mean").copy()
        if self._mean.ndim:
            own = own_shape(self._mean.shape)
            size = None if shape is None else int(np.prod(shape))
            self._mean = vector(self._mean.ravel(), "The prior's mean", size)
            if shape and min(len(own), len(shape)) > 1 and own != shape:
                raise InputError(f"The prior's mean has the shape {own} where {shape} is needed.")
            shape = max(own, shape or own, key=len)
        self.shape = shape
        self.size = None if shape is None else int(np.prod(shape))

    def field(self, shape: tuple[int, ...]) -> Field:
        """This prior on an array of that shape, or of its own if that has more axes."""
        n = int(np.prod(shape))
        if self.size not in (None, n):
            raise InputError(f"The prior is for {self.size} unknowns, but the problem has {n}.")
        shape = max(shape, self.shape or shape, key=len)
        return Field(np.full(n, self._mean), shape, scale=self._scale, **self._parts(n))

    def _parts(self, n: int) -> dict[str, Any]:
        """The `root` of its `Field`, and whatever else it has."""
        raise NotImplementedError

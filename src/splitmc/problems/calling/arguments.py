"""Between the flat x of the samplers and the arguments of a user's functions."""

import inspect
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from splitmc._types import Array
from splitmc.errors import InputError
from splitmc.problems.priors.field import Field, spans_of
from splitmc.problems.validation import own_shape, real_array, vector


class Arguments:
    """One array in its own shape or, where they are `named`, a keyword for each field.

    A function always gets copies, which it may overwrite.
    """

    def __init__(self, fields: Mapping[str, Field], named: bool) -> None:
        self.fields, self.named = fields, named
        self.spans = spans_of(fields)
        self.size = sum(len(field.mean) for field in fields.values())

    def rows(self, x: Array) -> list[Any]:
        """The user's form of each row of x: an array, or a dict of arrays and numbers."""
        columns = [self.fields[name].value(np.array(x[:, at])) for name, at in self.spans.items()]
        if not self.named:
            return list(columns[0])
        return [dict(zip(self.fields, row, strict=True)) for row in zip(*columns, strict=True)]

    def of(self, x: Array) -> Any:
        """The user's form of one x."""
        return self.rows(x[None])[0]

    def call(self, function: Callable[..., Any], point: Any, *v: Any) -> Any:
        """function(x, v), or with names function(v, **point), or v=v if it has such an argument."""
        if not self.named:
            return function(point, *v)
        if v and "v" not in point:
            with suppress(TypeError, ValueError):
                if "v" in inspect.signature(function).parameters:
                    point, v = point | {"v": v[0]}, ()
        return function(*v, **point)

    def check(self, forward: Callable[..., Any]) -> None:
        """Raise if the model's signature shows that it cannot take these names."""
        if not self.named:
            return
        try:
            signature = inspect.signature(forward, follow_wrapped=False)
        except (TypeError, ValueError):
            return
        try:
            signature.bind(**self.fields)
        except TypeError:
            raise InputError(
                f"The prior names {', '.join(self.fields)}, which forward gets as keywords, but "
                f"its arguments are {signature}."
            ) from None

    def flat(self, point: Any, name: str) -> Array:
        """x, from the user's form."""
        if not self.named:
            shape = self.fields["x"].shape
            shaped = len(shape) > 1 and np.shape(point) == shape
            return vector(np.ravel(point) if shaped else point, name, self.size)
        if not isinstance(point, Mapping) or point.keys() != self.fields.keys():
            raise InputError(f"{name} must be a dict with the keys {', '.join(self.fields)}.")
        return np.concatenate(
            [_scores(field, point[key], f"{key} in {name}") for key, field in self.fields.items()]
        )

    def scores(self, values: Array) -> Array:
        """x, from the user's values as one vector. It is not finite beyond a prior's bounds."""
        x = values.copy()
        for name, field in self.fields.items():
            if field.marginal:
                span = self.spans[name]
                x[span] = field.marginal.score(values[span].reshape(field.shape)).ravel()
        return x

    def slopes(self, x: Array) -> Array | None:
        """The derivative of each of the user's values by its entry of x, or None if all are 1."""
        slopes = None
        for name, field in self.fields.items():
            if field.marginal:
                slopes = np.ones(self.size) if slopes is None else slopes
                span = self.spans[name]
                slopes[span] = field.marginal.slope(x[span].reshape(field.shape)).ravel()
        return slopes

    def joined(self, parts: Any, name: str, rows: int) -> Any:
        """A derivative that comes as a dict of blocks, as one matrix. Any other stays as it is."""
        if not isinstance(parts, Mapping):
            return parts
        sizes = {key: rows * len(field.mean) for key, field in self.fields.items()}
        if {key: np.size(block) for key, block in parts.items()} != sizes:
            raise InputError(f"{name} must return a dict of arrays with the sizes {sizes}.")
        return np.hstack([np.reshape(parts[key], (rows, -1)) for key in self.fields])


def _scores(field: Field, value: Any, name: str) -> Array:
    array = real_array(value, name)
    if array.ndim and own_shape(array.shape) not in (own_shape(field.shape), field.mean.shape):
        raise InputError(f"{name} has the shape {array.shape} where {field.shape} is needed.")
    array = np.full(len(field.mean), array.ravel())
    if field.marginal is None:
        return array
    scores = field.marginal.score(array.reshape(field.shape)).ravel()
    if not np.isfinite(scores).all():
        raise InputError(f"{name} lies on a bound of its prior, or beyond. Give a value within.")
    return scores

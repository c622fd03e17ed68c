"""A model of a field, composed with a prior that makes that field out of Gaussian unknowns."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from splitmc._types import Array
from splitmc.problems.calling.model import checked
from splitmc.problems.nonlinear import NonlinearProblem
from splitmc.problems.priors.gaussian import GaussianPrior


class FieldPrior(Protocol):
    """field(x), for x from the Gaussian `prior`."""

    prior: GaussianPrior

    def field(self, x: Array) -> Array: ...

    def pull_back(self, x: Array, v: Array) -> Array:
        """v @ (the derivative of field(x)), for a vector v or for rows of them."""


def composed(
    fields: FieldPrior,
    forward: Callable[[Array], Any],
    b: Any,
    jacobian: Callable[[Array], Any] | None,
    vjp: Callable[[Array, Array], Any] | None,
    **options: Any,
) -> NonlinearProblem:
    """The problem b = forward(fields.field(x)) + noise. `options` go to `NonlinearProblem`."""
    complex_too = np.iscomplexobj(b)

    def slopes(x: Array) -> Array:
        assert jacobian is not None
        field = fields.field(x)
        shape = np.size(b), len(field)
        return fields.pull_back(x, checked(jacobian(field), "jacobian(x)", shape, complex_too))

    def pull(x: Array, v: Array) -> Array:
        assert vjp is not None
        field = fields.field(x)
        return fields.pull_back(x, checked(vjp(field, v), "vjp(x, v)", field.shape, complex_too))

    return NonlinearProblem(
        lambda x: forward(fields.field(x)),
        b,
        None if jacobian is None else slopes,
        vjp=None if vjp is None else pull,
        prior=options.pop("prior", fields.prior),
        **options,
    )

"""A model of a field, composed with a prior that makes that field out of Gaussian unknowns."""

from collections.abc import Callable
from typing import Any, Protocol

from splitmc._types import Array
from splitmc.problems.nonlinear import NonlinearProblem
from splitmc.problems.prior import GaussianPrior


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
    return NonlinearProblem(
        lambda x: forward(fields.field(x)),
        b,
        jacobian and (lambda x: fields.pull_back(x, jacobian(fields.field(x)))),
        vjp=vjp and (lambda x, v: fields.pull_back(x, vjp(fields.field(x), v))),
        prior=fields.prior,
        **options,
    )

"""What the driver needs of every kind of problem."""

from typing import ClassVar, Protocol

from splitmc._types import Array
from splitmc.problems.layout import Layout


class Problem(Protocol):
    """Data b = predict(x) + noise, with a prior on x."""

    kind: ClassVar[str]
    """One of linear, nonlinear and group_sparse: the key into the table of samplers."""

    b: Array
    layout: Layout
    shapes: dict[str, tuple[int, ...]]
    """The shape of each of a kernel's variables in one draw."""

    def predict(self, x: Array) -> Array:
        """The noise-free data for one x, in the shape of `b`."""

    def residual(self, x: Array) -> Array:
        """b − predict(x), whitened and flat: standard normal where the model is right."""

    def signature(self) -> list[Array]:
        """Arrays that change whenever the posterior does, and otherwise only by rounding.

        They are `b`, and the model, the noise and the prior applied to fixed probes. A
        resumed run compares them with those of its checkpoint.
        """

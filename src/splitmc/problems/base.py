"""What the driver needs of every kind of problem."""

from typing import ClassVar, Protocol

from splitmc._types import Array
from splitmc.problems.data import Data
from splitmc.problems.hierarchy import Hierarchy
from splitmc.problems.layout import Layout
from splitmc.problems.traits import Trait


class Problem(Protocol):
    """Data b = predict(x) + noise, with a prior on x."""

    kind: ClassVar[str]
    """A key of the samplers' table."""

    b: Array
    data: Data
    hierarchy: Hierarchy
    layout: Layout
    shapes: dict[str, tuple[int, ...]]
    """The shape of each of a kernel's variables in one draw, but for `scales`."""

    @property
    def traits(self) -> frozenset[Trait]: ...

    def fitted(self, x: Array, logs: Array) -> tuple[Array, Array]:
        """The prediction and the whitened residual, both flat, at these logarithms of the scales.

        The residual is standard normal where the model is right.
        """

    def signature(self) -> list[Array]:
        """Arrays that change whenever the posterior does, and otherwise only by rounding.

        They are `b`, and the model, the noise and the prior applied to fixed probes. A
        resumed run compares them with those of its checkpoint.
        """

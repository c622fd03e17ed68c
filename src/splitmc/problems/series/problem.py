"""A series as `sample` takes it."""

from typing import ClassVar

import numpy as np
from scipy.linalg import solve_triangular

from splitmc._types import Array
from splitmc.problems.data import Data
from splitmc.problems.hierarchy import Hierarchy
from splitmc.problems.layout import Layout
from splitmc.problems.noise import Noise
from splitmc.problems.series.posterior import SeriesPosterior
from splitmc.problems.traits import Trait


class SeriesProblem:
    """The draws are those of one `contrast` of the modes, such as one frame.

    Every frame's mean and spread are known in closed form, and go into the layout's constants. The
    last entry of x is a standard normal that no data see, for what the model is unsure of itself.
    """

    kind: ClassVar[str] = "series"
    traits = frozenset({Trait.SCALES})

    def __init__(self, posterior: SeriesPosterior, contrast: Array, layout: Layout) -> None:
        self.posterior, self.contrast, self.layout = posterior, contrast, layout
        self.data = Data(contrast @ posterior.data)
        self.b = self.data.b
        self.hierarchy = Hierarchy(Noise(self.data, 1.0), {}, more=posterior.scales.tables)
        self.shapes: dict[str, tuple[int, ...]] = {"x": (posterior.A.shape[1] + 1,)}
        noise = max(float(contrast @ contrast), 1e-12) * np.eye(len(self.b))
        self._root = np.linalg.cholesky(noise + contrast**2 @ posterior.powers * posterior.errors)

    def fitted(self, x: Array, logs: Array) -> tuple[Array, Array]:
        values = self.posterior.A @ x[:-1]
        return values, solve_triangular(self._root, self.b - values, lower=True)

    def signature(self) -> list[Array]:
        return [self.b, *self.fitted(np.cos(np.arange(self.shapes["x"][0])), np.empty(0))]

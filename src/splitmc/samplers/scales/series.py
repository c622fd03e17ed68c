"""Independent draws for a series: a cell of its scales, and then the field in closed form."""

import numpy as np

from splitmc.problems.series.problem import SeriesProblem
from splitmc.samplers.kernel import Variables


class ExactSeries:
    block_size = 250

    def __init__(self, problem: SeriesProblem, deadline: float | None = None) -> None:
        self._posterior, self._contrast = problem.posterior, problem.contrast
        self.estimates: dict[str, Variables] = {}

    def block(self, rng: np.random.Generator, size: int) -> Variables:
        """The scales are spread evenly over their cell, and the field is that of its centre."""
        posterior = self._posterior
        picks = rng.choice(len(posterior.cells), size, p=posterior.chances)
        x = rng.standard_normal((size, posterior.A.shape[1] + 1))
        for pick, count in zip(*np.unique(picks, return_counts=True), strict=True):
            x[picks == pick, :-1] = posterior.draws(
                posterior.cells[pick], self._contrast, rng, count
            )
        if not posterior.scales.size:
            return {"x": x}
        h = np.array([posterior.cells[pick].h for pick in picks])
        h += rng.uniform(-0.5, 0.5, h.shape) @ posterior.steps.T
        return {"x": x, "scales": posterior.scales.logs(h)}

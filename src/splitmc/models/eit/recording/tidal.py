"""What a result holds about breathing."""

from typing import Any

import numpy as np
from scipy.special import ndtr

from splitmc._types import Array, Indices
from splitmc.models.eit.geometry.boundary import Boundary
from splitmc.models.eit.likelihood.movement import bends
from splitmc.models.eit.recording.breathing import region_weights, shares_and_centre
from splitmc.models.eit.recording.fitting import Fitted
from splitmc.problems.series.modes import Modes

QUANTILES = (0.05, 0.5, 0.95)
_BODIES, _DRAWS_EACH = 100, 6


class Tidal:
    """The halves of a body whose shape is only roughly known are only roughly known too. So each
    draw is divided in one of many bodies.

    Attributes:
        contrast: The modes' weights in the mean breath.
    """

    def __init__(
        self,
        fitted: Fitted,
        modes: Modes,
        breaths: Indices,
        boundary: Boundary,
        pixels: Array,
        shape_spread: float,
    ) -> None:
        self._fitted = fitted
        along = modes.weights[breaths[:, 1]] - modes.weights[breaths[:, 0]]
        self._each = modes.contrasts(along, 2.0)
        self.contrast = modes.contrasts(along.mean(axis=0), 2 / len(breaths))
        bodies = bends(boundary.radius, _BODIES, shape_spread)
        self._rows = (
            np.array([region_weights(boundary, pixels, bend) for bend in bodies]) @ fitted.pixels
        )

    def fields(self, variables: dict[str, Array]) -> dict[str, Any]:
        x, unseen = variables["x"][:, :-1], variables["x"][:, -1]
        body = np.minimum(ndtr(unseen) * _BODIES, _BODIES - 1).astype(int)
        share, centre = shares_and_centre(np.einsum("dij,dj->di", self._rows[body], x))
        image = (x @ self._fitted.pixels.T).astype(np.float32)
        return {"tidal_change": image, "share": share, "centre_of_ventilation": centre}

    def each_breath(self) -> dict[str, tuple[tuple[str, ...], Any]]:
        rng, posterior = np.random.default_rng(0), self._fitted.posterior
        draws = [posterior.few_draws(rows, rng, _DRAWS_EACH) for rows in self._rows]
        sums = self._each @ np.concatenate(draws)
        size, share, centre = (
            np.moveaxis(np.quantile(values, QUANTILES, axis=0), 0, -1)
            for values in (-sums[..., 0], *shares_and_centre(sums))
        )
        return {
            "breath_size": (("breath", "quantile"), size),
            "breath_share": (("breath", "region", "quantile"), share),
            "breath_centre": (("breath", "axis", "quantile"), centre),
        }

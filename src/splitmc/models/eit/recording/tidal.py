"""What a result holds about breathing."""

from typing import Any

import numpy as np
from scipy.special import ndtr

from splitmc._types import Array, Indices
from splitmc.models.eit.geometry.boundary import Boundary
from splitmc.models.eit.likelihood.bodies import bends
from splitmc.models.eit.recording.breathing import region_weights, shares_and_centre
from splitmc.models.eit.recording.fitting import Fitted
from splitmc.models.eit.recording.linear_model import LinearModel
from splitmc.problems.layout import Entries
from splitmc.problems.series.modes import Modes, contrasts

QUANTILES = (0.05, 0.5, 0.95)
_CELLS, _DRAWS_EACH = 50, 12


class Tidal:
    """The mean breath and each single one, divided among the regions.

    Much of what an unknown shape and unknown tissue do to a share leaves no trace in the data: it
    looks like another breath. So the mean breath is played in many random bodies, and imaged with
    the set-up's. Each draw of the shares then takes on the error that was made in one of them.

    Attributes:
        contrast: The modes' weights in the mean breath.
    """

    def __init__(
        self,
        fitted: Fitted,
        model: LinearModel,
        modes: Modes,
        breaths: Indices,
        boundary: Boundary,
        pixels: Array,
    ) -> None:
        self._fitted, posterior = fitted, fitted.posterior
        along = modes.weights[breaths[:, 1]] - modes.weights[breaths[:, 0]]
        self._each = contrasts(along, 2.0)
        self.contrast = contrasts(along.mean(axis=0), 2 / len(breaths))
        self._rows = region_weights(boundary, pixels, np.zeros_like) @ fitted.pixels

        x = self.contrast @ posterior.best_means()
        field, estimator = fitted.cells @ x, posterior.estimator(self._rows)
        imaged, allowed = (
            _figures(self._rows @ x + model.shape_errors(field, lungs) @ estimator.T)
            for lungs in (True, False)
        )
        bodies, image = bends(boundary, len(imaged), model.shape_spread), fitted.pixels @ x
        true = np.array([region_weights(boundary, pixels, bend) @ image for bend in bodies])
        errors = (_figures(true)[:, None] - imaged).reshape(-1, 4)
        # The likelihood has allowed for a part of them, which must not count twice.
        new = 1 - allowed.var(axis=(0, 1)) / (errors.var(axis=0) + 1e-300)
        self._errors = errors.mean(axis=0) + (errors - errors.mean(axis=0)) * np.sqrt(
            np.maximum(new, 0)
        )

    def fields(self, variables: dict[str, Array]) -> dict[str, Any]:
        x, unseen, count = variables["x"][:, :-1], variables["x"][:, -1], len(self._errors)
        errors = self._errors[np.minimum(ndtr(unseen) * count, count - 1).astype(int)]
        share, centre = shares_and_centre(_figures(x @ self._rows.T) + errors)
        image = (x @ self._fitted.pixels.T).astype(np.float32)
        return {"tidal_change": image, "share": share, "centre_of_ventilation": centre}

    def each_breath(self) -> Entries:
        rng, posterior = np.random.default_rng(0), self._fitted.posterior
        draws = [posterior.few_draws(self._rows, rng, _DRAWS_EACH) for _ in range(_CELLS)]
        sums = self._each @ np.concatenate(draws)
        figures = _figures(sums) + rng.choice(self._errors, len(sums))[:, None]
        size, share, centre = (
            np.moveaxis(np.quantile(values, QUANTILES, axis=0), 0, -1)
            for values in (-sums[..., 0], *shares_and_centre(figures))
        )
        return {
            "breath_size": (("breath", "quantile"), size),
            "breath_share": (("breath", "region", "quantile"), share),
            "breath_centre": (("breath", "axis", "quantile"), centre),
        }


def _figures(sums: Array) -> Array:
    return sums[..., 1:] / sums[..., :1]

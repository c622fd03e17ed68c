"""A Gaussian guess at the posterior of z, for any values of the scales.

It is known at one set of them, the anchor, as N(centre, M⁻¹) with M = I + Vᵀ S² V. That is the
posterior of data y = S V z + noise. Those data say the same about x whatever the scales, so at
other scales they give another Gaussian of the same form, which is exact for a linear model with one
noise level.
"""

from dataclasses import dataclass

import numpy as np

from splitmc._types import Array
from splitmc.problems.hierarchy import Hierarchy
from splitmc.samplers.nonlinear.metric import principal_rows

_NEGLIGIBLE = 1e-3


@dataclass(frozen=True, eq=False)
class Conditional:
    """z = rest + Vᵀ mean + M^(−1/2) u, for standard normal u. V has the rows `directions`."""

    directions: Array
    masses: Array
    mean: Array
    rest: Array

    @property
    def centre(self) -> Array:
        return self.rest + self.mean @ self.directions

    @property
    def log_volume(self) -> float:
        """log |dz/du|."""
        return -float(np.log(self.masses).sum()) / 2

    def white(self, z: Array) -> tuple[Array, Array]:
        """u for z, and V u."""
        along = self.directions @ (z - self.rest)
        seen = (along - self.mean) * np.sqrt(self.masses)
        return z - self.rest + (seen - along) @ self.directions, seen

    def point(self, u: Array, seen: Array) -> Array:
        """z for u, given V u."""
        return self.rest + u + (self.mean + (self.masses**-0.5 - 1) * seen) @ self.directions


class Conditionals:
    """The Gaussians that follow from the one at the logarithms `anchor`."""

    def __init__(
        self,
        hierarchy: Hierarchy,
        anchor: Array,
        directions: Array,
        masses: Array,
        mean: Array,
        rest: Array,
    ) -> None:
        self._hierarchy, self._anchor = hierarchy, anchor
        self._directions, self._rest = directions, rest
        self._gains = np.sqrt(masses - 1)
        self._data = mean * masses / self._gains
        self._rows: Array | None = None

    def at(self, logs: Array) -> Conditional:
        hierarchy, change = self._hierarchy, logs - self._anchor
        noise = hierarchy.noise
        level = np.exp(noise.normaliser(change) / noise.sizes.sum())
        directions, gains, data = self._directions, self._gains, self._data
        if hierarchy.length_at or (hierarchy.scale_at and len(hierarchy.fields) > 1):
            if self._rows is None:
                whitener = hierarchy.prior(self._anchor).root
                self._rows = whitener.whiten_transpose((gains[:, None] * directions).T)
            rows = hierarchy.prior(logs).color_transpose(self._rows).T
            gains, directions = principal_rows(rows, _NEGLIGIBLE)
            data = directions @ (data @ rows) / gains
        elif hierarchy.scale_at:
            gains = gains * np.exp(change[noise.count])
        masses = 1 + (gains / level) ** 2
        return Conditional(directions, masses, gains * data / (level**2 * masses), self._rest)

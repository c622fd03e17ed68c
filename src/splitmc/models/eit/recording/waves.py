"""The smooth prior as a sum of cosines, so that a change of length only reweighs the terms."""

import numpy as np

from splitmc._types import Array
from splitmc.models.eit.likelihood.tank_models import Models, SolidModels
from splitmc.models.eit.presentation import tank_square

PIXELS = 64
_MARGIN = 1.6  # The cosines' box is this much larger than the domain, so its sides leave no mark.
_HIGHEST = 36.0  # wave number, times the radius
_SOLID_WAVES = 3000


class Waves:
    """The cosines of one domain, and its images.

    Attributes:
        inside: (row, column), the pixels of a plane domain, with row 0 on top; or its (z, y, x).
        pixels: Their centres.
    """

    def __init__(self, models: Models) -> None:
        boundary, self.is_plane = models.tank.boundary, not isinstance(models, SolidModels)
        if isinstance(models, SolidModels):
            low, high = models.mesh.bounds.T
            self.inside, self.pixels = models.mesh.index >= 0, models.mesh.centroids
        else:
            low, high = boundary.box
            share = (np.arange(PIXELS) + 0.5) / PIXELS
            left, right, bottom, top = tank_square(models.tank)
            x, y = left + share * (right - left), top - share * (top - bottom)
            grid = np.stack(np.meshgrid(x, y), -1)
            self.inside = boundary.contains(grid.reshape(-1, 2)).reshape(PIXELS, PIXELS)
            self.pixels = grid[self.inside]
        sides = np.maximum(_MARGIN * (high - low), high - low + boundary.radius)
        self._corner, steps = (low + high - sides) / 2, np.pi / sides
        highest = _HIGHEST / boundary.radius
        if not self.is_plane:
            highest = min(highest, (6 / np.pi * _SOLID_WAVES * steps.prod()) ** (1 / 3))
        numbers = np.stack(np.meshgrid(*(np.arange(0, highest, step) for step in steps)), axis=-1)
        self._numbers = numbers[highest > np.linalg.norm(numbers, axis=-1)]
        self._squares = (self._numbers**2).sum(axis=1)

    def spectrum(self, length: float) -> Array:
        """That of the mesh's Matérn field, (κ² + k²)⁻²."""
        density = ((2 if self.is_plane else 1) / length**2 + self._squares) ** -2.0
        return density / density.sum()

    def at(self, points: Array) -> Array:
        """(point, term). Each term has a mean square of 1."""
        values = np.ones((len(points), len(self._numbers)))
        for offsets, numbers in zip((points - self._corner).T, self._numbers.T, strict=True):
            distinct, place = np.unique(numbers, return_inverse=True)
            values *= (np.cos(np.outer(offsets, distinct)) * np.sqrt(1 + (distinct > 0)))[:, place]
        return values

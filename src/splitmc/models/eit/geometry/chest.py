"""The outline of an adult's chest. It is a formula, and was fitted to no person."""

import numpy as np

from splitmc.models.eit.geometry.boundary import Boundary

PERIMETER = 0.9  # m


def chest(perimeter: float) -> Boundary:
    """A chest about its centroid, seen from the feet: front at +y, the subject's right at −x.

    It is the curve |x/1.4|ⁿ + |y|ⁿ = 1, where n rises from 2.2 at the breastbone to 3 at the
    flatter back, with a shallow dip at the spine.
    """
    from_spine = np.linspace(-np.pi, np.pi, 720, endpoint=False)
    x, y = np.sin(from_spine), -np.cos(from_spine)
    n = 2.6 - 0.4 * y
    reach = (np.abs(x) ** n + np.abs(y) ** n) ** (-1 / n)
    dip = 1 - 0.06 * np.exp(-((from_spine / 0.25) ** 2))
    wall = Boundary((reach * dip)[:, None] * np.column_stack([1.4 * x, y]))
    return Boundary((wall.corners - wall.centroid) * perimeter / wall.length)

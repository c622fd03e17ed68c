import numpy as np
from matplotlib.path import Path

from splitmc.models.eit.geometry.boundary import Boundary


def test_the_points_inside_a_star_are_those_that_matplotlib_finds():
    rng = np.random.default_rng(0)
    tips = rng.uniform(0.2, 1, 40) * np.exp(2j * np.pi * np.arange(40) / 40)
    corners, points = np.c_[tips.real, tips.imag], rng.uniform(-1.1, 1.1, (2000, 2))
    points[:40, 1] = corners[:, 1]  # Their rays go through corners.
    expected = Path(corners).contains_points(points)
    assert 300 < expected.sum() < 1000
    np.testing.assert_array_equal(Boundary(corners).contains(points), expected)
    assert Boundary(corners).contains(points[:0]).shape == (0,)

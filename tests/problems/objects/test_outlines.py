import numpy as np
import pytest
from matplotlib.path import Path

from splitmc.problems.objects import outlines
from splitmc.problems.objects.grunsky import grunsky_of
from splitmc.problems.objects.hollows import hollowed


def traced(b, count=256):
    series = outlines.unit_series(np.pad(np.asarray(b, complex), (0, 12)))[:, 0]
    return series @ outlines.waves(len(series), count)


def test_no_modes_give_the_unit_circle():
    assert traced([0]) == pytest.approx(np.exp(2j * np.pi * np.arange(256) / 256), abs=1e-12)


def test_joukowskis_map_gives_an_ellipse():
    b = np.zeros(40)
    b[::2] = -(0.5 ** np.arange(1, 21)) / np.arange(1, 21)
    z = traced(b)
    assert (z.real / 1.5) ** 2 + (z.imag / 0.5) ** 2 == pytest.approx(1, abs=2e-3)
    area, centre = outlines.area_and_centroid(z + 2 - 1j)
    assert (area, centre) == pytest.approx((0.75 * np.pi, 2 - 1j), rel=1e-3)


def test_an_ellipse_has_grunskys_eigenvalues_in_a_geometric_row():
    series = np.zeros((1, 13), complex)
    series[0, :3] = 5 - 1j, 2, 2 * 0.6j
    C = grunsky_of(series, np.zeros((1, 13, 1), complex)).matrices[0]
    row = 0.6 ** np.arange(1, 7)
    assert np.linalg.eigvalsh(C) == pytest.approx(np.sort([*row, *-row]))


def test_schwarz_and_christoffels_map_gives_a_square():
    b = np.zeros(60)
    b[2::4] = -0.5 * (-1.0) ** np.arange(1, 16) / np.arange(1, 16)
    z = traced(b)
    assert np.maximum(abs(z.real), abs(z.imag)) == pytest.approx(0.8472, abs=0.01)


def test_depths_agree_with_matplotlib_and_with_the_nearest_of_many_points():
    rng, z = np.random.default_rng(0), traced([0.3, 0.2j, 1.0], 64)
    points = rng.uniform(-2.5, 2.5, (3000, 2))
    near, deep, places, normals = outlines.depths(points @ [1, 1j], z, 0.4)
    dense = np.linspace(z, np.roll(z, -1), 60).ravel()
    distance = np.abs((points @ [1, 1j])[:, None] - dense).min(axis=1)
    expected = np.where(Path(np.c_[z.real, z.imag]).contains_points(points), distance, -distance)
    assert near.tolist() == np.flatnonzero(expected > -0.4).tolist()
    assert deep == pytest.approx(expected[near], abs=2e-3)
    nearest = np.interp(places, np.arange(65), np.append(z, z[0]))
    assert points[near] @ [1, 1j] + deep * normals == pytest.approx(nearest)


def test_an_outline_that_crosses_itself_is_told_from_a_concave_one():
    assert not outlines.crosses_itself(traced([0, 0, 1.0], 64))
    assert outlines.crosses_itself(traced([2.0], 64))


def test_only_a_dented_outline_may_be_hollow():
    dented, likely = traced([0.35, 0.3, 0.2, 0.1], 128), np.array([-1.0, 1.0])
    assert hollowed(traced([0.3], 128), likely).tolist() == traced([0.3], 128).tolist()
    assert hollowed(dented, -likely).tolist() == dented.tolist()
    carved = hollowed(dented, likely)
    areas = outlines.area_and_centroid(np.array([carved, dented]))[0]
    assert 0.6 < areas[0] / areas[1] < 0.92
    assert not outlines.crosses_itself(carved)

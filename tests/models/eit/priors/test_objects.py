"""What the prior of objects takes the voltages to miss, against the tests' own solver."""

import numpy as np
import pytest
from matplotlib.path import Path
from tanks import SimulatedTank, disc, pair_patterns, undriven

from splitmc.problems.objects import outlines
from splitmc.problems.objects.hollows import hollowed

PAIRS, ANGLES = pair_patterns(16), np.arange(16) * 22.5
B = np.array([0.35, 0.3, 0.2, 0.1], complex)
DENTED = 0.04 + 0.04 * outlines.unit_series(np.pad(B, (0, 12)))[:, 0] @ outlines.waves(33, 128)


def signal(outline, factor, degrees=ANGLES):
    tank = SimulatedTank(disc(0.15, 1536), degrees, 0.01, across=130)
    nodes, triangles = tank.mesh
    inside = Path(np.c_[outline.real, outline.imag]).contains_points(nodes[triangles].mean(axis=1))
    change = tank.potentials(PAIRS, factors=np.where(inside, factor, 1)) - tank.potentials(PAIRS)
    return (PAIRS.T @ change)[undriven(PAIRS, PAIRS)]


def apart(first, second):
    return np.linalg.norm(first - second) / np.linalg.norm(second)


@pytest.mark.parametrize("factor", [1e-3, 1e3])
def test_a_hollow_changes_the_voltages_far_less_than_its_area_would(factor):
    carved, solid = hollowed(DENTED, np.array([-1.0, 1.0])), signal(DENTED, factor)
    share = np.divide(*outlines.area_and_centroid(np.array([carved, DENTED]))[0])
    shrunk = 0.04 + np.sqrt(share) * (DENTED - 0.04)
    assert apart(signal(carved, factor), solid) < apart(signal(shrunk, factor), solid) / 4


def test_electrodes_that_slip_with_the_objects_see_no_change():
    def slipped(z):
        return (z + 0.06j) / (1 - 0.06j * z)

    degrees = np.degrees(np.angle(slipped(np.exp(1j * np.radians(ANGLES)))))
    moved, usual = 0.15 * slipped(DENTED / 0.15), signal(DENTED, 1e-3)
    assert apart(signal(moved, 1e-3, degrees), usual) < apart(signal(moved, 1e-3), usual) / 8

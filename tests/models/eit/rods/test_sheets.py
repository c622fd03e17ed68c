"""The model of rods, against closed forms and against the tests' own finite elements."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.path import Path
from tanks import SimulatedTank, disc, pair_patterns

from splitmc.models.eit.geometry.boundary import Boundary, circle
from splitmc.models.eit.geometry.tank import Recording, Tank
from splitmc.models.eit.likelihood.calibration import Liquid
from splitmc.models.eit.likelihood.independent import IndependentSpace
from splitmc.models.eit.likelihood.tank_models import TankModels
from splitmc.models.eit.rods.disc import Disc, is_plain_disc
from splitmc.models.eit.rods.response import RodResponse, Rods
from splitmc.models.eit.rods.sheets import Sheets
from splitmc.problems.objects.family import MODES, WIDTH, Solids
from splitmc.problems.objects.prior import family_in, wall_of
from splitmc.problems.objects.scenes import EMPTY, Scenes

RADIUS, PAIRS = 0.15, pair_patterns(16)
TANK = Tank(circle(RADIUS), RADIUS * np.radians(22.5) * np.arange(16), np.full(16, 0.02))
LIQUID = Liquid(0.1 * 0.05, np.full(16, 1e-3 / 0.05))
SCENES = Scenes(family_in(wall_of(TANK.boundary.corners), None), 3, 0.1)


def scene():
    found, rng = EMPTY, np.random.default_rng(0)
    for kind, centre, contrast in ((1, 0.09j, -1.2), (-1, 0.07, 1.0), (-1, -0.02 - 0.05j, -1.8)):
        unknowns = 0.6 * rng.standard_normal(WIDTH)
        unknowns[:4] = *SCENES.family.places(np.array(centre)), 0, contrast
        found = found.plus(kind, unknowns)
    return found


@pytest.fixture(scope="module")
def response():
    recording = Recording(TANK, PAIRS, PAIRS, np.zeros((16, 16)))
    space = IndependentSpace(recording, np.ones((16, 16), bool))
    return RodResponse(Rods(TankModels(TANK, 600), space, LIQUID, 0.0), space.from_entries)


@pytest.mark.parametrize("factor", [1e-3, 0.2, 4.0, 1e3])
def test_a_small_ellipse_has_its_known_polarisability(factor):
    a, b = 1.7e-3, 0.3e-3
    series = np.zeros((1, 2 * MODES + 1), complex)
    series[0, 1:3] = (a + b) / 2, (a - b) / 2
    moves, log = np.zeros((*series.shape, WIDTH), complex), np.abs(np.log([factor]))
    empty = Disc(TANK, LIQUID, PAIRS, 40)
    change = Sheets(empty, (int(np.sign(factor - 1)),), Solids(series, moves, log, log)).change
    along = [(factor - 1) * np.pi * a * b * (a + b) / (p + factor * q) for p, q in ((a, b), (b, a))]
    fields = empty.drive[:2] / RADIUS
    expected = -fields.T * along @ fields
    assert np.linalg.norm(change - expected) < 1e-3 * np.linalg.norm(expected)


def test_finite_elements_approach_it_as_their_mesh_is_refined():
    cast, errors = SCENES.cast(scene()), []
    change = Sheets(Disc(TANK, LIQUID, PAIRS, 40), cast.kinds, cast.solids).change
    for across in (60, 240):
        tank = SimulatedTank(disc(RADIUS, 4 * across), np.arange(16) * 22.5, 0.02, across=across)
        centres, logs = tank.mesh[0][tank.mesh[1]].mean(axis=1), 0
        for kind, z, log in zip(cast.kinds, cast.outlines, cast.solids.log_contrasts, strict=True):
            logs += kind * log * Path(np.c_[z.real, z.imag]).contains_points(centres)
        meshed = PAIRS.T @ (tank.potentials(PAIRS, factors=np.exp(logs)) - tank.potentials(PAIRS))
        errors.append(
            np.linalg.norm(LIQUID.conductivity * meshed - change) / np.linalg.norm(change)
        )
    assert errors[1] < min(0.02, errors[0] / 2.5)


def test_the_gradient_and_the_jacobian_match_differences(response):
    here = scene()
    steps = 1e-5 * np.diag(np.append(1 / SCENES.level_std, np.ones(len(here.z) - 1)))
    ends = [
        [response.values(SCENES.cast(here._replace(z=here.z + d))) for d in s]
        for s in (steps, -steps)
    ]
    exact, v = np.subtract(*ends).T / 2e-5, np.random.default_rng(1).standard_normal(120)
    assert response.pull_back(SCENES.cast(here), v) == pytest.approx(v @ exact, rel=1e-4, abs=1e-5)
    misses = np.linalg.norm(response.slopes(SCENES.cast(here)) - exact, axis=0)
    assert (misses < 0.05 * np.linalg.norm(exact, axis=0)).all()


@pytest.mark.parametrize("others", [EMPTY, scene()])
def test_a_speck_is_the_limit_of_a_small_disc(others, response):
    centre, unknowns = np.array([-0.08 + 0.03j]), np.zeros(WIDTH)
    unknowns[:3] = *SCENES.family.places(centre[0]), -7
    change = response.values(SCENES.cast(others.plus(1, unknowns)))
    change -= response.values(SCENES.cast(others))
    speck = response.specks(SCENES.cast(others), centre)[:, 0]
    speck *= 2 * np.pi * SCENES.family.strengths(-7) ** 2
    assert np.linalg.norm(change - speck) < 0.01 * np.linalg.norm(speck)


def test_a_tank_may_lie_anywhere():
    cast, shift = SCENES.cast(scene()), 3 - 2j
    moved = replace(TANK, boundary=Boundary(TANK.boundary.corners + np.array([3, -2])))
    solids = replace(cast.solids, series=cast.solids.series + shift * np.eye(1, 2 * MODES + 1))
    there = Sheets(Disc(moved, LIQUID, PAIRS, 40), cast.kinds, solids).change
    here = Sheets(Disc(TANK, LIQUID, PAIRS, 40), cast.kinds, cast.solids).change
    assert is_plain_disc(moved)
    assert there == pytest.approx(here, abs=1e-9)


def test_an_ellipse_a_polygon_and_narrow_gaps_are_left_to_the_mesh():
    for wall in (disc(RADIUS) * [1, 1.02], disc(RADIUS, 24)):
        assert not is_plain_disc(replace(TANK, boundary=Boundary(wall)))
    assert not is_plain_disc(replace(TANK, widths=np.full(16, 0.057)))

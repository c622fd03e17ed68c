"""Neighbours along a fold, and whether a patch's patterns hold the fields that they should."""

import numpy as np
import pytest
import scipy.sparse as sp

from splitmc.models.meg.sphere import helmet_field
from splitmc.problems.patches.shapes import members, offset, patterns
from splitmc.problems.patches.space import SourceSpace, Surface

SIDE, STEP = 21, 0.002


def free_field(points):
    return np.stack([helmet_field(points, np.tile(a, (len(points), 1))) for a in np.eye(3)], 2)


def fold():
    """A sheet folded in two, with banks 3 mm apart. Every other vertex is a source."""
    u, v = np.divmod(np.arange(SIDE * SIDE), SIDE)
    bank = np.sign(u - SIDE // 2)
    points = np.column_stack([0.0015 * bank, STEP * v, 0.05 + STEP * np.abs(u - SIDE // 2)])
    normals = np.column_stack([-bank, 0 * u, bank == 0]).astype(float)
    a, b = np.nonzero(np.maximum(np.abs(u - u[:, None]), np.abs(v - v[:, None])) == 1)
    edges = sp.csr_array((np.linalg.norm(points[a] - points[b], axis=1), (a, b)))
    used = np.flatnonzero((u % 2 == 0) & (v % 2 == 0))
    return points[used], normals[used], Surface(edges, used)


POINTS, NORMALS, SURFACE = fold()
CENTRE = int(np.linalg.norm(POINTS - [0.0015, 0.02, 0.066], axis=1).argmin())


@pytest.mark.parametrize("surface", [SURFACE, None])
def test_a_patch_keeps_to_its_bank(surface):
    space = SourceSpace(free_field(POINTS), np.eye(306), POINTS, NORMALS, surface)
    index, weights = members(space.sources, CENTRE, 1)
    gaps = np.linalg.norm(POINTS - POINTS[CENTRE], axis=1)
    own = POINTS[:, 0] > 0
    assert gaps[~own].min() < 0.0031
    assert set(np.flatnonzero(own & (gaps < 0.0081))) <= set(index) <= set(np.flatnonzero(own))
    np.testing.assert_allclose(weights[1] / weights[0], np.exp(-0.5 * (4 / 4.5) ** 2), rtol=1e-5)


def test_the_first_pattern_is_the_field_of_its_members():
    space = SourceSpace(free_field(POINTS), np.eye(306), POINTS, NORMALS, SURFACE)
    axes = space.sources.along.shape[1]
    rows, moments = patterns(space.sources, CENTRE, 2, 0.001, axes)
    index, weights = members(space.sources, CENTRE, 2)
    total = space.unit * np.linalg.norm(moments[0]) / np.linalg.norm(weights @ NORMALS[index])
    field = helmet_field(POINTS[index], NORMALS[index]) @ (total * weights)
    np.testing.assert_allclose(rows[0], field @ space.axes[:, :axes], atol=1e-5)
    assert np.sum(rows**2) == pytest.approx(1)


def test_the_trends_tell_a_place_between_the_sources():
    space = SourceSpace(free_field(POINTS), np.eye(306), POINTS, NORMALS, SURFACE)
    axes, step = space.sources.along.shape[1], np.array([0, 0.0015, -0.001])
    rows = patterns(space.sources, CENTRE, 0, 0.0, axes)[0][:4]
    field = helmet_field(POINTS[[CENTRE]] + step, NORMALS[[CENTRE]]).T @ space.axes[:, :axes]
    amplitudes = np.linalg.lstsq(rows.T, field.T, rcond=1e-4)[0]
    np.testing.assert_allclose(offset(space.sources, CENTRE, 0, amplitudes), step, atol=3e-4)


@pytest.mark.parametrize(("normals", "loose"), [(NORMALS, 0.0), (NORMALS, 0.3), (None, 1.0)])
def test_a_source_off_the_grid_is_within_reach(normals, loose):
    """It lies 2 mm away and is turned by 8°, so the nearest source's own field misses it."""
    space = SourceSpace(free_field(POINTS), np.eye(306), POINTS, normals, SURFACE, loose)
    axes = space.sources.along.shape[1]
    moment = np.array([-1.0, 0.14, 0.0])
    moved = helmet_field(POINTS[[CENTRE]] + [0.001, 0.001, -0.0015], moment[None])[:, 0]
    size = np.linalg.norm(moved)
    nearest = helmet_field(POINTS[[CENTRE]], NORMALS[[CENTRE]])[:, 0]
    assert 1 - (moved @ nearest / size / np.linalg.norm(nearest)) ** 2 > 0.1**2
    rows, moments = patterns(space.sources, CENTRE, 0, 0.0015, axes)
    field = moved @ space.axes[:, :axes] / size
    amplitudes = np.linalg.solve(rows @ rows.T + 1e-5 * np.eye(len(rows)), rows @ field)
    assert np.linalg.norm(field - amplitudes @ rows) < 0.01
    assert amplitudes @ amplitudes < 10
    np.testing.assert_allclose((size * space.unit * amplitudes @ moments)[:2], moment[:2], atol=0.1)

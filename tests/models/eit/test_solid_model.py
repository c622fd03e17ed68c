"""The electrode model on tetrahedra, and the meshes that it gets."""

from functools import cache

import numpy as np
import pytest
from solids import SimulatedBox, cube_mesh, two_rings
from tanks import SimulatedTank, disc, pair_patterns, undriven

from splitmc.models.eit.electrode_model import ElectrodeModel
from splitmc.models.eit.geometry.boundary import Boundary, circle
from splitmc.models.eit.geometry.chest import chest
from splitmc.models.eit.geometry.solid.meshing import rough_mesh, solid_mesh
from splitmc.models.eit.geometry.solid.shapes import Meshed, Prism
from splitmc.models.eit.geometry.solid.tank import SolidTank, placed
from splitmc.models.eit.geometry.solid.tetrahedra import Tetrahedra, edges_of
from splitmc.models.eit.geometry.solid.voxels import Voxels

SIDES = np.array([0.12, 0.12, 0.12])
ADJACENT = pair_patterns(16)


def box(sides=SIDES):
    x, y, z = sides
    return Prism(Boundary(np.array([[0, 0], [x, 0], [x, y], [0, y]])), 0, z, is_box=True)


def tank_of(shape, centres, sides, discs=False):
    count = len(centres)
    sides = np.broadcast_to(sides, (count, 2))
    return SolidTank(shape, placed(shape, np.array(centres), sides, np.full(count, discs)))


def ring(wall, heights, count=16):
    points = wall.point(wall.length * np.arange(count) / count)
    return np.column_stack([points, np.resize(heights, count)])


def transfer(tank, grid, contact, conductivity=lambda places: 0.1, voxels=8):
    mesh = Voxels.over(tank.shape, grid, voxels)
    model = ElectrodeModel(tank, mesh, grid)
    conductances = np.full(model.size, 1 / contact)
    conductances[: mesh.unknown] = conductivity(mesh.centroids)
    return model.solve(conductances).transfer


def gap(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def test_layers_between_two_whole_faces_add_their_resistances():
    tank = tank_of(box(), [[0.06, 0.06, 0], [0.06, 0.06, 0.12]], 0.12)
    nodes, cells = cube_mesh(SIDES, (3, 3, 4))
    grid = Tetrahedra(nodes, cells, tank.pads.contacts(Tetrahedra(nodes, cells)))
    R = transfer(tank, grid, 0.02, lambda places: np.where(places[:, 2] < 0.06, 0.1, 0.5))
    assert pytest.approx((0.06 / 0.1 + 0.06 / 0.5 + 0.04) / 0.12**2) == [1, -1] @ R @ [1, -1]


def cosine_series(centres, width, terms=160):
    """The transfer matrix of a box at 1 S/m, for currents that are even over square plates."""
    waves = np.pi * np.arange(terms) / SIDES[:, None]
    flat = np.minimum(centres, SIDES - centres) == 0
    means = np.cos(waves * centres[..., None])
    means *= np.sinc(waves * np.where(flat, 0, width)[..., None] / (2 * np.pi))
    means *= np.sqrt(np.where(waves > 0, 2, 1) / SIDES[:, None])
    squares = np.add.outer(np.add.outer(waves[0] ** 2, waves[1] ** 2), waves[2] ** 2)
    squares[0, 0, 0] = np.inf
    pairs = means[:, None] * means
    return np.einsum("abi,abj,abk,ijk->ab", *np.moveaxis(pairs, 2, 0), 1 / squares, optimize=True)


def test_plates_on_all_faces_approach_the_cosine_series_under_refinement():
    """A poor contact evens out the current. The series is slow on driven plates."""
    centres = np.array([[0, 4, 3], [12, 8, 9], [7, 0, 8], [3, 12, 6], [9, 5, 0], [4, 7, 12]]) / 100
    tank, pairs = tank_of(box(), centres, 0.03), pair_patterns(6)
    expected, apart = pairs.T @ cosine_series(centres, 0.03) @ pairs, undriven(pairs, pairs)
    gaps = []
    for cells in (1500, 8000, 50_000):
        found = pairs.T @ transfer(tank, solid_mesh(tank, cells), 100.0, lambda _: 1.0) @ pairs
        gaps.append(gap(found[apart], expected[apart]))
    assert gaps[2] < min(gaps[1], gaps[0] / 3, 0.01)


def test_plates_that_span_the_height_give_the_plane_model():
    plane = SimulatedTank(disc(0.15), 22.5 * np.arange(16), 0.03, 0.1, contact_impedance=0.01)
    tank = tank_of(Prism(circle(0.15), 0, 0.1), ring(circle(0.15), 0.05), [0.03, 0.1])
    x = plane.mesh[0][plane.mesh[1]].mean(axis=1)[:, 0]
    expected = ADJACENT.T @ plane.potentials(ADJACENT, factors=np.exp(6 * x))
    R = transfer(tank, solid_mesh(tank, 30_000), 0.01, lambda p: 0.1 * np.exp(6 * p[:, 0]), 3000)
    found, apart = ADJACENT.T @ R @ ADJACENT, undriven(ADJACENT, ADJACENT)
    assert gap(found, expected) < 0.03
    assert gap(found[apart], expected[apart]) < 0.02


def test_a_ball_changes_the_voltages_as_under_another_solver():
    """The other's error falls with its step, so two steps give its limit."""
    centre, tank = np.array([0.08, 0.05, 0.04]), tank_of(box(), two_rings(), 0.02)
    coarse, fine = (SimulatedBox(SIDES, two_rings(), 0.02, step) for step in (0.01, 0.005))
    even, grid = fine.transfer(), solid_mesh(tank, 50_000)
    empty = transfer(tank, grid, 0.01)
    assert gap(empty, 2 * even - coarse.transfer()) < 0.08
    full = transfer(
        tank, grid, 0.01, lambda p: 0.1 + 0.1 * (np.linalg.norm(p - centre, axis=1) < 0.025), 24**3
    )
    assert gap(full - empty, fine.transfer([(centre, 0.025, 2.0)]) - even) < 0.1


@cache
def tanks():
    wall, meshed = chest(0.9), Meshed(Tetrahedra(*cube_mesh(SIDES, (14, 14, 14))))
    lids = [[0.05, 0.02, 0.0], [-0.03, 0.0, 0.2]]
    plates = [[x, y, z] for x in (0.03, 0.09) for y in (0, 0.12) for z in (0.03, 0.09)]
    return {
        "pail": tank_of(
            Prism(circle(0.1), 0, 0.2), [*ring(circle(0.1), [0.07, 0.13], 8), *lids], 0.01, True
        ),
        "chest": tank_of(Prism(wall, 0, 0.3), ring(wall, 0.15, 8), [0.02, 0.06]),
        "close plates": tank_of(box(), plates, 0.058),
        "own mesh": tank_of(meshed, two_rings()[::2], 0.015, True),
    }


@pytest.mark.parametrize("name", ["pail", "chest", "close plates", "own mesh"])
class TestMeshes:
    def test_they_fill_the_shape_without_cracks(self, name):
        tank = tanks()[name]
        grid = rough_mesh(tank, 5000)
        assert 2500 < len(grid.cells) < 10_000
        assert grid.volumes.min() > 0
        assert grid.volumes.sum() == pytest.approx(tank.shape.volume, rel=0.03)
        outer = grid.nodes[grid.surface].mean(axis=1)
        assert np.linalg.norm(tank.shape.nearest(outer)[0] - outer, axis=1).max() < 0.004
        assert grid.contacts.sum(axis=1) == pytest.approx(tank.pads.areas)
        assert (grid.contacts > 0).sum(axis=0).max() == 1

    def test_the_model_is_reciprocal_and_its_derivatives_match_differences(self, name):
        tank, rng = tanks()[name], np.random.default_rng(0)
        grid = rough_mesh(tank, 3000)
        model = ElectrodeModel(tank, Voxels.over(tank.shape, grid, 100), grid)
        model = model.bridged(0.01 * rng.random(len(tank.seams.pairs)))
        point, way = np.exp(rng.standard_normal((2, model.size)))
        point[-tank.count :] *= 200
        fields = model.solve(point)
        assert gap(fields.transfer.T, fields.transfer) < 1e-10
        ahead, behind = (model.solve(point * (1 + step * way)).transfer for step in (1e-5, -1e-5))
        basis = pair_patterns(tank.count)[:, 1:]
        expected = basis.T @ (ahead - behind) @ basis / 2e-5
        slopes = model.jacobian(fields, basis) @ (point * way)
        assert gap(slopes, expected[np.triu_indices(len(expected))]) < 1e-6
        gradient = model.gradient(fields, basis @ basis.T)
        assert gradient @ (point * way) == pytest.approx(np.trace(expected), rel=1e-6)


def test_cells_are_finer_at_small_electrodes_and_their_voltages_settle():
    tank, pairs = tanks()["pail"], pair_patterns(10)
    grids = [solid_mesh(tank, cells) for cells in (4000, 20_000, 80_000)]
    ends = edges_of(grids[0].cells)[0]
    lengths = np.linalg.norm(np.subtract(*grids[0].nodes[ends.T]), axis=1)
    under = (grids[0].contacts.sum(axis=0) > 0)[ends].all(axis=1)
    assert lengths[under].mean() < np.median(lengths) / 2
    apart = undriven(pairs, pairs)
    rough, fine, best = ((pairs.T @ transfer(tank, grid, 0.01) @ pairs)[apart] for grid in grids)
    assert gap(fine, best) < min(gap(rough, best), 0.025)


def test_a_coarsened_mesh_keeps_the_voltages():
    tank, pairs = tanks()["own mesh"], pair_patterns(8)
    fine, rough = solid_mesh(tank, 20_000), rough_mesh(tank, 5000)
    found, expected = (pairs.T @ transfer(tank, grid, 0.01) @ pairs for grid in (rough, fine))
    apart = undriven(pairs, pairs)
    assert len(fine.cells) > 2.5 * len(rough.cells)
    assert gap(found[apart], expected[apart]) < 0.05

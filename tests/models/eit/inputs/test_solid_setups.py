"""Set-up files in three dimensions, and the meshes that they name."""

import meshio
import numpy as np
import pytest
from solids import cube_mesh, two_rings
from tanks import chest, write_mesh, write_setup

from splitmc.errors import InputError
from splitmc.linalg import machine
from splitmc.models.eit import read_setup
from splitmc.models.eit.likelihood.tank_models import tank_models
from splitmc.models.eit.presentation import solid_notes

PAIL = {"radius": 0.15, "height": 0.3}
RINGS = {"count": 16, "width": 0.01, "z": [0.2, 0.1]}
BOX = {"box": [[0, 0.12]] * 3}
PLATES = {"positions": two_rings(), "width": 0.02, "shape": "square"}
NODES, CELLS = cube_mesh((0.12, 0.12, 0.12), (4, 4, 4))


def tank(folder, domain, electrodes):
    return read_setup(write_setup(folder, domain=domain, electrodes=electrodes)).tank


def test_heights_repeat_along_the_numbering(tmp_path):
    found = tank(tmp_path, PAIL, RINGS)
    expected = [[0.15, 0, 0.2], [0.15 * np.cos(np.pi / 8), 0.15 * np.sin(np.pi / 8), 0.1]]
    assert found.places[:2] == pytest.approx(np.array(expected), abs=1e-4)
    assert found.places[4] == pytest.approx([0, 0.15, 0.2], abs=1e-4)
    assert found.pads.areas == pytest.approx(np.pi * 0.005**2)
    assert not list(solid_notes(found))


def test_notes_tell_of_one_ring_and_of_a_meshs_anatomy(tmp_path):
    lid = PLATES | {"positions": [[x, y, 0.12] for x in (0.03, 0.09) for y in (0.03, 0.09)]}
    assert not list(solid_notes(tank(tmp_path, BOX, lid)))
    assert "one plane" in next(solid_notes(tank(tmp_path, PAIL, RINGS | {"z": 0.13})))
    write_mesh(tmp_path / "cube.vtu", NODES, CELLS, "tetra")
    body = tank(tmp_path, {"mesh": "cube.vtu", "subject": "body"}, PLATES)
    assert "+x is taken as the subject's left" in next(solid_notes(body))


def test_every_length_takes_the_unit(tmp_path):
    np.savetxt(tmp_path / "wall.csv", 100 * chest(60), delimiter=",")
    domain = {"outline": "wall.csv", "height": 30, "length_unit": "cm"}
    found = tank(tmp_path, domain, {"count": 8, "z": 12, "width": 2, "plate_height": 5})
    assert found.shape.bounds[[0, 2]] == pytest.approx(np.array([[-0.15, 0.15], [0, 0.3]]))
    assert found.places[:, 2] == pytest.approx(0.12)
    assert found.pads.areas == pytest.approx(0.001)


@pytest.mark.parametrize("header", ["", "z (m),x (m),y (m)"])
def test_positions_come_from_a_file_and_may_lie_on_any_face(tmp_path, header):
    places = np.vstack([two_rings(), [[0.06, 0.06, 0], [0.03, 0.08, 0.12]]])
    table = np.roll(places, bool(header), axis=1)
    np.savetxt(tmp_path / "places.csv", table, delimiter=",", header=header, comments="")
    found = tank(tmp_path, BOX, PLATES | {"positions": "places.csv"})
    assert found.places == pytest.approx(places)
    assert found.pads.axes[[0, 4, 16, 17], 2] == pytest.approx(
        np.array([[0, -1, 0], [1, 0, 0], [0, 0, -1], [0, 0, 1]])
    )


@pytest.mark.parametrize("suffix", ["msh", "vtu", "vtk", "mesh"])
def test_a_mesh_of_tetrahedra_takes_positions_or_heights(tmp_path, suffix):
    write_mesh(tmp_path / f"cube.{suffix}", NODES, CELLS, "tetra")
    found = tank(tmp_path, {"mesh": f"cube.{suffix}"}, PLATES)
    assert found.shape.volume == pytest.approx(0.12**3)
    assert found.places == pytest.approx(two_rings())
    belt = tank(tmp_path, {"mesh": f"cube.{suffix}"}, {"count": 4, "z": 0.05, "width": 0.01})
    assert belt.places[:2] == pytest.approx(np.array([[0.12, 0.06, 0.05], [0.06, 0.12, 0.05]]))


def test_the_faces_and_lines_that_a_mesher_adds_are_passed_over(tmp_path):
    blocks = [("line", CELLS[:5, :2]), ("triangle", CELLS[:9, :3]), ("tetra", CELLS[:, ::-1])]
    meshio.write(tmp_path / "cube.vtu", meshio.Mesh(NODES, blocks))
    assert len(tank(tmp_path, {"mesh": "cube.vtu"}, PLATES).shape.mesh.cells) == len(CELLS)


def moved(number, place):
    places = two_rings()
    places[number - 1] = place
    return PLATES | {"positions": places}


@pytest.mark.parametrize(
    ("domain", "electrodes", "cause"),
    [
        (PAIL, RINGS | {"z": [0.2, 0.35]}, "electrode 2 lies off the surface"),
        (BOX, moved(3, [0.06, 0.06, 0.06]), "electrode 3, .* 0.06 m off the surface"),
        (BOX, PLATES | {"positions": 100 * two_rings()}, "off the surface.* unit"),
        (BOX, moved(5, [0.12, 0.03, 0.004]), "electrode 5, .* over an edge"),
        (PAIL, RINGS | {"z": 0.298}, "over an edge"),
        (BOX, moved(3, [0.045, 0, 0.04]), "electrodes 1 and 3 overlap"),
        (BOX, moved(7, two_rings()[0]), "electrodes 1 and 7 overlap"),
        (PAIL, RINGS | {"z": 0.1, "width": 0.07}, "overlap"),
        (PAIL, RINGS | {"width": 0.9, "plate_height": 0.01}, "over a third of the way round"),
        (PAIL, {"count": 16, "width": 0.01}, "needs the electrodes' heights"),
        ({"radius": 0.15}, RINGS, "z belongs to a 3-D set-up"),
        (PAIL | {"depth": 0.3}, RINGS, "height.*depth|depth.*height"),
        (PAIL | {"height": 300}, RINGS, "state their unit"),
        (PAIL | {"height": 0.001}, RINGS, "too thin"),
        ({"box": [0.1, 0.2, 0.1]}, PLATES, "ranges of x, y and z"),
        ({"box": [[0, 1], [1, 0], [0, 1]]}, PLATES, "from low to high"),
        (BOX, PLATES | {"positions": two_rings()[:, :2]}, "3"),
        (BOX, PLATES | {"shape": "ring"}, "disc.*square"),
    ],
)
def test_a_bad_set_up_is_refused(tmp_path, domain, electrodes, cause):
    with pytest.raises(InputError, match=f"tank.toml.*({cause})"):
        tank(tmp_path, domain, electrodes)


def changed(array, index, value):
    array = array.copy()
    array[index] = value
    return array


@pytest.mark.parametrize(
    ("nodes", "cells", "kind", "cause"),
    [
        (NODES, changed(CELLS, 40, CELLS[40, [1, 0, 2, 3]]), "tetra", "Tetrahedron 41 is inverted"),
        (changed(NODES, 62, [0.1, 0.071, 0.064]), CELLS, "tetra", "is inverted"),
        (np.vstack([NODES, NODES + 1]), np.vstack([CELLS, CELLS + 125]), "tetra", "2 pieces"),
        (NODES, changed(CELLS, 7, [0, 1, 2, 5]), "tetra", "Tetrahedron 8 has no volume"),
        (changed(NODES, 3, np.nan), CELLS, "tetra", "NaN"),
        (NODES, [[0, 25, 30, 5, 1, 26, 31, 6]], "hexahedron", "has hexahedron cells"),
    ],
)
def test_a_bad_mesh_is_refused(tmp_path, nodes, cells, kind, cause):
    write_mesh(tmp_path / "cube.vtu", nodes, np.array(cells), kind)
    with pytest.raises(InputError, match=f"cube.vtu.*{cause}"):
        tank(tmp_path, {"mesh": "cube.vtu"}, PLATES)


def test_a_mesh_beyond_the_memory_is_refused_before_it_is_made(tmp_path, monkeypatch):
    with pytest.raises(InputError, match=r"1,000,000,000 tetrahedra needs.*--elements"):
        tank_models(tank(tmp_path, PAIL, RINGS), 10**9)
    write_mesh(tmp_path / "cube.vtu", *cube_mesh((0.12, 0.12, 0.12), (18, 18, 18)), "tetra")
    monkeypatch.setattr(machine, "available_memory", lambda: 50e6)
    with pytest.raises(InputError, match=r"34,992 tetrahedra needs.*coarser mesh"):
        tank(tmp_path, {"mesh": "cube.vtu"}, PLATES)

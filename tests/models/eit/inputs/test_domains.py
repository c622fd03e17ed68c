import numpy as np
import pytest
from numpy.testing import assert_allclose
from tanks import chest, triangulate, write_mesh

from splitmc.errors import InputError
from splitmc.models.eit.inputs.domains import read_outline, read_points
from splitmc.models.eit.inputs.mesh_files import read_mesh

WALL = chest(30)
NODES, TRIANGLES = triangulate(WALL, 8)


def outline(folder, table, header=""):
    np.savetxt(folder / "wall.csv", table, delimiter=",", header=header, comments="")
    return read_outline(str(folder / "wall.csv"))


@pytest.mark.parametrize(
    ("table", "header"),
    [
        (WALL, ""),
        (WALL.T, ""),
        (np.vstack([WALL, WALL[:1]]), "x,y"),
        (np.repeat(WALL, 2, axis=0), ""),
        (WALL[:, ::-1], "Y (m),X (m)"),
        (np.column_stack([WALL, np.full(30, 0.2)]), ""),
        (np.column_stack([np.arange(30), WALL]), ""),
    ],
    ids=["plain", "rows", "closed", "repeats", "y first", "constant z", "numbered"],
)
def test_forms_of_an_outline(tmp_path, table, header):
    assert_allclose(outline(tmp_path, table, header), WALL)


@pytest.mark.parametrize(
    ("table", "header"),
    [
        (WALL[:, ::-1], "pos_y,pos_x"),
        (WALL[:, ::-1], "# y,x"),
        (WALL, "# converted from y,x"),
        (WALL, "# y,x\nx,y"),
        (np.column_stack([WALL, np.zeros(30)]), "pos_x,pos_z,pos_y"),
    ],
)
def test_headings_of_an_outline(tmp_path, table, header):
    assert_allclose(outline(tmp_path, table, header), WALL)


PLACES = np.column_stack([WALL, np.resize([0.1, 0.2], 30)])


def places(folder, header, rows):
    (folder / "places.csv").write_text("\n".join([header, *rows]))
    return read_points(str(folder / "places.csv"), "electrode positions", 3)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("pos_z,pos_y,pos_x", "{z},{y},{x}"),
        ("centreZ,Position Y (m),xpos", "{z},{y},{x}"),
        ("pos_x,pos_y,height", "{x},{y},{z}"),
        ("# z,y,x", "{z},{y},{x}"),
        ("# z,y,x\n# in metres", "{z} {y} {x}"),
        ("% Columns: name z [m] y [m] x [m]", "E,{z},{y},{x}"),
    ],
)
def test_headings_of_places(tmp_path, header, row):
    rows = [row.format(x=x, y=y, z=z) for x, y, z in PLACES]
    assert_allclose(places(tmp_path, header, rows), PLACES)


@pytest.mark.parametrize(
    ("name", "values"), [("Total:", [0, 0, 0]), ("mean", PLACES.mean(0)), ("Somme", PLACES.sum(0))]
)
def test_a_total_is_no_place(tmp_path, name, values):
    rows = ["E{},{},{},{}".format(k, *place) for k, place in enumerate(PLACES)]
    assert len(places(tmp_path, "name,x,y,z", [*rows, "Ground,0,0,0"])) == 31
    with pytest.raises(InputError, match="line 32 is a total"):
        places(tmp_path, "name,x,y,z", [*rows, "{},{},{},{}".format(name, *values)])


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (WALL[np.r_[0:5, 20, 5:20]], "crosses or touches itself"),
        (WALL[:2], "2 distinct points"),
        ([[0.1, 0.1], [0.2, 0.2], [0.4, 0.4]], "no area"),
        (np.column_stack([WALL, WALL[:, 0]]), "any z must be constant"),
    ],
)
def test_a_bad_outline_is_refused(tmp_path, table, cause):
    with pytest.raises(InputError, match=f"wall.csv.*{cause}"):
        outline(tmp_path, table)


@pytest.mark.parametrize("suffix", ["msh", "vtu", "vtk", "obj", "mesh", "xdmf"])
def test_a_mesh_keeps_its_triangles_and_loses_unused_nodes(tmp_path, suffix):
    path = write_mesh(tmp_path / f"cuve é.{suffix}", np.vstack([[9, 9], NODES]), TRIANGLES + 1)
    nodes, triangles = read_mesh(path)
    assert len(nodes) == len(NODES)
    assert_allclose(nodes[triangles], NODES[TRIANGLES])


@pytest.mark.parametrize(
    ("nodes", "cells", "kind", "cause"),
    [
        (
            np.column_stack([NODES, NODES[:, 0] ** 2]),
            TRIANGLES,
            "triangle",
            "a surface in space",
        ),
        (WALL, [[0, 7, 14, 21]], "quad", "has quad cells"),
        (WALL, [[0, 1]], "line", "has no triangles"),
        (WALL, [[0, 1, 2], [10, 11, 12]], "triangle", "2 pieces"),
        (WALL, [[0, 1, 2], [0, 2, 2]], "triangle", "no area"),
        (WALL, [[0, 10, 20], [0, 10, 25]], "triangle", "overlap"),
    ],
)
def test_a_bad_mesh_is_refused(tmp_path, nodes, cells, kind, cause):
    with pytest.raises(InputError, match=f"tank.vtu.*{cause}"):
        read_mesh(write_mesh(tmp_path / "tank.vtu", nodes, np.array(cells), kind))


@pytest.mark.parametrize("suffix", ["msh", "vtu"])
@pytest.mark.parametrize("share", [0.01, 0.3, 0.9])
def test_a_truncated_mesh_is_refused_in_one_message(tmp_path, capsys, suffix, share):
    path = tmp_path / f"tank.{suffix}"
    write_mesh(path, NODES, TRIANGLES)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    capsys.readouterr()
    with pytest.raises(InputError, match="truncated"):
        read_mesh(str(path))
    assert capsys.readouterr() == ("", "")

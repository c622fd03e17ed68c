"""The cortex, the grid and the sensors that a result holds for its pictures."""

import numpy as np
import pytest
from heads import VERTICES, ball, head
from scipy.spatial.transform import Rotation

import splitmc as sm
from splitmc.linalg.points import transformed
from splitmc.models.meg import Study, mesh
from splitmc.models.meg.lattice import lattice_of


def shown(problem):
    return {name: values for name, (_, values) in problem.layout.scenery.items()}


def test_the_cortex_of_a_decimated_space(study):
    spaces, problem = head().forward["src"], study().problem()
    found = shown(problem)
    np.testing.assert_array_equal(found["forward_vertex"], np.hstack([s["vertno"] for s in spaces]))
    np.testing.assert_array_equal(found["cortex_triangles"][-1], spaces[1]["tris"][-1] + VERTICES)
    own = found["source_vertex"] + VERTICES * found["source_hemisphere"]
    positions = problem.layout.constants["source_positions"][1]
    np.testing.assert_allclose(found["cortex_points"][own], positions, atol=1e-8)
    np.testing.assert_array_equal(found["cortex_source"][own], np.arange(len(own)))
    np.testing.assert_array_equal(found["cortex_hemisphere"][own], found["source_hemisphere"])
    unused = np.setdiff1d(found["forward_vertex"] + VERTICES * found["forward_hemisphere"], own)
    assert set(found["cortex_source"][unused]) == {-1}
    assert 0.75 < np.mean(found["cortex_source"] >= 0) < 0.95


def test_the_patterns_and_the_modes_give_back_the_data(study):
    made = head()
    data = made.evokeds[0].data[:72].copy()
    data[60:] -= data[60:].mean(axis=0)
    problem = study(baseline=None).problem(window=(0.06, 0.064))
    found, scale = shown(problem), np.abs(data).max(axis=1, keepdims=True)
    back = found["sensor_patterns"] @ problem.b @ found["mode_courses"]
    smoothed = data[:, 90:93] @ np.linalg.pinv(found["mode_courses"]) @ found["mode_courses"]
    np.testing.assert_allclose(back / scale, smoothed / scale, atol=1e-5)
    assert found["sensor_kinds"].tolist() == made.info.get_channel_types()[:72]


def test_meg_sensors_move_with_the_head_and_electrodes_do_not(study):
    forward = head().forward.copy()
    forward["info"]["dev_head_t"]["trans"][2, 3] = 0.02
    places = np.array([channel["loc"][:3] for channel in head().info["chs"][:72]])
    places[:60, 2] += 0.02
    found = shown(study(forward=forward).problem())["sensor_positions"]
    np.testing.assert_allclose(found, places, atol=1e-7)


def test_a_dense_surface_is_coarsened_without_joining_its_sheets(monkeypatch):
    """Two balls, one just inside the other, with sources on the upper half of the outer one."""
    monkeypatch.setattr(mesh, "MOST_DRAWN", 800)
    unit, triangles = ball(2000)
    points, triangles = np.vstack([unit, 0.999 * unit]), np.vstack([triangles, triangles + 2000])
    dense = mesh.CortexMesh(points, triangles, np.zeros(4000, int), np.arange(0, 1000, 9))
    vertices, corners = dense.drawn
    assert 500 < len(vertices) <= 800
    assert not np.ptp(vertices[corners] // 2000, axis=1).any()
    a, b, c = points[vertices[corners]].transpose(1, 0, 2)
    assert np.sum(np.cross(a, b) * c) / 6 == pytest.approx(2 * 4 / 3 * np.pi, rel=0.05)
    assert (dense.nearest_source[:1000] >= 0).all()
    assert (dense.nearest_source[1600:] == -1).all()


@pytest.mark.parametrize("first", [0, 1])
def test_plain_triangles_count_from_0_or_1(first):
    unit, triangles = ball(10)
    gain, points = np.eye(4, 12), np.vstack([[5, 5, 5], unit, [9, 9, 9]])
    forward = {"G": gain, "positions": points, "sensor_positions": np.eye(4, 3)}
    inputs = {"evoked": gain[:, 0], "parcels": np.arange(12), "noise_std": 1}
    found = shown(Study(forward | {"triangles": triangles + 1 + first}, **inputs).problem())
    np.testing.assert_array_equal(found["cortex_triangles"], triangles + 1)
    np.testing.assert_array_equal(found["sensor_positions"], np.eye(4, 3))
    with pytest.raises(sm.InputError, match="from 4 to 13, for 12 points"):
        Study(forward | {"triangles": triangles + 4}, **inputs)


def test_a_lattice_is_found_at_any_angle():
    rng = np.random.default_rng(0)
    voxels = np.argwhere(rng.random((7, 6, 5)) < 0.7)
    turn = Rotation.from_rotvec([0.3, -0.2, 0.1])
    points = turn.apply(voxels * [0.005, 0.005, 0.008]).astype(np.float32) + 0.03
    grid = lattice_of(points)
    assert grid.shape == (7, 6, 5)
    np.testing.assert_array_equal(grid.voxels, voxels)
    np.testing.assert_allclose(transformed(grid.affine, voxels), 1000 * points, atol=1e-4)
    assert lattice_of(voxels[voxels[:, 2] == 1] / 100).shape == (7, 6, 1)
    assert lattice_of(points + 0.001 * rng.random(points.shape)) is None
    assert lattice_of(ball(300)[0]) is None


def test_without_parcels_the_positions_count_the_sources():
    gain = np.ones((4, 6))
    for beside, shape in (({}, (4, 6, 1)), ({"positions": np.eye(2, 3)}, (4, 2, 3))):
        study = Study({"G": gain} | beside, gain[:, 0], noise_std=1)
        assert study._lead.gain.shape == shape
    with pytest.raises(sm.InputError, match=r"Give the parcels.*or use --prior patches"):
        study.problem()

import numpy as np
import pytest
from scipy.sparse.linalg import splu
from scipy.special import k1

from splitmc.models.eit.geometry.meshing import tank_mesh
from splitmc.models.eit.geometry.solid.voxels import Voxels
from splitmc.models.eit.paper import paper_tank
from splitmc.models.eit.priors.matern import matern_whitener


@pytest.mark.parametrize("elements", [1500, 5000])
def test_spread_and_correlation_do_not_depend_on_the_mesh(elements):
    mesh, std, length = tank_mesh(paper_tank(), elements), 0.7, 0.3
    places = mesh.locate(np.array([[0, 0], [0.3, 0], [0, 0.7], [0.97, 0]]))
    units = np.zeros((mesh.unknown, len(places)))
    units[places, range(len(places))] = 1
    roots = splu(matern_whitener(mesh, std, length).T.tocsc()).solve(units)
    assert np.linalg.norm(roots, axis=0) == pytest.approx(std, rel=0.1)
    apart = np.sqrt(2) / length * np.linalg.norm(np.subtract(*mesh.centroids[places[:2]]))
    assert roots[:, 0] @ roots[:, 1] / std**2 == pytest.approx(apart * k1(apart), abs=0.04)


@pytest.mark.parametrize("length", [0.15, 0.3, 0.8])
def test_in_space_the_spread_is_level_up_to_the_walls(length):
    voxels = Voxels(np.array([[0, 1.0]] * 3), np.ones((15, 15, 15)))
    places = voxels.index[[7, 7, 7, 7, 0], [7, 7, 7, 0, 0], [7, 9, 0, 0, 0]]
    units = np.zeros((voxels.unknown, len(places)))
    units[places, range(len(places))] = 1
    roots = splu(matern_whitener(voxels, 0.7, length).T.tocsc()).solve(units)
    stds = np.linalg.norm(roots, axis=0)
    correlation = roots[:, 0] @ roots[:, 1] / stds[0] / stds[1]
    assert stds == pytest.approx(0.7, rel=0.15)
    assert correlation == pytest.approx(np.exp(-2 / 15 / length), abs=0.06)

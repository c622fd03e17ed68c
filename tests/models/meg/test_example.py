import numpy as np
import pytest
from heads import head
from scipy.spatial import KDTree

import splitmc as sm
from splitmc.models.meg import patch_example
from splitmc.models.meg.cortex import folded_cortex
from splitmc.models.meg.sphere import sphere_field


def test_the_field_of_a_sphere_is_mnes():
    mne, info = head().mne, head().info.copy()
    for channel in info["chs"][:60]:
        channel["coil_type"] = mne.io.constants.FIFF.FIFFV_COIL_POINT_MAGNETOMETER
    cortex = folded_cortex(40, 4)
    with mne.use_log_level("error"):
        space = mne.setup_volume_source_space(pos={"rr": cortex.positions, "nn": cortex.normals})
        sphere = mne.make_sphere_model((0, 0, 0), None)
        forward = mne.make_forward_solution(info, None, space, sphere, eeg=False)
    expected = np.einsum("csx,sx->cs", forward["sol"]["data"].reshape(60, -1, 3), cortex.normals)
    places = np.array([channel["loc"] for channel in info["chs"][:60]])
    field = sphere_field(places[:, :3], places[:, 9:], cortex.positions, cortex.normals)
    np.testing.assert_allclose(field, expected, atol=1e-6 * np.abs(expected).max())


def test_the_cortex_is_folded_and_its_normals_are_normal():
    cortex = folded_cortex()
    nearest = KDTree(cortex.positions).query(cortex.positions, k=2)[1][:, 1]
    steps = cortex.positions[nearest] - cortex.positions
    slopes = np.sum(steps * cortex.normals, axis=1) / np.linalg.norm(steps, axis=1)
    assert np.median(np.abs(slopes)) < 0.15
    radial = cortex.positions / np.linalg.norm(cortex.positions, axis=1, keepdims=True)
    assert np.mean(np.abs(np.sum(radial * cortex.normals, axis=1)) < 0.7) > 0.4


def test_the_papers_experiment():
    problem = patch_example()
    assert problem.dictionary.matrix.shape == (306, 15_002)
    assert len(problem.dictionary.labels) == 148
    assert np.abs(problem.whitened).max() == pytest.approx(200, abs=5)
    theta = sm.ias(problem).theta
    assert problem.dictionary.labels[theta.argmax()] == "insula_01-rh"
    with pytest.raises(sm.InputError, match="Did you mean 'insula_01-rh'"):
        patch_example("insula_1-rh")

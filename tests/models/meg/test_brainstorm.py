"""Brainstorm's references, axes and scouts, and runs that began before they were corrected."""

import pickle

import numpy as np
import pytest
from heads import ball, records

import splitmc as sm
from splitmc.models.meg import Study

RNG = np.random.default_rng(3)
GAIN = RNG.standard_normal((16, 8, 3))
UNIT, FACES = ball(8)
PLACES = 0.02 * UNIT + [0, 0.04, 0]
FIXED = np.einsum("csx,sx->cs", GAIN, UNIT)
SURFACE = {"Gain": GAIN.reshape(16, -1), "GridLoc": PLACES, "GridOrient": UNIT}


def misfit(problem, source):
    return np.abs(problem.b - problem.dictionary.matrix[:, source]).max()


@pytest.mark.parametrize("kind", ["EEG", "SEEG", "ECOG"])
def test_the_head_model_tells_that_electrodes_need_a_reference(saved, kind):
    model = saved("head", **SURFACE, MEGMethod="", **{f"{kind}Method": "openmeeg"})
    problem = Study(model, FIXED[:, 2] + 7, parcels=np.arange(8), noise_std=1).problem()
    assert len(problem.b) == 15
    assert misfit(problem, 2) < 1e-12


def test_each_type_of_electrode_has_its_own_reference(saved):
    model = saved("head", **SURFACE, ECOGMethod="openmeeg", SEEGMethod="openmeeg")
    inputs = model, FIXED[:, 2] + np.repeat([7, -3], 8), np.ones(16), np.arange(8)
    channels = saved("channel", Channel=records(Type=["SEEG"] * 8 + ["ECOG"] * 8))
    problem = Study(*inputs, channels=channels).problem()
    assert len(problem.b) == 14
    assert misfit(problem, 2) < 1e-12
    with pytest.raises(sm.InputError, match=r"SEEG and ECOG.*--channels") as refusal:
        Study(*inputs).problem()
    assert len(refusal.value.earlier().b) == 16


def test_electrodes_are_told_from_meg_by_their_gain(saved):
    size = np.repeat([1e-5, 50], [10, 6])
    gain = {"Gain": size[:, None] * SURFACE["Gain"]}
    model = saved("head", **SURFACE | gain, MEGMethod="os_meg", EEGMethod="openmeeg")
    problem = Study(model, size * FIXED[:, 2] + (size > 1), size**2, np.arange(8)).problem()
    assert len(problem.b) == 15
    assert misfit(problem, 2) < 1e-12


def test_moments_have_the_axes_of_the_positions(saved):
    """The dipole points to the left, which is Brainstorm's y."""
    inputs = {"parcels": np.arange(8), "noise_std": 1, "free_orientation": True}
    problem = Study(saved("head", **SURFACE), GAIN[:, 0, 1], **inputs).problem()
    moment = np.linalg.lstsq(problem.dictionary.matrix[:, :3], problem.b, rcond=None)[0]
    np.testing.assert_allclose(moment, [-1, 0, 0], atol=1e-12)
    assert problem.layout.constants["source_positions"][1][0, 0] == -PLACES[0, 1]


def test_scouts_of_one_name(saved):
    scouts = records(
        Label=["pole", "pole", "deep", "deep"],
        Region=["RO", "LO", "UU", "UU"],
        Vertices=[[1, 2], [3, 4], [5], [6]],
    )
    file = saved("scouts", Scouts=scouts, TessNbVertices=8)
    problem = Study(FIXED, FIXED[:, 0], parcels=file, noise_std=1).problem()
    names = problem.dictionary.labels[problem.dictionary.group_of]
    assert names.tolist() == ["pole R"] * 2 + ["pole L"] * 2 + ["deep"] * 2
    assert problem.layout.notes == ("Parcels that share a name count as one: deep.",)
    assert problem.layout.earlier().dictionary.labels.tolist() == ["deep", "pole"]


def test_volume_scouts_number_the_grid(saved):
    model = saved("head", Gain=SURFACE["Gain"], GridLoc=PLACES, HeadModelType="volume")
    scouts = records(Label=["near", "far"], Vertices=[[1, 2], [8]])
    atlas = records(Name=["Volume 8: mine"], Scouts=[scouts])
    for file in (
        saved("cortex", Vertices=np.ones((5, 3)), Atlas=atlas),
        saved("scouts", Name="Volume 8", Scouts=scouts, TessNbVertices=5),
    ):
        problem = Study(
            model, FIXED[:, 0], None, file, noise_std=1, free_orientation=True
        ).problem()
        assert problem.layout.coords["source"].tolist() == [0, 1, 7]


def test_the_cortex_and_the_sensors_are_kept(saved):
    atlas = records(Name=["Mine"], Scouts=[records(Label=["a", "b"], Vertices=[[2, 3], [8]])])
    coils = [np.outer([0.1, 0.01 * i, 0], [1] * 4 + [2] * 4) for i in range(16)]
    sensors = records(Name=[f"M{i}" for i in range(16)], Type=["MEG"] * 16, Loc=coils)
    inputs = {"noise_std": 1, "channels": saved("channel", Channel=sensors)}

    def scenery(points):
        cortex = saved("cortex", Vertices=points, Faces=FACES + 1, Atlas=atlas)
        problem = Study(saved("head", **SURFACE), FIXED[:, 0], None, cortex, **inputs).problem()
        return {name: values for name, (_, values) in problem.layout.scenery.items()}

    shown = scenery(PLACES)
    np.testing.assert_array_equal(shown["cortex_triangles"], FACES)
    np.testing.assert_allclose(shown["cortex_points"][:, 0], -PLACES[:, 1], 1e-6)
    assert shown["cortex_hemisphere"].tolist() == [0] * 8
    assert shown["cortex_source"].tolist() == [-1, 0, 1, -1, -1, -1, -1, 2]
    np.testing.assert_allclose(shown["sensor_positions"][3], [-0.03, 0.1, 0], 1e-6)
    assert (shown["sensor_names"][3], shown["sensor_kinds"][3]) == ("M3", "meg")
    assert "cortex_points" not in scenery(PLACES[::-1])


def test_a_run_without_the_reference_goes_on_and_says_so(saved, tmp_path):
    def problem(**method):
        model = saved("head", **SURFACE, **method)
        return Study(model, FIXED[:, 2] + 1, parcels=np.arange(8) // 2, noise_std=0.5).problem()

    options = {"chains": 1, "warmup": 3, "rng": 0, "workers": 1, "check": False}
    unreferenced = problem()  # as the first release built it, with or without the method's name
    sm.sample(unreferenced, draws=5, out=tmp_path / "run.nc", **options)
    whole = sm.sample(unreferenced, draws=10, **options)
    corrected = problem(EEGMethod="openmeeg")
    assert (len(unreferenced.b), len(corrected.b)) == (16, 15)
    resumed = sm.sample(corrected, draws=10, out=tmp_path / "run.nc", resume=True, **options)
    np.testing.assert_array_equal(resumed.posterior["theta"], whole.posterior["theta"])
    assert any("An earlier release began" in text for text in sm.diagnose(resumed).warnings)
    assert pickle.loads(pickle.dumps(corrected)).layout.earlier is None

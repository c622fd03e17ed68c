"""The prior of patches, from a study to what the user reads."""

import csv

import numpy as np
import pytest
from heads import head
from matplotlib.figure import Figure

import splitmc as sm
from splitmc.models.meg import Study
from splitmc.models.meg.cortex import folded_cortex
from splitmc.models.meg.sphere import helmet_field
from splitmc.plots import plot_parcels
from splitmc.run.stored import opened
from splitmc.samplers.patches import kernel
from splitmc.views import view_of

pytestmark = pytest.mark.filterwarnings("ignore::splitmc.ConvergenceWarning")
SHORT = {"chains": 2, "warmup": 20, "draws": 60, "workers": 1, "rng": 0, "progress": False}
CORTEX = folded_cortex(3000, 20)
GAIN = np.stack([helmet_field(CORTEX.positions, np.tile(a, (3000, 1))) for a in np.eye(3)], 2)[::2]
FIXED = np.einsum("csx,sx->cs", GAIN, CORTEX.normals)
LOUD = np.linalg.norm(FIXED, axis=0).reshape(2, -1).argsort(axis=1)[:, -60] + [0, 1500]
NOISE = 1e-8 * np.linalg.norm(FIXED[:, LOUD[0]]) / 30
TIMES = np.arange(20) / 500


def made(courses, noise=1.0, forward=None, parcels=CORTEX.parcels, **options):
    """The two `LOUD` sources with these moments, in units of 10 nA m."""
    courses = np.reshape(courses, (2, -1))
    data = 1e-8 * FIXED[:, LOUD] @ courses
    data += noise * NOISE * np.random.default_rng(1).standard_normal(data.shape)
    places = {"positions": CORTEX.positions, "normals": CORTEX.normals}
    evoked = {"data": data, "times": TIMES[: data.shape[1]]}
    forward = forward or {"lead_field": GAIN} | places
    return Study(forward, evoked, parcels=parcels, noise_std=NOISE, **options)


def exported(run, tmp_path):
    return dict(np.load(sm.export(run, tmp_path / "run.npz")[0]))


def assert_found(arrays):
    sure = arrays["found_probability"] > 0.5
    assert sure.sum() == 2
    places, radii = arrays["found_place"][sure], arrays["found_radius"][sure]
    order = places[:, 0].argsort()
    gaps = np.linalg.norm(places[order] - CORTEX.positions[LOUD], axis=1)
    assert (gaps < radii[order] + 0.001).all()
    assert radii.max() < 0.015
    return arrays["found_course"][sure][order]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"loose": 0.2},
        {"free_orientation": True},
        {"forward": {"lead_field": FIXED, "positions": CORTEX.positions}},
    ],
    ids=["fixed", "loose", "free", "one column"],
)
def test_two_sources_are_counted_and_placed(options, tmp_path):
    run = sm.sample(made([1.0, -2.0], **options).problem(prior="patches"), **SHORT)
    arrays = exported(run, tmp_path)
    assert arrays["source_count_probability"].argmax() == 2
    np.testing.assert_allclose(assert_found(arrays)[:, 1, 0], [1e-8, 2e-8], rtol=0.35)
    here = run["summary"]["source_probability"]
    assert here.dims == ("source",)
    assert float(here.sum()) == pytest.approx(float(run.posterior["source_count"].mean()), abs=0.03)
    assert run["summary"]["source_nearby"].values[LOUD].min() > 0.9
    assert {one["name"] for one in sm.diagnose(run).parcels[:2]} == set(CORTEX.parcels[LOUD])
    names = plot_parcels(run, ax=Figure().subplots(), top=2).get_yticklabels()
    assert {name.get_text() for name in names} == set(CORTEX.parcels[LOUD])


def test_a_window_gives_each_source_its_course(tmp_path):
    courses = np.exp(-(((TIMES - [[0.012], [0.026]]) / 0.008) ** 2))
    problem = made(courses, parcels=None).problem(window=(0, 0.038), prior="patches")
    run = sm.sample(problem, **SHORT)
    found = assert_found(exported(run, tmp_path))[:, 1]
    np.testing.assert_allclose(found / found.max(axis=1, keepdims=True), courses, atol=0.15)
    assert sm.diagnose(run).parcels is None
    with sm.export(run, tmp_path / "sources.csv")[0].open() as stream:
        times = [float(row["time"]) for row in csv.DictReader(stream)]
    assert sorted(times[:2]) == pytest.approx([0.012, 0.026], abs=0.0021)


def test_noise_of_an_unknown_level_holds_no_source(tmp_path):
    run = sm.sample(made([0, 0], noise=3).problem(prior="patches"), **SHORT | {"draws": 100})
    assert float(run.posterior["noise_scale"].mean()) == pytest.approx(3, rel=0.15)
    assert exported(run, tmp_path)["found_probability"].max(initial=0) < 0.2
    assert any("times what the covariance" in text for text in sm.diagnose(run).warnings)


def test_a_strong_source_among_few_channels_is_not_taken_for_noise():
    rng = np.random.default_rng(0)
    gain = rng.standard_normal((24, 500)) * np.geomspace(1, 0.01, 24)[:, None]
    gain[:, 9] = rng.standard_normal(24)
    study = Study(gain, 100 * gain[:, 9] + rng.standard_normal(24), noise_std=1)
    problem = study.problem(prior="patches")
    assert problem.noise_score > 3
    run = sm.sample(problem, **SHORT)
    assert run["summary"]["source_probability"][9] > 0.95
    assert not any("times what" in text for text in sm.diagnose(run).warnings)


def test_without_noise_a_misplaced_head_leaves_doubt(tmp_path):
    shifted = CORTEX.positions[LOUD[:1]] + [0.002, -0.002, 0.001]
    data = 1e-5 * helmet_field(shifted, CORTEX.normals[LOUD[:1]])[::2, 0]
    data += NOISE * np.random.default_rng(0).standard_normal(len(data))
    forward = {"lead_field": GAIN, "positions": CORTEX.positions, "normals": CORTEX.normals}
    run = sm.sample(Study(forward, data, noise_std=NOISE).problem(prior="patches"), **SHORT)
    arrays = exported(run, tmp_path)
    assert arrays["source_count_probability"].argmax() == 1
    assert arrays["source_probability"][LOUD[0]] > 0.05


def test_chains_that_differ_only_in_a_place_fail(monkeypatch):
    init = kernel.PatchWalk.init

    def apart(self, rng, start):
        return init(self, rng, start) | {"patches": np.array([[next(centres), 0, 0]])}

    centres = iter(LOUD)
    monkeypatch.setattr(kernel.PatchWalk, "init", apart)
    monkeypatch.setattr(
        kernel.PatchWalk, "_leap", lambda _, patches, scores, rng: (patches, scores)
    )
    monkeypatch.setattr(kernel.PatchWalk, "_settle", lambda _, patches, *rest: patches)
    verdict = sm.diagnose(sm.sample(made([0, 0]).problem(prior="patches"), **SHORT))
    assert "R-hat is too high" in verdict.failures[0]
    assert verdict.worst[0]["variable"] == "landmark_distance"


def test_the_radius_holds_a_source_between_those_of_the_model(tmp_path):
    coarse = folded_cortex(600, 20)
    gain = [helmet_field(coarse.positions, np.tile(axis, (600, 1)))[::2] for axis in np.eye(3)]
    forward = {"lead_field": np.stack(gain, 2), "positions": coarse.positions}
    data = 1e-7 * FIXED[:, LOUD[0]] + NOISE * np.random.default_rng(0).standard_normal(len(FIXED))
    run = sm.sample(Study(forward, data, noise_std=NOISE).problem(prior="patches"), **SHORT)
    arrays = exported(run, tmp_path)
    gap = np.linalg.norm(arrays["found_place"][0] - CORTEX.positions[LOUD[0]])
    assert 0.001 < gap < arrays["found_radius"][0] < 0.012


def test_a_bare_matrix_lists_each_source_once_with_its_sign(tmp_path):
    rng = np.random.default_rng(0)
    gain = rng.standard_normal((40, 8)) * [1, 1, 1, 1, 1, 0, 0, 1e-5]
    data = -3 * gain[:, 2] + 0.3 * rng.standard_normal(40)
    run = sm.sample(Study(gain, data, noise_std=0.3).problem(prior="patches"), **SHORT)
    arrays = exported(run, tmp_path)
    numbers = arrays["found_place"][:, 0].tolist()
    assert (numbers[0], numbers.count(2)) == (2, 1)
    moment = arrays["found_direction"][0, 0] * arrays["found_course"][0, 1, 0]
    assert moment == pytest.approx(-3, abs=0.3)
    assert not arrays["source_probability"][5:].any()


def test_a_peak_at_the_stimulus_has_no_sign():
    rng = np.random.default_rng(0)
    gain = rng.standard_normal((40, 8))
    data = np.outer(gain[:, 2], [3, 1]) + 0.3 * rng.standard_normal((40, 2))
    study = Study(gain, {"data": data, "times": [-1e-9, 0.002]}, noise_std=0.3, baseline=None)
    with opened(sm.sample(study.problem(window=(0, 0.002), prior="patches"), **SHORT)) as result:
        moments = [text for label, text in view_of(result).intervals() if label == "  moment"]
    assert moments[0].endswith(" at 0 ms")


@pytest.mark.parametrize("factor", [1e-13, 1e15])
def test_data_in_another_unit_are_doubted(factor):
    study = made([factor, factor], noise=factor)
    assert "covariance's unit" in study.problem(prior="patches").layout.warnings[0]


def test_a_crowd_of_sources_is_reported():
    rng = np.random.default_rng(0)
    gain = rng.standard_normal((300, 40))
    data = gain[:, :12] @ rng.standard_normal((12, 6)) + 0.1 * rng.standard_normal((300, 6))
    study = Study(gain, {"data": data, "times": TIMES[:6]}, noise_std=0.1)
    run = sm.sample(study.problem(window=(0, 0.01), prior="patches"), **SHORT | {"draws": 20})
    assert any("its limit of 8" in text for text in sm.diagnose(run).warnings)


def test_a_window_resumes_as_if_unbroken(study, tmp_path):
    def run(name, draws, **more):
        problem = study().problem(window=(0.04, 0.08), prior="patches")
        return sm.sample(problem, **SHORT | {"draws": draws}, out=tmp_path / name, **more)

    whole, _, resumed = run("a.nc", 16), run("b.nc", 8), run("b.nc", 16, resume=True)
    for group, name in (("posterior", "landmark_distance"), ("summary", "source_amplitude")):
        np.testing.assert_array_equal(whole[group][name], resumed[group][name])
    assert whole["summary"]["source_amplitude"].max() > 0


@pytest.mark.parametrize(
    ("changes", "choices", "words"),
    [
        ({}, {"prior": "dots"}, '"parcels" or "patches"'),
        ({}, {"hyper_shape": 2}, "belong to parcels"),
        ({"loose": 0.2}, {"prior": "parcels"}, "needs --prior patches"),
        ({"loose": 1.5}, {}, "between 0"),
        ({"loose": -1}, {}, "loose"),
        ({"loose": 0.2, "free_orientation": True}, {}, "not both"),
        ({"loose": 0.2, "forward": {"lead_field": FIXED}}, {}, "leave out --loose"),
        ({"forward": {"lead_field": FIXED, "positions": 1000 * CORTEX.positions}}, {}, "in m"),
        ({"forward": {"lead_field": 0 * FIXED}}, {}, "give no field"),
        ({"forward": {"lead_field": FIXED, "positions": 0 * CORTEX.positions}}, {}, "0 m apart"),
        ({"courses": [0, 0], "noise": 0}, {}, "all zero"),
    ],
)
def test_refusals(changes, choices, words):
    with pytest.raises(sm.InputError, match=words):
        made(**{"courses": [1, 1]} | changes).problem(**{"prior": "patches"} | choices)


def test_a_volume_needs_neither_parcels_nor_normals(study, tmp_path):
    import nibabel

    made = head()
    mne, sphere = made.mne, made.mne.make_sphere_model((0, 0, 0), None, verbose=False)
    space = mne.setup_volume_source_space(pos=12.1, sphere=(0, 0, 0, 0.07), verbose="error")
    forward = mne.make_forward_solution(made.info, None, space, sphere, eeg=False, verbose=False)
    source = np.linalg.norm(forward["source_rr"] - [0.04, 0, 0.04], axis=1).argmin()
    evoked = made.evokeds[1].copy().pick("meg").apply_baseline(verbose=False)
    evoked.data += 3e-7 * forward["sol"]["data"][:, [3 * source + 1]]
    problem = study(forward=forward, evoked=evoked, parcels=None).problem(prior="patches")
    image = nibabel.load(sm.export(sm.sample(problem, **SHORT), tmp_path / "run.nii.gz")[0])
    peak = np.unravel_index(image.get_fdata().argmax(), image.shape)[:3]
    place = nibabel.affines.apply_affine(image.affine, peak)
    np.testing.assert_allclose(place, 1000 * forward["source_rr"][source], atol=0.1)

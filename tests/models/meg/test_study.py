"""From MNE's objects and files to a whitened problem."""

import gzip
import sys

import numpy as np
import pytest
from heads import ACTIVE, TIMES, TRIALS, head

import splitmc as sm
from splitmc.models.meg import Study


def invariants(problem):
    """AᵀA, Aᵀb and bᵀb, which no choice of whitener changes."""
    both = np.column_stack([problem.dictionary.matrix * 1e-8, problem.whitened])
    return both.T @ both


def assert_same(one, other, tolerance=1e-5):
    expected = invariants(other)
    np.testing.assert_allclose(invariants(one), expected, atol=tolerance * np.abs(expected).max())


def test_the_peak_is_found_and_the_parcel_with_it(study):
    problem = study().problem()
    assert problem.layout.facts["Time"] == "60 ms (the peak of the response)"
    assert problem.layout.facts["Channels"] == "72, whitened at rank 71"
    assert problem.dictionary.labels[sm.ias(problem).theta.argmax()] == ACTIVE


def test_whitening_agrees_with_mne_under_projections_and_bad_channels(study):
    made = head()
    mne, evoked = made.mne, made.evokeds[0].copy()
    projections = mne.compute_proj_evoked(
        made.evokeds[1], n_mag=1, n_grad=1, n_eeg=0, verbose=False
    )
    evoked.add_proj(projections, verbose=False).info["bads"] = ["mag 3", "eeg 61"]
    evoked.data[3] = np.nan
    cov = made.cov.copy()
    cov.data[:60, 60:] = cov.data[60:, :60] = 0  # MNE whitens MEG and EEG apart.
    problem = study(evoked=evoked, cov=cov).problem(time=0.06)

    evoked.data[3] = 0
    evoked.set_eeg_reference(projection=True, verbose=False).apply_baseline(verbose=False)
    whitener, names = mne.cov.compute_whitener(cov, evoked.info, pca=True, verbose="error")
    rows = [evoked.ch_names.index(name) for name in names]
    gain = made.fixed[rows][:, problem.layout.coords["source"]]
    both = np.sqrt(TRIALS) * whitener @ np.column_stack([gain * 1e-8, evoked.data[rows, 90]])
    assert len(problem.b) == len(both) == 67
    np.testing.assert_allclose(invariants(problem), both.T @ both, atol=1e-5 * np.sum(both**2))


def test_channels_are_matched_by_name_and_the_eeg_reference_is_immaterial(study):
    evoked = head().evokeds[0].copy()
    evoked.data[60:72] -= evoked.data[65]
    evoked.reorder_channels(evoked.ch_names[::-1])
    before = evoked.data.copy()
    assert_same(study(evoked=evoked).problem(), study().problem())
    np.testing.assert_array_equal(evoked.data, before)


def test_channels_without_a_forward_model_are_reported(study):
    made = head()
    forward = made.mne.pick_types_forward(made.forward, meg=True)
    problem = study(forward=forward).problem()
    assert len(problem.b) == 60
    assert "eeg 60, eeg 61, eeg 62 and 9 more" in problem.layout.notes[0]
    assert problem.layout.warnings[0].startswith("All 12 EEG channels of evoked are left out")
    assert study().problem().layout.warnings == ()


def test_baselines(study):
    def level(**changes):
        return np.mean(study(**changes).problem(time=-0.1).b ** 2)

    assert 0.5 < level() < 1.6
    assert level(baseline=None) > 50
    assert level(baseline=(-0.1, -0.1)) == 0
    assert level(baseline=(None, 0)) == level()
    own = head().evokeds[0].copy().apply_baseline((0.05, 0.07), verbose=False)
    assert level(evoked=own) == level(evoked=own, baseline=None) > 10


@pytest.mark.parametrize("regularised", [False, True])
def test_the_true_rank_is_found_in_single_precision(study, regularised):
    made = head()
    evoked, cov = made.evokeds[0].copy().pick("meg"), made.cov.copy()
    scale = np.repeat([1, 100], [20, 40])
    basis = np.linalg.svd(made.fixed[:60] / scale[:, None], full_matrices=False)[0][:, :35]
    keep = scale[:, None] * (basis @ basis.T) / scale
    evoked.data = (keep @ evoked.data).astype(np.float32).astype(float)
    filtered = keep @ cov.data[:60, :60] @ keep.T
    cov.data[:60, :60] = (filtered + 0.1 * regularised * np.diag(np.diag(filtered))).astype("f4")
    problem = study(evoked=evoked, cov=cov).problem()
    assert len(problem.b) == 35
    assert len(problem.layout.notes) == regularised
    assert problem.dictionary.labels[sm.ias(problem).theta.argmax()] == ACTIVE
    assert len(study(evoked=evoked, cov=cov, rank=30).problem().b) == 30
    with pytest.raises(sm.InputError, match="too high"):
        study(evoked=evoked, cov=cov, rank=61).problem()


def test_a_low_pass_filter_is_not_mistaken_for_a_low_rank(study):
    evoked = head().evokeds[0].copy()
    evoked.data = np.fft.irfft(np.fft.rfft(evoked.data)[:, :18], len(TIMES))
    assert len(study(evoked=evoked).problem().b) == 71


def test_orientations(study):
    made = head()
    free = study(free_orientation=True).problem()
    assert free.layout.dims["sources"] == ("source", "orientation")
    assert free.dictionary.labels[sm.ias(free).theta.argmax()] == ACTIVE
    convert = made.mne.convert_forward_solution
    turned = convert(made.forward, surf_ori=True, verbose=False)
    assert_same(study(forward=turned, free_orientation=True).problem(), free)
    fixed = convert(made.forward, force_fixed=True, verbose=False)
    assert_same(study(forward=fixed).problem(), study().problem())
    with pytest.raises(sm.InputError, match="has fixed orientations"):
        study(forward=fixed, free_orientation=True)


def test_epochs_are_averaged(study, tmp_path):
    made = head()
    events = np.column_stack([np.arange(12) * 200, np.zeros(12, int), [1] * 9 + [2] * 3])
    data = np.array([made.evokeds[code - 1].data for code in events[:, 2]])
    kinds = {"Touch/Left": 1, "Rest": 2}
    epochs = made.mne.EpochsArray(data, made.info, events, TIMES[0], kinds, verbose=False)
    epochs.save(tmp_path / "a-epo.fif.gz", verbose="error")
    both = study(evoked=tmp_path / "a-epo.fif.gz")
    assert_same(both.problem("touch"), study().problem())
    assert both.problem().layout.facts["Condition"] == "all epochs, 12 trials"


def test_a_window_gives_time_courses(study):
    problem = study().problem(window=(0.02, 0.1))
    assert 3 <= problem.b.shape[1] < 20
    run = sm.sample(problem, draws=400, warmup=30, chains=1, rng=0, workers=1, check=False)
    assert run["summary"]["sources_mean"].dims == ("source", "time")
    assert sm.diagnose(run).parcels[0] == {"name": ACTIVE, "probability": 1.0}
    mean, std = (run["summary"][f"time_course_{q}"].sel(parcel=ACTIVE) for q in ("mean", "std"))
    truth = head().course[70:111]
    size = float(mean @ mean.copy(data=truth)) / (truth @ truth)
    assert 1.5 < abs(size) < 6  # three dipoles
    assert np.mean(np.abs(mean - size * truth) < 2 * std) > 0.85


def test_noise_that_is_smooth_in_time_is_whitened_in_a_window(study):
    evoked = head().evokeds[1].copy()
    evoked.data = sum(np.roll(evoked.data, lag, axis=1) for lag in range(3)) / np.sqrt(3)
    b = study(evoked=evoked).problem(window=(0.02, 0.06)).b
    correlation = np.corrcoef(b.T) - np.eye(b.shape[1])
    assert np.sqrt(np.mean(correlation**2)) < 0.15
    assert 0.7 < np.mean(b**2) < 1.3


def test_problems_share_the_whitened_lead_field(files):
    study = Study(**files)
    assert study.problem("rest", time=0).dictionary is study.problem("left touch").dictionary


@pytest.mark.parametrize("suffix", [".fif.gz", ".FIF.GZ", ".FIF"])
def test_files_give_what_objects_give(files, study, suffix, tmp_path):
    copies = {role: tmp_path / f"é {role}{suffix}" for role in ("forward", "evoked", "cov")}
    for role, copy in copies.items():
        content = files[role].read_bytes()
        copy.write_bytes(gzip.compress(content, 1) if "gz" in suffix.lower() else content)
    assert_same(Study(**files | copies).problem(" LEFT  touch"), study().problem())


@pytest.mark.parametrize("role", ["forward", "evoked", "cov"])
def test_damaged_files_are_refused(files, role, tmp_path):
    content, rng = files[role].read_bytes(), np.random.default_rng(0)
    cuts = [content[:size] for size in rng.integers(len(content) - 40, size=12)]
    for damaged in [b"", b"hello", gzip.compress(content)[:-200], content[:-50], *cuts]:
        (tmp_path / "bad.fif").write_bytes(damaged)
        with pytest.raises(sm.InputError, match=r"bad\.fif.*(truncated|empty|not a FIF)"):
            Study(**files | {role: tmp_path / "bad.fif"})


def test_wrong_kinds_are_named(files, study):
    with pytest.raises(sm.InputError, match="holds a covariance, not a forward solution"):
        Study(**files | {"forward": files["cov"]})
    with pytest.raises(sm.InputError, match="holds a forward solution, not evoked"):
        Study(**files | {"evoked": files["forward"]})
    with pytest.raises(sm.InputError, match="must be a Covariance, not EvokedArray"):
        study(cov=head().evokeds[0])


def test_without_mne_the_error_says_what_to_install(files, monkeypatch):
    monkeypatch.setitem(sys.modules, "mne", None)
    with pytest.raises(sm.InputError, match="pip install mne"):
        Study(**files)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({}, "several conditions.*'Left Touch', 'Rest'"),
        ({"condition": "right"}, "no condition 'right'.*'Left Touch', 'Rest'"),
        ({"condition": "rest", "time": 90}, "outside.*seconds"),
        ({"condition": "rest", "time": np.nan}, "NaN"),
        ({"condition": "rest", "window": (0.1, 0)}, "a start and then an end"),
        ({"condition": "rest", "window": (0, 0.1), "time": 0}, "not both"),
    ],
)
def test_bad_choices(study, arguments, words):
    with pytest.raises(sm.InputError, match=words):
        study(evoked=head().evokeds).problem(**arguments)


@pytest.mark.parametrize(
    ("place", "value", "words"),
    [
        (np.s_[:2, :2], [[1e-26, 1e-25], [1e-25, 1e-26]], "not positive definite.*eigenvalue"),
        (np.s_[4, 4], 0, "not positive definite.*mag 4"),
        (np.s_[:], 1e-24, "not positive definite: it has rank"),
        (np.s_[0, 1], 1e-26, "not symmetric"),
        (np.s_[0, 0], np.inf, "infinite"),
    ],
)
def test_bad_covariances(study, place, value, words):
    cov = head().cov.copy()
    cov.data[place] = value
    with pytest.raises(sm.InputError, match=words):
        study(cov=cov).problem()


def test_data_of_another_recording(study):
    evoked = head().evokeds[0].copy()
    evoked.info["dev_head_t"]["trans"][2, 3] = 0.02
    assert "20 mm" in study(evoked=evoked).problem().layout.notes[0]
    evoked.rename_channels(str.upper)
    with pytest.raises(sm.InputError, match="share no good channel"):
        study(evoked=evoked).problem()

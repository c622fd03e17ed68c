"""Names, types, references and ranks of channels."""

import numpy as np
import pytest
from heads import head

import splitmc as sm
from splitmc.models.meg import Study
from splitmc.models.meg.channel_names import rows_named


def seen(problem):
    return problem.dictionary.matrix.T @ problem.b


def assert_same(one, other):
    np.testing.assert_allclose(seen(one), seen(other), atol=1e-6 * np.abs(seen(other)).max())


def squeezed(names):
    return [name.replace(" ", "") for name in names]


def test_blanks_in_names_do_not_matter(study):
    made = head()
    projections = made.mne.compute_proj_evoked(made.evokeds[1], n_eeg=0, verbose=False)
    cov = made.mne.Covariance(made.cov.data, made.cov.ch_names, ["mag 3"], projections, 99)
    expected = study(cov=cov).problem()
    assert expected.layout.facts["Channels"] == "71, whitened at rank 66"
    cov["names"] = squeezed(cov["names"])  # Its bad channel and its projections keep their blanks.
    assert_same(study(cov=cov).problem(), expected)
    evoked = made.evokeds[0].copy().rename_channels(lambda name: name.replace(" ", "  "))
    assert_same(study(cov=cov, evoked=evoked).problem(), expected)


def test_exact_names_come_first_and_doubtful_ones_are_refused():
    assert rows_named(["A 1", "A1", "B 2"], ["B2", "A1"], "").tolist() == [-1, 1, 0]
    with pytest.raises(sm.InputError, match="'A11', 'A 11', 'A1 1' differ only in blanks"):
        rows_named(["A11"], ["A 11", "A1 1"], "cov")


def test_a_whole_type_is_not_lost_in_passing(study):
    made = head()
    meg_only = made.cov.copy().pick_channels(made.cov.ch_names[:60], verbose=False)
    with pytest.raises(sm.InputError, match=r"cov lacks all 12 EEG channels.*Estimate it"):
        study(cov=meg_only).problem()
    evoked = made.evokeds[0].copy()
    evoked.info["bads"] = evoked.ch_names[60:72]
    assert study(evoked=evoked, cov=meg_only).problem().layout.warnings == ()

    cov = made.cov.copy()
    cov["bads"] = cov.ch_names[:20]
    assert "20 magnetometer" in study(cov=cov).problem().layout.warnings[0]
    cov["bads"], cov["names"] = [], [name.replace("mag", "M") for name in cov.ch_names]
    with pytest.raises(sm.InputError, match=r"20 magnetometer.*name in cov.*mag 0.*M 0"):
        study(cov=cov).problem()
    evoked = made.evokeds[0].copy().rename_channels(lambda name: name.replace("eeg", "E"))
    with pytest.raises(sm.InputError, match=r"12 EEG.*name in forward.*E 60.*eeg 60"):
        study(evoked=evoked).problem()


def test_plain_data_get_the_reference_that_the_forward_model_calls_for(study):
    evoked = head().evokeds[0]
    data = evoked.data[:72] - np.outer(np.arange(72) >= 60, evoked.data[66])
    plain = {"data": data, "times": evoked.times, "trials": evoked.nave}
    assert_same(study(evoked=plain).problem(), study().problem())


def test_a_covariance_that_mne_regularised(study):
    made, rng = head(), np.random.default_rng(1)
    evoked = made.evokeds[0].copy().set_eeg_reference(projection=True, verbose=False)
    cov = made.cov.copy()
    hum = np.sqrt(np.diag(cov.data)) * np.r_[rng.standard_normal(60), 3 + rng.random(12)]
    cov.data[:] += np.outer(hum, hum)
    cov = made.mne.cov.regularize(cov, evoked.info, verbose="error")
    spread = np.sqrt(np.diag(cov.data))
    assert np.linalg.eigvalsh(cov.data / np.outer(spread, spread))[0] < -1
    problem = study(evoked=evoked, cov=cov).problem()
    assert (len(problem.b), problem.layout.notes) == (71, ())

    cov.data[:60, 60:] *= 5
    cov.data[60:, :60] *= 5
    apart = study(evoked=evoked, cov=cov).problem()
    assert "between types" in apart.layout.notes[0]
    cov.data[:60, 60:] = cov.data[60:, :60] = 0
    assert_same(apart, study(evoked=evoked, cov=cov).problem())


@pytest.mark.parametrize("rounding", [0, 1e-40])
def test_the_reference_electrode_may_be_flat(study, rounding):
    made, against = head(), np.eye(72)
    against[60:, 64] -= 1
    evoked, cov = made.evokeds[0].copy(), made.cov.copy()
    evoked.data[:72], cov.data[:] = against @ evoked.data[:72], against @ cov.data @ against.T
    cov.data[64, 64] = rounding
    problem = study(evoked=evoked, cov=cov).problem()
    assert_same(problem, study().problem())
    assert problem.layout.facts["Channels"] == "72, whitened at rank 71"
    assert "eeg 64 has no noise" in problem.layout.notes[0]
    cov.data[[64, 65]] = cov.data[:, [64, 65]] = 0
    with pytest.raises(sm.InputError, match="no positive variance for the channels eeg 64, eeg 65"):
        study(evoked=evoked, cov=cov).problem()


@pytest.mark.parametrize("coupling", [0, 0.3])
def test_a_lower_rank_drops_no_channel(coupling):
    gain = np.random.default_rng(0).standard_normal((6, 4))
    cov = np.diag(np.linspace(2, 1, 6))
    cov[0, 1] = cov[1, 0] = coupling
    problem = Study(gain, gain[:, 0], cov, np.arange(4), rank=4).problem()
    np.testing.assert_allclose(seen(problem), gain.T @ np.linalg.solve(cov, gain[:, 0]))
    assert "--rank 4 is not applied" in problem.layout.notes[0]

"""Plain arrays and Brainstorm's files. Nothing here needs MNE."""

import sys

import numpy as np
import pytest
from heads import records
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

import splitmc as sm
from splitmc.models.meg import Study

RNG = np.random.default_rng(0)
FREE = RNG.standard_normal((20, 12, 3))
NORMALS = RNG.standard_normal((12, 3))
NORMALS /= np.linalg.norm(NORMALS, axis=1, keepdims=True)
GAIN = np.einsum("csx,sx->cs", FREE, NORMALS)
LABELS = np.array([0, 1, 2] * 4)
TIMES = np.arange(-3, 4) / 100
DATA = np.outer(GAIN[:, 1], TIMES == 0.02) + 0.01 * RNG.standard_normal((20, 7))
COV = 4e-4 * np.eye(20)
PLAIN = {
    "lead_field": GAIN,
    "data": DATA,
    "times": TIMES,
    "trials": 4,
    "cov": COV,
    "labels": LABELS,
}


@pytest.fixture(autouse=True)
def without_mne(monkeypatch):
    monkeypatch.setitem(sys.modules, "mne", None)


def seen(problem):
    """Aᵀb, which no choice of whitener changes."""
    return problem.dictionary.matrix.T @ problem.b


EXPECTED = GAIN.T @ (DATA[:, 5] - DATA[:, :4].mean(axis=1)) / 1e-4


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_one_file_holds_everything(suffix, tmp_path):
    file, variables = tmp_path / f"all{suffix}", PLAIN | {"names": ["one", "two", "three"]}
    np.savez(file, **variables) if suffix == ".npz" else savemat(file, variables)
    problem = Study(file, file, file, file).problem()
    np.testing.assert_allclose(seen(problem), EXPECTED)
    assert problem.dictionary.labels[sm.ias(problem).theta.argmax()] == "two"
    named = Study(f"{file}:lead_field", f"{file}:data", f"{file}:cov", f"{file}:labels")
    np.testing.assert_allclose(seen(named.problem()), EXPECTED)


@given(
    forward=st.sampled_from(
        [GAIN, GAIN.T, *({"G": G, "normals": NORMALS} for G in (FREE, FREE.reshape(20, -1)))]
    ),
    data=st.sampled_from([DATA, DATA.T]),
    noise=st.sampled_from([{"cov": COV}, {"cov": np.diag(COV)}, {"noise_std": 0.02}]),
    labels=st.sampled_from([LABELS, LABELS[None] + 1.0, list("abc" * 4), LABELS.tolist()]),
)
def test_every_form_gives_the_same(forward, data, noise, labels):
    evoked = {"data": data, "times": TIMES[:, None], "nave": 4}
    problem = Study(forward, evoked, parcels=labels, **noise).problem(time=0.02)
    np.testing.assert_allclose(seen(problem), EXPECTED)
    np.testing.assert_array_equal(problem.dictionary.group_of, LABELS)


def test_one_vector_of_data_from_text_with_unlabelled_sources(tmp_path):
    np.savetxt(tmp_path / "b.csv", DATA[:, 5])
    np.savetxt(tmp_path / "labels.txt", np.where(LABELS == 0, -1, LABELS))
    study = Study(GAIN, tmp_path / "b.csv", parcels=[tmp_path / "labels.txt"], noise_std=1)
    problem = study.problem()
    np.testing.assert_allclose(seen(problem), GAIN[:, LABELS > 0].T @ DATA[:, 5])
    assert list(problem.dictionary.labels) == [1, 2]


def test_a_singular_covariance_acts_as_its_projection():
    keep = np.eye(20) - 1 / 20
    cov = keep @ np.diag(np.linspace(1, 3, 20)) @ keep
    problem = Study(GAIN, keep @ DATA[:, 5], cov, LABELS).problem()
    np.testing.assert_allclose(seen(problem), GAIN.T @ np.linalg.pinv(cov) @ DATA[:, 5])


def test_brainstorm(tmp_path):
    """Its rows include a channel without a model, and a bad one."""
    gain = np.vstack([np.full(36, np.nan), FREE.reshape(20, -1)])
    positions, pattern = RNG.standard_normal((12, 3)), np.r_[0, 0, np.ones(19)]
    scouts = records(Label=["A L", "B R"], Vertices=[[1.0, 4, 7, 10], [2.0, 5, 8, 11]])
    contents = {
        "head": {"Gain": gain, "GridLoc": positions, "GridOrient": NORMALS},
        "data": {
            "F": np.vstack([TIMES, DATA]),
            "Time": TIMES,
            "ChannelFlag": np.r_[1, -1, np.ones(19)],
            "nAvg": 4,
            "Comment": "Avg: deviant",
        },
        "noise": {"NoiseCov": np.pad(COV, (1, 0)), "nSamples": np.ones((21, 21))},
        "scout": {"Scouts": scouts, "TessNbVertices": 12},
        "tess": {
            "Atlas": records(Name=["User scouts", "Mine", "Other"], Scouts=[[], scouts, scouts]),
            "Vertices": positions,
        },
        "channel": {
            "Channel": records(Type=["Stim"] + ["MEG"] * 20),
            "Projector": records(
                Components=[np.column_stack([pattern, gain[:, 0] > 0]), pattern[::-1, None]],
                CompMask=[[1, 0], [1]],
                Status=[1, 0],
            ),
        },
    }
    for name, variables in contents.items():
        savemat(tmp_path / f"{name}.mat", variables)
    inputs = [tmp_path / f"{name}.mat" for name in ("head", "data", "noise")]
    b = DATA[1:, 5] - DATA[1:, :4].mean(axis=1)
    for atlas in ("scout.mat", "tess.mat:mine"):
        study = Study(*inputs, tmp_path / atlas, channels=tmp_path / "channel.mat")
        problem = study.problem("avg: deviant")
        np.testing.assert_allclose(seen(problem), GAIN[1:, LABELS < 2].T @ (b - b.mean()) / 1e-4)
        assert list(problem.dictionary.labels) == ["A L", "B R"]
    front = problem.layout.constants["source_positions"][1][:, 1]
    np.testing.assert_array_equal(front, positions[LABELS < 2, 0])
    with pytest.raises(sm.InputError, match="atlases Mine, Other"):
        Study(*inputs, tmp_path / "tess.mat")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"labels": LABELS[:7]}, "for 7 sources"),
        ({"labels": LABELS / 2}, "fractions"),
        ({"labels": LABELS - 5}, "No source"),
        ({"names": ["one"]}, "1 names, but labels up to 2"),
        ({"lead_field": FREE}, "no normals"),
        ({"lead_field": GAIN * np.where(LABELS, 1, np.nan)}, "NaN"),
        ({"data": DATA[:15]}, "20 channels, but evoked has 15"),
        ({"data": DATA * np.inf}, "infinite"),
        ({"data": DATA * 1j}, "complex"),
        ({"times": TIMES[:3]}, "where 7 is needed"),
        ({"times": -TIMES}, "do not rise"),
        ({"trials": 0}, "trial count"),
        ({"cov": COV[:5]}, "channels x channels"),
        ({"cov": -COV}, "not positive definite"),
    ],
)
def test_bad_arrays(changes, words):
    with pytest.raises(sm.InputError, match=words):
        Study(*[PLAIN | changes] * 4).problem()


@pytest.mark.parametrize("first", ['""', "about 0"])
def test_a_lost_first_label_shifts_no_others(tmp_path, first):
    file, rest = tmp_path / "labels.csv", list(map(str, LABELS[1:]))
    file.write_text("\n".join([first, *rest]))
    with pytest.raises(sm.InputError, match="for 11 sources"):
        Study(PLAIN, PLAIN, PLAIN, file).problem()
    file.write_text("\n".join(["NaN", *rest]))
    np.testing.assert_allclose(seen(Study(PLAIN, PLAIN, PLAIN, file).problem()), EXPECTED[1:])

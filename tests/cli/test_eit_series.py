"""`splitmc eit --series`, from an instrument's file to its page and its exports."""

import csv
from pathlib import Path

import chests
import numpy as np
import pytest
from click.testing import CliRunner
from tanks import write_setup

import splitmc as sm
from splitmc.cli.main import main

QUICK = "--setup tank.toml --elements 500 --seed 1 --workers 1 --quiet"


@pytest.fixture
def chest(tmp_path, monkeypatch):
    """Written as a Goe-MF stores it: 13 magnitudes a pattern, from the driven pair on."""
    monkeypatch.chdir(tmp_path)
    write_setup(
        tmp_path,
        domain={"outline": "chest"},
        electrodes={"count": 16, "width": 0.02},
        measurement={"frame_rate": 20},
    )
    made = chests.breathing(5, frames=130, period=40, across=40)
    patterns = made.frames.reshape(-1, 16, 13)
    stored = np.zeros((130, 256), "<f4")
    for k in range(16):
        stored[:, 13 * k : 13 * k + 13] = np.roll(patterns[:, k], -max(k - 1, 0) * (k < 15), axis=1)
    stored[:, 208:224] = 0.005 / 0.00512
    stored[60] = 0
    stored.tofile("chest.get")
    return made


def splitmc(words, status=0):
    result = CliRunner().invoke(main, words, catch_exceptions=False)
    assert result.exit_code == status, result.output
    return " ".join(result.output.split())


def test_a_recording_goes_to_one_result_with_its_page_and_exports(chest):
    summary = splitmc(f"eit chest.get --series {QUICK} --draws 200")
    assert summary.startswith("Exact draws.")
    assert "1 of 130 frames were left out" in summary
    assert "no medical device" in Path("run.html").read_text("utf-8")
    splitmc("export run.nc run.npz")
    arrays = np.load("run.npz")
    assert arrays["change_mean"].shape == arrays["change_std"].shape == (130, 64, 64)
    assert np.isnan(arrays["change_mean"][60]).all()
    assert arrays["time"] == pytest.approx(np.arange(130) / 20)
    used = np.arange(130) != 60
    assert (
        np.corrcoef(np.nansum(arrays["change_mean"], axis=(1, 2))[used], chest.air[used])[0, 1]
        < -0.99
    )
    splitmc("export run.nc run.csv")
    with open("run.csv", encoding="utf-8", newline="") as stream:
        whole, *breaths = csv.DictReader(stream)
    assert len(breaths) == 3
    for region, share in zip(("right", "left", "front", "back"), chest.share, strict=True):
        assert float(whole[f"share_{region}_median"]) == pytest.approx(share, abs=0.08)

    before = sm.load("run.nc").posterior["share"].values
    splitmc("resume run.nc --draws 300 --workers 1 --quiet")
    after = sm.load("run.nc").posterior["share"].values
    assert after.shape[1] == 300
    np.testing.assert_array_equal(after[:, :200], before)


def test_files_of_one_frame_each_make_one_series(chest, no_pages):
    stored = np.fromfile("chest.get", "<f4").reshape(-1, 256)
    for number, frame in enumerate([6, 16, 26]):
        stored[frame].tofile(f"{number}.get")
    splitmc(f"eit 0.get 1.get 2.get --series --reference-frames 1 {QUICK} --draws 20")
    curve = sm.load("run.nc").constant_data["global_mean"].values
    assert 0 == curve[0] > curve[1] > curve[2]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("", "--series for a recording"),
        ("--reference-frames 1-5", "goes with --series"),
        ("--series --prior inclusions", "smooth prior"),
        ("--series --drift 0.1", "drift applies to single frames"),
        ("--series --reference-frames 1-500", "has 130 frames"),
        ("--series --reference-frames 61", "reference frames are bad"),
        ("--series --reference-frames 1 --reference chest.get", "not both"),
        ("--series --sampler hmc", "no sampler 'hmc'"),
    ],
)
def test_flags_that_do_not_go_together_are_refused(chest, flags, cause):
    assert cause in splitmc(f"eit chest.get {QUICK} {flags}", 2)
    assert not list(Path().glob("run*"))

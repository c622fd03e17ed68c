"""`splitmc eit` on real tanks, and `splitmc example eit`."""

import arviz
import numpy as np
import pytest
import scipy.io
from click.testing import CliRunner

import splitmc as sm
from splitmc.cli.main import main


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def splitmc(*words, flags=""):
    result = CliRunner().invoke(main, [*map(str, words), *flags.split()], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


def overlaps(truth):
    """Dice's coefficient of run.nc's segmentation, for each kind of inclusion."""
    splitmc("export", "run.nc", "run.npz")
    found = np.load("run.npz")["segmentation"]
    pairs = [(found == kind, truth == kind) for kind in (1, 2)]
    return [2 * np.sum(a & b) / (a.sum() + b.sum()) for a, b in pairs]


@pytest.mark.parametrize(
    ("flags", "least"),
    [
        ("--sampler pcn --draws 300 --warmup 300", 0.6),
        ("--prior inclusions --drop-electrodes 1-4 --draws 30 --warmup 40", 0.88),
    ],
)
def test_a_short_run_finds_the_real_objects_and_says_that_it_is_short(real_data, flags, least):
    folder = real_data / "ktc2023"
    words = "eit", folder / "data1.mat", "--reference", folder / "ref.mat"
    summary = splitmc(*words, flags=f"{flags} --chains 2 --workers 1 --seed 1 --quiet")
    assert "NOT CONVERGED" in summary
    assert arviz.from_netcdf("run.nc").posterior["conductivity"].shape[2] >= 1900
    assert min(overlaps(scipy.io.loadmat(folder / "true1.mat")["truth"])) > least


def test_a_real_run_can_be_extended(real_data, no_pages):
    folder = real_data / "kit4"
    words = "eit", folder / "datamat_4_4.mat", "--reference", folder / "datamat_1_0.mat"
    flags = "--elements 500 --warmup 20 --chains 2 --workers 1 --seed 1 --quiet"
    splitmc(*words, flags=f"{flags} --draws 20 --out whole.nc")
    splitmc(*words, flags=f"{flags} --draws 10 --out parts.nc")
    splitmc("resume", "parts.nc", flags="--draws 20 --workers 1 --quiet")
    whole, parts = (sm.load(f"{name}.nc").posterior["conductivity"] for name in ("whole", "parts"))
    assert np.array_equal(whole, parts)


def test_the_papers_chain_can_be_had_by_flags():
    flags = "--sampler pcn --start centre --step 0.05 --chains 1 --warmup 0 --draws 40 --seed 1"
    splitmc("example", "eit", flags=f"{flags} --quiet")
    run = sm.load("run.nc")
    assert run.posterior["conductivity"].shape == (1, 40, 1940)
    assert np.all(run.sample_stats["step_size"] == 0.05)
    truth = run.constant_data["true_conductivity"]
    assert np.corrcoef(np.log(run.summary["conductivity_mean"]), np.log(truth))[0, 1] > 0.7


@pytest.mark.parametrize("text", ["a", "4-2", "1,,x"])
def test_a_bad_list_of_electrodes_is_refused(text):
    result = CliRunner().invoke(main, ["eit", "data.mat", "--drop-electrodes", text])
    assert result.exit_code == 2
    assert "1-4,9" in result.output

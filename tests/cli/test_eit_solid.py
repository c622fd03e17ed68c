"""`splitmc eit` in three dimensions, from another solver's voltages to the page and the exports."""

import json
import re
from contextlib import chdir
from pathlib import Path

import meshio
import nibabel
import numpy as np
import pytest
from browser import needs_browser, probed
from click.testing import CliRunner
from scipy.io import loadmat
from solids import SimulatedBox, two_rings
from tanks import pair_patterns, undriven, write_setup

import splitmc as sm
from splitmc.cli.main import main
from splitmc.models import eit

SIDES, BALL = (0.12, 0.12, 0.14), np.array([0.085, 0.05, 0.09])
QUICK = "--setup tank.toml --elements 2000 --seed 1 --workers 1 --quiet"
FRAME = f"eit ball.txt --reference water.txt {QUICK}"
PROBE = """<script>onload = () => {
    const all = (selector) => [...document.querySelectorAll(`.slicer ${selector}`)], seen = [];
    const look = () => seen.push({
        places: all("output").map((output) => output.textContent),
        pictures: all(".cut").map((canvas) => canvas.toDataURL()),
    });
    look();
    Object.assign(all("input")[0], {value: 0}).dispatchEvent(new Event("input"));
    look();
    Object.assign(all("select")[0], {selectedIndex: 1}).dispatchEvent(new Event("change"));
    look();
    document.body.textContent = JSON.stringify(seen);
}</script>"""


def splitmc(words, status=0):
    result = CliRunner().invoke(main, words, catch_exceptions=False)
    assert result.exit_code == status, result.output
    return " ".join(result.output.split())


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, pairs = tmp_path_factory.mktemp("solid"), pair_patterns(16)
    write_setup(
        folder,
        domain={"box": [[0, side] for side in SIDES]},
        electrodes={"positions": two_rings(), "width": 0.02, "shape": "square"},
    )
    box, rng = SimulatedBox(SIDES, two_rings(), 0.02), np.random.default_rng(0)
    water, ball = (
        (pairs.T @ box.transfer(balls) @ pairs * 1e-3)[undriven(pairs, pairs)]
        for balls in ([], [(BALL, 0.02, 0.7)])
    )
    shares = {"water": 0, "ball": 1, "series": np.sin(np.linspace(0, np.pi, 12))}
    for name, share in shares.items():
        exact = water + np.multiply.outer(share, ball - water)
        np.savetxt(folder / f"{name}.txt", rng.normal(exact, 3e-4 * np.abs(water).max()))
    return folder


@pytest.fixture(autouse=True)
def within(folder):
    with chdir(folder):
        yield


def place_of_least(volume, arrays):
    where = np.unravel_index(np.nanargmin(volume), volume.shape)[::-1]
    return np.array([arrays[axis][index] for axis, index in zip("xyz", where, strict=True)])


def test_a_weak_change_goes_to_its_page_and_exports_and_resumes():
    summary = splitmc(f"{FRAME} --draws 300")
    assert "linearised about the best fit" in summary
    assert "could not be drawn" not in Path("run.html").read_text("utf-8")
    for suffix in ("npz", "mat", "vtu", "nii.gz"):
        splitmc(f"export run.nc run.{suffix}")
    arrays = np.load("run.npz")
    mean = arrays["mean"]
    assert np.abs(place_of_least(mean, arrays) - BALL).max() < 0.015
    assert arrays["background"] == pytest.approx(0.1, rel=0.1)
    assert mean.shape == arrays["std"].shape == tuple(len(arrays[axis]) for axis in "zyx")
    assert loadmat("run.mat")["mean"] == pytest.approx(mean)
    grid, image = meshio.read("run.vtu"), nibabel.load("run.nii.gz")
    cell = grid.cells[0].data[grid.cell_data["mean"][0].argmin()]
    assert grid.points[cell].mean(axis=0) == pytest.approx(place_of_least(mean, arrays))
    voxel = np.unravel_index(image.get_fdata().argmin(), image.shape)
    assert image.affine[:3] @ [*voxel, 1] / 1000 == pytest.approx(place_of_least(mean, arrays))

    before = sm.load("run.nc").posterior["conductivity"].values
    splitmc("resume run.nc --draws 400 --workers 1 --quiet")
    after = sm.load("run.nc").posterior["conductivity"].values
    assert after.shape[1] == 400
    np.testing.assert_array_equal(after[:, :250], before[:, :250])

    summary = splitmc(f"{FRAME} --full-model --chains 1 --warmup 60 --draws 100 --out full.nc")
    assert "nonlinear, with the full model" in summary
    full, linear = np.log(sm.load("full.nc").posterior["conductivity"].values[0]), np.log(after[0])
    off = (full.mean(axis=0) - linear.mean(axis=0)) / linear.std(axis=0)
    assert np.sqrt(np.mean(off**2)) < 0.25
    assert np.median(full.std(axis=0) / linear.std(axis=0)) == pytest.approx(1, abs=0.12)


def test_a_given_drift_makes_no_image():
    water = np.loadtxt("water.txt")
    problem = eit.problem(
        water / 0.9, water, setup="tank.toml", elements=2000, drift=-0.1, correlation_length=0.03
    )
    assert np.abs(problem.anchor.x).max() < 2e-4


@needs_browser
def test_a_series_has_a_volume_for_each_frame_and_slices_that_move():
    splitmc(f"eit series.txt --series --reference water.txt {QUICK} --draws 50 --out series.nc")
    for suffix in ("npz", "nii"):
        splitmc(f"export series.nc series.{suffix}")
    arrays = np.load("series.npz")
    change = arrays["change_mean"]
    assert np.abs(place_of_least(change[6], arrays) - BALL).max() < 0.025
    assert np.abs(change[0]).max() < 0.3 * np.abs(change[6]).max()
    assert nibabel.load("series.nii").shape == change.shape[::-1]

    first, moved, other = json.loads(probed(Path("series.html"), PROBE))
    z, y, x = (float(re.search(r"[\d.]+", text)[0]) / 100 for text in first["places"])
    assert np.abs([x, y, z] - BALL).max() < 0.025
    assert moved["places"][0].startswith("z = 0.")
    assert moved["pictures"][0] != first["pictures"][0]
    assert other["pictures"][:3] == moved["pictures"][:3]
    assert other["pictures"][3] != moved["pictures"][3]


def test_objects_and_a_wrong_sign_are_refused():
    assert "Use --prior inclusions" in splitmc(f"{FRAME} --prior objects --out no.nc", 2)
    np.savetxt("negative.txt", -np.loadtxt("water.txt"))
    assert "sign" in splitmc(f"eit negative.txt {QUICK} --out no.nc", 2)
    assert not Path("no.nc").exists()

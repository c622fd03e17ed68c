"""`splitmc eit --prior objects`, on a tank that the tests' own solver simulates."""

import numpy as np
import pytest
from click.testing import CliRunner
from tanks import SimulatedTank, chest, disc, pair_patterns, write_setup

import splitmc as sm
from splitmc.cli.main import main
from splitmc.models import eit
from splitmc.problems.objects.outlines import area_and_centroid

RODS = [(0.07, 0.0, 0.03, 1e-3), (-0.04, 0.06, 0.025, 100.0)]
PLUG = [(0.145, 0.0, 0.04, 1e-3)]
SHORT = "--prior objects --elements 900 --chains 2 --warmup 20 --workers 1 --seed 1 --quiet"


def splitmc(words, code=0):
    result = CliRunner().invoke(main, words.split(), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result.output


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tank, pairs = (
        SimulatedTank(disc(0.15), np.arange(16) * 22.5, 0.02, across=90),
        pair_patterns(16),
    )
    rng = np.random.default_rng(0)
    for name, rods in {"water": (), "again": (), "rods": RODS, "plug": PLUG}.items():
        voltages = pairs.T @ tank.potentials(1e-3 * pairs, rods)
        np.savetxt(f"{name}.txt", voltages.T.ravel() + rng.normal(0, 2e-5, 256))
    write_setup(tmp_path)
    return lambda name, flags: splitmc(
        f"eit {name}.txt --reference water.txt --setup tank.toml {SHORT} {flags}"
    )


def test_the_rods_are_listed_drawn_and_exported(command, tmp_path):
    summary = command("rods", "--draws 60")
    assert "Number of objects  2 with probability" in summary
    assert "resistive, with probability 1.00" in summary
    page = (tmp_path / "run.html").read_text()
    assert "Outlines of many draws" in page
    assert "could not be drawn" not in page
    assert np.median(sm.load("run.nc").posterior["object_count"]) == 2

    splitmc("export run.nc run.npz")
    found = np.load("run.npz")
    for k, (x, y, radius, factor) in enumerate(RODS):
        assert (found["object_x"][k, 1], found["object_y"][k, 1]) == pytest.approx((x, y), abs=3e-3)
        assert found["object_area"][k, 1] == pytest.approx(np.pi * radius**2, rel=0.12)
        true = np.hypot(found["x"] - x, found["y"][:, None] - y) < radius
        drawn = found["segmentation"] == 1 + (factor > 1)
        assert 2 * np.sum(true & drawn) / (true.sum() + drawn.sum()) > 0.92
    splitmc("export run.nc run.npz --contrast 5000 --force")
    assert not np.load("run.npz")["p_resistive"].any()
    for suffix in ("mat", "vtu"):
        splitmc(f"export run.nc run.{suffix}")


def test_an_object_that_covers_an_electrode_is_not_taken_in_silence(command):
    assert "errors have had to absorb it" in " ".join(command("plug", "--draws 4").split())


def test_a_tank_that_is_not_round_is_solved_on_its_mesh(tmp_path):
    tank, pairs = SimulatedTank(chest(), np.arange(16) * 22.5, 0.02, across=90), pair_patterns(16)
    np.savetxt(tmp_path / "wall.txt", tank.wall)
    np.savetxt(tmp_path / "places.txt", tank.positions)
    domain, electrodes = {"outline": "wall.txt", "depth": 0.05}, {"positions": "places.txt"}
    setup = write_setup(tmp_path, domain=domain, electrodes=electrodes | {"width": 0.02})
    noise = np.random.default_rng(0).normal(0, 2e-5, (2, 256))
    frames = [(pairs.T @ tank.potentials(1e-3 * pairs, rods)).T.ravel() for rods in (RODS[:1], ())]
    problem = eit.problem(*(frames + noise), setup=setup, prior="objects", elements=900)
    (outline,) = problem.scenes.cast(problem.starts[0]).outlines
    area, centre = area_and_centroid(outline)
    assert centre == pytest.approx(0.07, abs=3e-3)
    assert area == pytest.approx(np.pi * 0.03**2, rel=0.12)


def test_water_has_no_object(command):
    assert "Object 1" not in command("again", "--draws 60")
    assert sm.load("run.nc").posterior["object_count"].mean() < 0.05
    splitmc("export run.nc run.mat")


def test_a_resumed_run_equals_an_unbroken_one(command, no_pages):
    command("rods", "--drift 0 --draws 12 --out whole.nc")
    command("rods", "--drift 0 --draws 6 --out parts.nc")
    splitmc("resume parts.nc --draws 12 --workers 1 --quiet")
    whole, parts = (sm.load(f"{name}.nc").posterior["conductivity"] for name in ("whole", "parts"))
    assert np.array_equal(whole, parts)


def test_a_search_that_was_cut_short_says_so(command):
    assert "cut the search for objects short" in command("rods", "--max-time 1")

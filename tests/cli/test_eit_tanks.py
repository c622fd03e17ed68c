"""`splitmc eit` on tanks that it has never seen, with data from other solvers."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner
from tanks import (
    SimulatedTank,
    chest,
    disc,
    pair_patterns,
    pyeit_voltages,
    triangulate,
    undriven,
    waves,
    write_mesh,
    write_setup,
)

import splitmc as sm
from splitmc.cli.main import main

PLACE, RADIUS = np.array([0.06, 0.03]), 0.028
ROUND = SimulatedTank(disc(0.15), 22.5 * np.arange(16), 0.02, across=100)
ADJACENT = pair_patterns(16)
PREFIXES = {"µ": 1e-6, "m": 1e-3, "": 1}


@pytest.fixture(autouse=True)
def _in_a_folder_and_without_pages(tmp_path, monkeypatch, no_pages):
    monkeypatch.chdir(tmp_path)


def measure(tank, currents, meters, factor=None, noise=0.0, place=PLACE, driven=True):
    """Voltages for 1 mA against electrode 1, with an object of the given contrast if any."""
    potentials = tank.potentials(1e-3 * currents, [(*place, RADIUS, factor)] if factor else [])
    voltages = meters.T @ (potentials - potentials[0])
    voltages += noise * np.random.default_rng(int(factor is None)).normal(size=voltages.shape)
    return np.where(driven | undriven(meters, currents), voltages, np.nan)


def eit(voltages, reference=None, flags="--elements 700 --out run.nc"):
    np.savetxt("target.csv", voltages, delimiter=",")
    if reference is not None:
        np.savetxt("water.csv", reference, delimiter=",")
        flags += " --reference water.csv"
    quick = "--sampler laplace --draws 20 --seed 1 --workers 1 --quiet"
    arguments = f"eit target.csv --setup tank.toml {quick} {flags}"
    return CliRunner().invoke(main, arguments, catch_exceptions=False)


def assert_object(result, factor, place=PLACE, radius=RADIUS, background=0.1, path="run.nc"):
    """The MAP's strongest feature is the object, to a third of its radius, in the right liquid."""
    run = sm.load(path)
    corners = run.constant_data["nodes"].values[run.constant_data["triangles"].values]
    areas = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))
    field = np.log(run.estimates["conductivity_map"].values / background) * np.sign(np.log(factor))
    core = np.abs(field) > np.abs(field).max() / 2
    centre = np.average(corners.mean(axis=1)[core], axis=0, weights=areas[core])
    assert np.hypot(*(centre - place)) < radius / 3, result.output
    assert field.max() > np.log(2)
    assert float(run.posterior["background"].mean()) == pytest.approx(background, rel=0.06)
    return run


def printed(result, fact, unit=""):
    """The first number on a line of the summary, in SI units."""
    assert result.exit_code == 0, result.output
    found = re.search(rf"^ *{fact}  +([-+\d.e]+) ?([µm]?){unit}", result.stdout, re.M)
    assert found, result.stdout
    return float(found[1]) * PREFIXES[found[2]]


@pytest.mark.parametrize("with_reference", [True, False])
@pytest.mark.parametrize("contact", [0.03, 1.0])
def test_the_summary_finds_the_liquid_the_contacts_and_the_noise(tmp_path, with_reference, contact):
    write_setup(tmp_path)
    tank = replace(ROUND, contact_impedance=contact)
    water = measure(tank, ADJACENT, ADJACENT, noise=5e-5) if with_reference else None
    result = eit(measure(tank, ADJACENT, ADJACENT, 0.1, noise=5e-5), water)
    assert printed(result, "Background", "S/m") == pytest.approx(0.1, rel=0.04)
    assert printed(result, "Contact impedance", "ohm m²") == pytest.approx(contact, rel=0.25)
    assert printed(result, "Noise", "V") == pytest.approx(5e-5, rel=0.25)
    assert_object(result, 0.1)


def test_a_chest_with_uneven_clockwise_electrodes_and_waves(tmp_path):
    degrees = 80 - 30 * (np.arange(12) + 0.2 * np.sin(5 * np.arange(12)))
    tank = SimulatedTank(chest(), degrees, 0.02, across=100)
    np.savetxt("chest.csv", 1000 * chest(64))
    write_setup(
        tmp_path,
        domain={"outline": "chest.csv", "depth": 50, "length_unit": "mm"},
        electrodes={"positions": 1000 * tank.positions, "width": 20},
        measurement={
            "currents": "trigonometric",
            "voltages": "electrodes",
            "amplitude": 1,
            "current_unit": "mA",
            "voltage_unit": "mV",
        },
    )
    assert_object(eit(1000 * measure(tank, waves(12), np.eye(12), 5, noise=2e-4)), 5)


def test_an_own_mesh_with_eight_electrodes_and_a_table_of_currents(tmp_path):
    tank = SimulatedTank(disc(0.12), 90 - 45 * np.arange(8), 0.03, across=40)
    nodes, triangles = triangulate(disc(0.12, 64), 18)
    currents = (np.eye(8) - 1 / 8) @ np.random.default_rng(0).normal(size=(8, 7))
    np.savetxt("currents.txt", 1e-3 * currents)
    write_setup(
        tmp_path,
        domain={"mesh": write_mesh(tmp_path / "tank.msh", nodes, triangles), "depth": 0.05},
        electrodes={"count": 8, "width": 0.03, "first_angle": 90, "clockwise": True},
        measurement={"currents": "currents.txt", "voltages": "adjacent"},
    )
    frames = [measure(tank, currents, pair_patterns(8), factor) for factor in (0.1, None)]
    run = assert_object(eit(*frames, flags="--out run.nc"), 0.1)
    assert run.posterior.sizes["element"] == len(triangles)


def test_32_electrodes_with_gaps_dropped_electrodes_and_a_drift(tmp_path):
    tank = SimulatedTank(disc(0.15), 11.25 * np.arange(32), 0.012, across=40)
    write_setup(
        tmp_path,
        electrodes={"count": 32, "width": 0.012},
        measurement={"currents": "skip-4", "voltages": "skip-4", "amplitude": 1e-3},
    )
    pairs = pair_patterns(32, 4)
    water = measure(tank, pairs, pairs, noise=5e-5, driven=False)
    target = measure(replace(tank, conductivity=0.09), pairs, pairs, 5, noise=5e-5, driven=False)
    target[np.random.default_rng(0).random(target.shape) < 0.1] = np.nan
    target[pairs[19] != 0] = 7.0  # electrode 20 is broken
    result = eit(target, water, "--elements 1200 --out run.nc --drop-electrodes 20-21")
    assert printed(result, "Drift", "%") == pytest.approx(-10, abs=2)
    run = assert_object(result, 5, background=0.09)
    assert np.flatnonzero(run.constant_data["electrode_used"] == 0).tolist() == [19, 20]
    assert "not determined" in json.loads(run.attrs["facts"])["Contact impedance"]


def test_data_from_pyeits_own_solver(tmp_path):
    write_setup(
        tmp_path,
        domain={"radius": 1},
        electrodes={"count": 16, "width": 0.01, "first_angle": 180, "clockwise": True},
        measurement={"protocol": "pyeit", "amplitude": 1},
    )
    result = eit(pyeit_voltages([(0.5, 0.2, 0.2, 10)])[0], pyeit_voltages()[0])
    assert_object(result, 10, place=[0.5, 0.2], radius=0.2, background=1)


def test_frames_are_imaged_apart_and_a_bad_one_fails_alone(tmp_path):
    write_setup(
        tmp_path, measurement={"currents": "opposite", "voltages": "adjacent", "amplitude": 1e-3}
    )
    currents = pair_patterns(16, 7)[:, :8]
    water = measure(ROUND, currents, ADJACENT)
    first, last = (measure(ROUND, currents, ADJACENT, 0.1, place=p) for p in (PLACE, -PLACE))
    rows = [frame.T.ravel() for frame in (first, -first, last, water)]
    result = eit(rows, water, "--elements 700 --out-dir runs")
    assert result.exit_code == 1
    assert re.search("target.csv, frame 2 .* sign is reversed", result.stderr)
    assert [path.name[7] for path in sorted(tmp_path.glob("runs/*.nc"))] == ["1", "3", "4"]
    assert_object(result, 0.1, path="runs/target-1.nc")
    assert_object(result, 0.1, place=-PLACE, path="runs/target-3.nc")
    unchanged = sm.load("runs/target-4.nc").estimates["conductivity_map"]
    np.testing.assert_allclose(unchanged, 0.1, rtol=0.02)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (np.negative, "sign"),
        (np.flipud, "order"),
        (lambda voltages: 1000 * voltages, "unit"),
        (lambda voltages: voltages[:, :12], "pattern count"),
    ],
)
def test_voltages_that_do_not_fit_stop_the_command(tmp_path, spoil, cause):
    write_setup(tmp_path)
    result = eit(spoil(measure(ROUND, ADJACENT, ADJACENT, 0.1)))
    assert result.exit_code == 2
    assert re.search(f"target.csv .*{cause}", result.stderr)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["tank.toml", "target.csv"]

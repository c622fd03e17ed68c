"""Mistakes are named, and right data pass however hard they are."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from tanks import SimulatedTank, chest, disc, pair_patterns, undriven, waves

from splitmc.errors import InputError
from splitmc.models.eit.checks.plausibility import check_fit, check_pair, check_signal
from splitmc.models.eit.geometry.boundary import Boundary
from splitmc.models.eit.geometry.tank import Tank
from splitmc.models.eit.inputs.protocols import Protocol
from splitmc.models.eit.inputs.setup import Setup
from splitmc.models.eit.likelihood.tank_models import homogeneous_transfer

OBJECTS = [(0.06, 0.03, 0.03, 0.05), (-0.05, -0.04, 0.025, 20)]
ADJACENT, SKIP, EACH = pair_patterns(16), pair_patterns(16, 2), np.eye(16)


@cache
def tanks(count):
    """A simulated tank, the package's description of it, and its homogeneous transfer matrix."""
    wall = chest() if count == 12 else disc(0.13)
    simulated = SimulatedTank(wall, 360 / count * np.arange(count), 0.3 / count, across=30)
    boundary = Boundary(wall)
    tank = Tank(boundary, boundary.locate(simulated.positions), np.full(count, 0.3 / count), 0.05)
    return simulated, tank, homogeneous_transfer(tank)


def measure(currents, meters, driven=True):
    """A file's column of voltages for 1 mA, with two objects in the tank and 0.1 % noise."""
    voltages = meters.T @ tanks(16)[0].potentials(1e-3 * currents, OBJECTS)
    values = voltages.T[driven | undriven(meters, currents).T]
    return values + 1e-3 * np.abs(values).max() * np.random.default_rng(0).normal(size=len(values))


def recording(values, currents=ADJACENT, meters=ADJACENT):
    setup = Setup(tanks(len(currents))[1], (Protocol(1e-3 * currents, meters),))
    return setup.recording(values, "run.csv")


def check(values, currents=ADJACENT, meters=ADJACENT, background=None):
    check_signal(frame := recording(values, currents, meters))
    check_fit(frame, tanks(len(currents))[2], background)


def rotated(values):
    return np.ravel([np.roll(row, -k) for k, row in enumerate(values.reshape(16, 16))])


@pytest.mark.parametrize(
    ("currents", "meters", "driven"),
    [(ADJACENT, ADJACENT, False), (SKIP, ADJACENT, True), (waves(16), EACH, True)],
    ids=["adjacent", "skip", "trigonometric"],
)
@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (np.negative, "Most likely their sign is reversed"),
        (np.random.default_rng(1).permutation, "nothing like.*order"),
        (lambda values: 1e-3 * values, "a unit is wrong"),
        (lambda values: 1e3 * values, "a unit is wrong"),
        (np.zeros_like, "no signal"),
    ],
    ids=["sign", "shuffled", "too small", "too large", "zeros"],
)
def test_a_mistake_in_any_protocol(currents, meters, driven, spoil, cause):
    values = measure(currents, meters, driven)
    check(values, currents, meters)
    with pytest.raises(InputError, match=f"run.csv.*{cause}"):
        check(spoil(values), currents, meters)


@pytest.mark.parametrize(
    ("currents", "meters", "spoil", "cause"),
    [
        (ADJACENT, ADJACENT, rotated, "Set rotate = true"),
        (ADJACENT, ADJACENT, np.abs, "magnitudes"),
        (SKIP, EACH, lambda v: v.reshape(16, 16).T.ravel(), "transposed"),
        (waves(16), EACH, lambda v: v.reshape(15, 16).T.ravel(), "transposed"),
        (waves(16), EACH, lambda v: v.reshape(15, 16)[::-1].ravel(), "patterns are in reverse"),
        (SKIP, EACH, lambda v: v * np.repeat(1 - 2 * EACH[4], 16), "sign of pattern 5"),
        (
            ADJACENT,
            ADJACENT,
            lambda v: v.reshape(16, 16)[np.r_[0:3, 9, 4:9, 3, 10:16]].ravel(),
            "pattern 4 look like those of pattern 10",
        ),
    ],
)
def test_a_wrong_order_is_named(currents, meters, spoil, cause):
    with pytest.raises(InputError, match=cause):
        check(spoil(measure(currents, meters)), currents, meters)


@pytest.mark.parametrize(
    ("true", "stated", "cause"),
    [
        ((SKIP, ADJACENT), (ADJACENT, ADJACENT), "drive pairs skip 2"),
        ((SKIP, SKIP, False), (ADJACENT, ADJACENT), "both skip 2"),
        ((waves(16), EACH), (waves(16), ADJACENT), 'voltages = "electrodes"'),
        ((SKIP, ADJACENT), (SKIP, EACH), 'voltages = "adjacent"'),
        ((np.roll(SKIP, 1, axis=0), EACH), (SKIP, EACH), "numbered 1 further"),
        ((np.roll(SKIP[::-1], 5, axis=0), EACH), (SKIP, EACH), "opposite directions"),
    ],
)
def test_a_wrong_protocol_is_named(true, stated, cause):
    with pytest.raises(InputError, match=cause):
        check(measure(*true), *stated)


def test_scrambled_wiring_is_refused_though_it_is_reciprocal():
    wired = ADJACENT[np.random.default_rng(2).permutation(16)]
    with pytest.raises(InputError, match="numbering of the electrodes"):
        check(measure(wired, wired, driven=False))


def test_tap_water_in_the_wrong_unit_does_not_pass_for_brine():
    with pytest.raises(InputError, match=r"of 2\d S/m.*a unit is wrong"):
        check(4e-3 * measure(ADJACENT, ADJACENT))


def test_a_stated_background_replaces_the_range_of_liquids():
    values = measure(ADJACENT, ADJACENT)
    check(1e-3 * values, background=100)
    with pytest.raises(InputError, match="far from the stated 100 S/m"):
        check(values, background=100)


@pytest.mark.parametrize("count", [4, 8, 12, 16])
@pytest.mark.parametrize("seed", range(8))
def test_no_false_alarm(count, seed):
    """Large objects of any contrast up to the wall, poor and uneven contacts, noise, and gaps."""
    rng = np.random.default_rng([count, seed])
    contacts = 10.0 ** rng.uniform(-5, 0) * rng.lognormal(0, 0.7, count)
    radii, turns = rng.uniform(0.02, 0.06, 3), np.exp(2j * np.pi * rng.random(3))
    nearest_wall = np.hypot(*tanks(count)[0].wall.T).min()
    places = turns * (nearest_wall - 0.005 - radii) * rng.random(3) ** 0.3
    objects = zip(places.real, places.imag, radii, rng.choice([1e-3, 1e3], 3), strict=True)
    simulated = replace(tanks(count)[0], contact_impedance=contacts)
    transfer = simulated.potentials(np.eye(count) - 1 / count, objects)
    for currents, meters, driven in [
        (pair_patterns(count), pair_patterns(count), count == 4),
        (pair_patterns(count, seed % (count - 1)), pair_patterns(count), True),
        (waves(count), np.eye(count), True),
    ]:
        values = (1e-3 * meters.T @ transfer @ currents).T[driven | undriven(meters, currents).T]
        values += rng.choice([0, 0.02]) * np.abs(values).max() * rng.normal(size=len(values))
        values[rng.random(len(values)) < rng.choice([0, 0.3])] = np.nan
        check(values, currents, meters)


def test_a_reference_must_match():
    values = measure(ADJACENT, ADJACENT)
    frame = recording(values)
    check_pair(frame, recording(1.5 * values))
    for reference, cause in [
        (recording(-values), "differ in sign"),
        (recording(1000 * values), "factor of about 0.001"),
        (recording(values, SKIP), "different current patterns"),
        (recording(np.ones(64), pair_patterns(8), pair_patterns(8)), "different tanks"),
    ]:
        with pytest.raises(InputError, match=cause):
            check_pair(frame, reference)

"""Overloads, gains, magnitudes, weak changes and movement in single frames."""

import re
from functools import cache

import numpy as np
import pytest
from tanks import SimulatedTank, disc, pair_patterns, undriven, write_setup

import splitmc as sm
from splitmc.models import eit

PAIRS, SKIP = pair_patterns(16), pair_patterns(16, 2)
TANK = SimulatedTank(disc(0.15), 22.5 * np.arange(16), 0.02, across=70)
PLACE = np.array([0.07, 0.0])
DRIVEN = ~undriven(PAIRS, PAIRS)


@cache
def transfer(factor):
    return TANK.potentials(np.eye(16) - 1 / 16, [(*PLACE, 0.025, factor)])


def pair(factor=0.05, currents=PAIRS, meters=PAIRS, driven=True, noise=2e-6):
    """The voltages with an object, and without."""
    rng, kept = np.random.default_rng(0), driven | undriven(meters, currents)
    frames = (1e-3 * meters.T @ transfer(each) @ currents for each in (factor, 1.0))
    return [np.where(kept, v + noise * rng.standard_normal(v.shape), np.nan) for v in frames]


@pytest.fixture
def build(tmp_path):
    def problem(frames, measurement=None, **settings):
        usual = {"currents": "adjacent", "voltages": "adjacent", "amplitude": 1e-3}
        setup = write_setup(tmp_path, measurement=usual | (measurement or {}))
        return eit.problem(*frames, setup=setup, elements=600, **settings)

    return problem


def image(problem):
    """The centroids, and the fitted log conductivity less its median."""
    nodes, triangles = (problem.layout.constants[name][1] for name in ("nodes", "triangles"))
    field = problem.anchor.x[:-1]
    return nodes[triangles].mean(axis=1), field - np.median(field)


def assert_insulator(problem):
    centres, field = image(problem)
    assert np.hypot(*(centres[field.argmin()] - PLACE)) < 0.02
    assert field.max() < -0.4 * field.min()
    assert problem.layout.warnings == ()


def said(problem):
    return " ".join([*problem.layout.notes, *problem.layout.facts.values()])


OVERLOADS = {
    "collapsed": lambda v: 0.01 * v,
    "reversed": np.negative,
    "clipped": lambda v: 0.5 * np.abs(v).min() * np.sign(v),
    "nonsense": lambda v: np.random.default_rng(1).uniform(-0.02, 0.02, len(v)),
}


@pytest.mark.parametrize("kind", OVERLOADS)
def test_overloaded_voltages_are_left_out(build, kind):
    frames = pair()
    for frame in frames:
        frame[DRIVEN] = OVERLOADS[kind](frame[DRIVEN])
    problem = build(frames)
    assert "48 voltages on driven electrodes were left out" in said(problem)
    assert float(problem.layout.facts["Background"].split()[0]) == pytest.approx(0.1, rel=0.04)
    assert_insulator(problem)
    with pytest.raises(sm.InputError, match="Most likely their sign is reversed"):
        build([-frame for frame in frames])


def test_an_overload_against_the_ground_is_left_out(build):
    frames = pair(meters=np.eye(16))
    for frame in frames:
        frame[PAIRS != 0] *= 0.2
        frame += 0.3
    problem = build(frames, {"voltages": "electrodes"})
    assert "32 voltages on driven electrodes were left out" in said(problem)
    assert_insulator(problem)


@pytest.mark.parametrize("contact", [1e-5, 0.3])
def test_sound_voltages_on_driven_electrodes_are_kept(build, contact):
    contacts = contact * np.random.default_rng(0).lognormal(0, 1, 16)
    tank = SimulatedTank(TANK.wall, TANK.degrees, 0.02, contact_impedance=contacts, across=40)
    objects = [(0.1, 0, 0.045, 1e3), (-0.08, 0.03, 0.06, 1e-3)]
    frames = [PAIRS.T @ tank.potentials(1e-3 * PAIRS, each) for each in (objects, [])]
    assert build(frames).layout.facts["Data"].startswith("256 voltages")


@pytest.mark.parametrize("spread", [0.1, 1.0])
def test_channel_gains_cancel(build, spread):
    gains = np.random.default_rng(2).lognormal(0, spread, (16, 16))
    problem = build([gains * frame for frame in pair(driven=False)])
    assert "ratios to it count" in problem.layout.facts["Channel gains"]
    assert_insulator(problem)


def test_gains_do_not_excuse_a_wrong_order(build):
    order = np.random.default_rng(3).permutation(208)
    frames = [frame.T[~DRIVEN.T][order] for frame in pair()]
    with pytest.raises(sm.InputError, match="nothing like") as refusal:
        build(frames)
    assert "Most likely" not in str(refusal.value)


def test_offsets_cancel_in_differences(build):
    offsets = np.random.default_rng(4).normal(0, 3e-4, (16, 16))
    problem = build([frame + offsets for frame in pair(driven=False)])
    assert "differences" in problem.layout.facts["Channel gains"]
    assert_insulator(problem)


@pytest.mark.parametrize("stated", [True, False])
def test_magnitudes_get_their_signs(build, stated):
    frames = [np.abs(frame) for frame in pair(currents=SKIP)]
    problem = build(frames, {"currents": "skip-2", "magnitudes": stated})
    assert stated or "signs were taken from the model" in said(problem)
    assert_insulator(problem)


def test_magnitudes_against_a_ground_are_refused(build):
    frames = [np.abs(frame) for frame in pair(meters=np.eye(16))]
    with pytest.raises(sm.InputError, match="magnitudes"):
        build(frames, {"voltages": "electrodes"})


def test_electrodes_that_are_no_ring_are_named(build):
    """Points all over a sphere, in a medium that fills space."""
    k = np.arange(16)
    z, angles = 1 - (2 * k + 1) / 16, 2.4 * k
    points = np.column_stack(
        [np.sqrt(1 - z**2) * np.cos(angles), np.sqrt(1 - z**2) * np.sin(angles), z]
    )
    resistances = 40 / np.hypot(np.linalg.norm(points[:, None] - points, axis=2), 0.25)
    water = 1e-3 * PAIRS.T @ resistances @ PAIRS
    problem = build([water * (1 + 0.01 * np.add.outer(k, k) / 16), water], trust_setup=True)
    assert re.match("No ring of electrodes fits", problem.layout.warnings[0])
    run = sm.sample(problem, "linear", draws=10, progress=False, check=False)
    assert any("No ring" in warning for warning in sm.diagnose(run).warnings)


def test_a_change_that_no_conductivity_makes_is_named(build):
    water, rough = pair(1.0, driven=False), np.random.default_rng(5).normal(0, 1e-4, (16, 16))
    problem = build([water[0] + rough + rough.T, water[1]])
    assert "Neither conductivity nor movement explains" in " ".join(problem.layout.warnings)


@pytest.mark.parametrize(("factor", "low", "high"), [(0.97, 1.01, 1.03), (0.001, 2, 3)])
def test_the_scale_and_the_threshold_follow_the_change(build, factor, low, high):
    problem = build(pair(factor, noise=1e-7))
    assert_insulator(problem)
    assert low <= problem.layout.constants["contrast"][1] <= high
    peak, scale = -image(problem)[1].min(), sm.find_map(problem).scales["prior_scale"]
    assert 0.05 * peak < scale < 0.5 * peak
    assert build(pair(factor), contrast=2.0).layout.constants["contrast"][1] == 2


def test_a_wall_that_moves_is_found_and_leaves_no_mark(build):
    stretch = np.array([1.01, 0.99])
    offsets = TANK.positions * stretch
    moved = SimulatedTank(TANK.wall * stretch, np.degrees(np.arctan2(*offsets.T[::-1])), 0.02)
    moved.mesh = TANK.mesh[0] * stretch, TANK.mesh[1]
    still, water = pair(0.5, driven=False)
    target = PAIRS.T @ moved.potentials(1e-3 * PAIRS, [(*PLACE, 0.025, 0.5)]) + 0 * water
    problem = build([target, water])
    assert re.search("about [\\d.]+ mm", problem.layout.facts["Movement"])
    assert_insulator(problem)
    assert build([still, water]).layout.facts["Movement"] == "none found"


def test_sampled_scales_reach_the_result_and_fixed_ones_do_not(build):
    def scales(**fixed):
        problem = build(pair(0.9), **fixed)
        run = sm.sample(problem, draws=30, warmup=30, chains=1, rng=1, progress=False, check=False)
        names = {"prior_scale", "correlation_length"} & set(run.posterior)
        assert all(run.posterior[name].std() > 0.03 * run.posterior[name].mean() for name in names)
        return names

    assert scales() == {"prior_scale", "correlation_length"}
    assert scales(prior_std=0.02) == {"correlation_length"}
    assert scales(prior_std=0.02, correlation_length=0.04) == set()


@pytest.mark.parametrize(("name", "angles"), [("vvAvg2", [90]), ("vvAvg3", [0, 90])])
def test_golf_balls_in_a_real_pail(real_data, tmp_path, name, angles):
    setup = write_setup(
        tmp_path,
        domain={"radius": 0.15},
        electrodes={"count": 16, "width": 0.01},
        measurement={"protocol": "eidors", "amplitude": 3.2e-3},
    )
    file = real_data / "pail" / "one_ring.mat"
    centres, field = image(
        eit.problem(f"{file}:{name}", f"{file}:vvRef", setup=setup, elements=900)
    )
    balls = 0.085 * np.column_stack([np.cos(np.radians(angles)), np.sin(np.radians(angles))])
    near = np.linalg.norm(centres[:, None] - balls, axis=2) < 0.05
    assert all(field[each].min() < 0.7 * field.min() for each in near.T)
    assert max(field.max(), -field[~near.any(axis=1)].min()) < -0.5 * field.min()


def test_laplace_judges_the_fit_at_its_estimate(build):
    problem = build(pair(0.001, driven=False, noise=1e-7))

    def warnings(sampler):
        run = sm.sample(problem, sampler, draws=100, rng=1, progress=False, check=False)
        assert sm.diagnose(run).residual_rms > 1.26  # the limit for 104 data
        return " ".join(sm.diagnose(run).warnings)

    assert "The fit is" not in warnings("laplace")
    assert "The fit is poor" in warnings("linear")

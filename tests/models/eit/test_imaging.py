from dataclasses import replace

import numpy as np
import pytest
from curved import run_kernel
from montecarlo import standard_errors_off
from tanks import SimulatedTank, disc, pair_patterns, write_setup

import splitmc as sm
from splitmc.models import eit
from splitmc.models.eit.likelihood.independent import IndependentSpace
from splitmc.models.eit.likelihood.instrument import reduce_voltages
from splitmc.samplers.nonlinear.hmc import Hmc
from splitmc.samplers.nonlinear.pcn import Pcn

ROD = (0.06, 0.03, 0.035, 0.01)


@pytest.fixture(scope="module")
def setup(tmp_path_factory):
    return eit.read_setup(write_setup(tmp_path_factory.mktemp("tank")))


@pytest.fixture(scope="module")
def frames():
    """Exact voltages: with a plastic rod, and with water alone."""
    tank, pairs = SimulatedTank(disc(0.15), np.arange(16) * 22.5, 0.02), pair_patterns(16)
    return [pairs.T @ tank.potentials(1e-3 * pairs, objects) for objects in ([ROD], [])]


def noisy(voltages, seed, std=5e-5):
    return voltages + std * np.random.default_rng(seed).standard_normal(voltages.shape)


@pytest.mark.parametrize("prior", ["smooth", "inclusions"])
def test_the_derivatives_are_right(setup, frames, prior):
    problem = eit.problem(*frames, setup=setup, prior=prior, elements=400)
    x = problem.unwhiten(np.random.default_rng(1).standard_normal(problem.size))
    assert sm.check_jacobian(problem, x) < 1e-4
    assert sm.check_vjp(problem, x) < 1e-4


def test_hmc_agrees_with_a_long_pcn_run(setup, frames):
    settings = {"elements": 200, "noise_std": 3e-3, "model_error": 0, "contact_impedance": 1e-3}
    problem = eit.problem(*frames, setup=setup, **settings)
    places = slice(None, None, 12)
    hmc = run_kernel(Hmc(problem), 1000, 100)[0][..., places]
    pcn = run_kernel(Pcn(problem, linearise_at="map"), 10_000, 500)[0][..., places]
    wrong = (pcn - pcn.mean(axis=(0, 1))) * 1.2 + pcn.mean(axis=(0, 1))

    def worst_gap(first, second):
        """In standard errors of the difference, for means and variances."""
        centre = first.mean(axis=(0, 1))
        batches = [
            np.concatenate([d, (d - centre) ** 2], axis=2)
            .reshape(2, 20, -1, 2 * len(centre))
            .mean(2)
            for d in (first, second)
        ]
        return standard_errors_off(batches[0] - batches[1], 0.0).max()

    assert worst_gap(hmc, pcn) < 4.5
    assert worst_gap(hmc, wrong) > 4.5


def test_the_noise_is_learned_with_an_honest_error(setup, frames):
    squares, levels = [], []
    for seed in range(4):
        recording = setup.recording(noisy(frames[0], seed))
        space = IndependentSpace(recording, np.ones((16, 16), dtype=bool))
        reduced = reduce_voltages(space, recording)
        error = reduced.values - space.of_voltages(frames[0])
        squares.append(error @ np.linalg.solve(reduced.covariance, error) / space.size)
        levels.append(reduced.noise)
    assert np.mean(levels) == pytest.approx(5e-5, rel=0.25)
    assert 0.6 < np.mean(squares) < 1.6


def sharp_classes(setup, target, water):
    problem = eit.problem(target, water, setup=setup, prior="inclusions", elements=900)
    run = sm.sample(problem, draws=40, warmup=40, chains=2, rng=1, workers=1, check=False)
    ratio = (run.posterior["conductivity"] / run.posterior["background"]).values
    centres = run.constant_data["nodes"].values[run.constant_data["triangles"].values].mean(axis=1)
    return centres, (ratio < 0.5).mean(axis=(0, 1)) > 0.5, (ratio > 2).mean(axis=(0, 1)) > 0.5


def test_the_inclusions_prior_outlines_a_rod(setup, frames):
    centres, resistive, conductive = sharp_classes(setup, noisy(frames[0], 0), noisy(frames[1], 1))
    rod = np.hypot(*(centres - ROD[:2]).T) < ROD[2]
    assert 2 * np.sum(rod & resistive) / (rod.sum() + resistive.sum()) > 0.85
    assert not conductive.any()


def test_water_alone_shows_no_inclusion(setup, frames):
    _, resistive, conductive = sharp_classes(setup, noisy(frames[1], 0), noisy(frames[1], 1))
    assert not np.any(resistive | conductive)


def test_what_is_given_is_used_and_marked(setup, frames):
    given = {"background": 0.1, "contact_impedance": 1e-3, "drift": 0.0, "noise_std": 1e-4}
    layout = eit.problem(*frames, setup=setup, elements=400, model_error=2e-4, **given).layout
    names = "Background", "Contact impedance", "Drift", "Noise", "Model error"
    assert all(layout.facts[name].endswith("(given)") for name in names)
    assert layout.constants["background"][1] == pytest.approx(0.1)


def test_a_floating_electrode_is_named(setup, frames):
    good = setup.recording(noisy(frames[0], 0))
    wander = np.outer(good.measurements[5], 0.02 * np.random.default_rng(0).standard_normal(16))
    bad = replace(good, voltages=good.voltages + wander)
    assert eit.problem(good, elements=400).layout.notes == ()
    assert "--drop-electrodes 6" in eit.problem(bad, elements=400).layout.notes[0]


@pytest.mark.parametrize(
    "settings",
    [
        {"prior": "sharp"},
        {"elements": 10},
        {"contrast": 0.5},
        {"drift": 3},
        {"noise_std": -1},
        {"model_error": float("nan")},
        {"contact_impedance": [1, 2]},
    ],
)
def test_a_bad_setting_is_named(setup, frames, settings):
    with pytest.raises(sm.InputError, match=next(iter(settings))):
        eit.problem(*frames, setup=setup, **{"elements": 400} | settings)

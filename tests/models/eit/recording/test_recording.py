"""Whole recordings: simulated chests and tanks, and the real ones."""

from functools import cache

import chests
import numpy as np
import pytest
from tanks import SimulatedTank, disc, pair_patterns, undriven, write_setup

import splitmc as sm
from splitmc.models import eit
from splitmc.models.eit.recording.breathing import falls, find_breaths

PAIRS = pair_patterns(16)
QUIET = undriven(PAIRS, PAIRS).T
USES = ((PAIRS != 0)[:, None] | (PAIRS != 0)[:, :, None])[:, QUIET]  # (electrode, channel)


@pytest.fixture(scope="module")
def setup(tmp_path_factory):
    folder = tmp_path_factory.mktemp("chest")
    return eit.read_setup(write_setup(folder, domain={"outline": "chest"}, **chests.SETUP))


@pytest.fixture(scope="module")
def clean(setup):
    return Found(chest().frames, setup=setup)


@cache
def chest():
    return chests.breathing(3, frames=200, period=40, across=40)


class Found:
    def __init__(self, *arguments, **settings):
        self.problem = eit.series(*arguments, **{"elements": 700} | settings)
        layout = self.problem.layout
        vars(self).update({name: values for name, (_, values) in layout.constants.items()})
        self.notes, self.warnings = " ".join(layout.notes), " ".join(layout.warnings)
        self.frames = self.frame_weights @ self.mode_mean
        self.stds = np.sqrt(self.frame_weights**2 @ self.mode_std**2)
        self.shown = self.problem.contrast @ self.mode_mean
        self.left_out = np.flatnonzero(self.frame_used == 0).tolist()
        rows, columns = np.nonzero(self.inside)
        self.places = np.column_stack([columns - 31.5, 31.5 - rows]) * np.ptp(self.bounds[:2]) / 64


def assert_two_lungs(found):
    """A peak on each side, with a valley between them."""
    x, image = found.places[:, 0], -found.shown
    peaks = [np.where(side * x > 0, image, 0).argmax() for side in (-1, 1)]
    between = np.linspace(*found.places[peaks], 20)
    nearest = np.linalg.norm(found.places[:, None] - between, axis=2).argmin(axis=0)
    assert image[peaks].min() > 0.4 * image.max()
    assert image[nearest].min() < 0.75 * image[peaks].min()
    assert falls(found.shown) > 0.9


def test_a_simulated_chest_gives_its_lungs_breaths_and_shares(clean):
    assert_two_lungs(clean)
    assert (clean.left_out, clean.notes, clean.warnings) == ([], "", "")
    assert np.corrcoef(-clean.global_mean, chest().air)[0, 1] > 0.99
    assert clean.breath_frames[:, 1] == pytest.approx(
        26 + 40 * np.arange(len(clean.breath_frames)), abs=3
    )
    assert len(clean.breath_frames) >= 4
    assert clean.time[20] == pytest.approx(1)
    assert "about" in clean.problem.layout.facts["Movement"]
    posterior = sm.sample(clean.problem, rng=1, workers=1, progress=False).posterior
    share = posterior["share"].values[0]
    assert np.all(np.abs(share.mean(axis=0) - chest().share) < 2.5 * share.std(axis=0))
    assert share.std(axis=0).max() < 0.06
    assert clean.breath_share[:, :, 1] == pytest.approx(
        np.tile(np.median(share, axis=0), (len(clean.breath_share), 1)), abs=0.02
    )
    image = posterior["tidal_change"].values[0]
    stated = np.sqrt(clean.problem.contrast**2 @ clean.mode_std**2)
    assert np.abs((image.mean(axis=0) - clean.shown) / stated).max() < 4.5 / np.sqrt(len(image))
    assert image.std(axis=0) == pytest.approx(stated, rel=0.12)


def test_the_unit_of_the_voltages_and_fixed_gains_do_not_matter(setup, clean):
    gains = 1e3 * np.random.default_rng(0).lognormal(0, 0.5, 208)
    found = Found(chest().frames * gains, setup=setup)
    assert np.corrcoef(found.shown, clean.shown)[0, 1] > 0.97


def test_a_reference_moves_the_zero(setup, clean):
    chosen = Found(chest().frames, setup=setup, reference_frames=[6, 7])
    assert np.abs(chosen.frames[5:7].mean(axis=0)).max() < 1e-6
    assert chosen.stds[5].max() < 0.2 * chosen.stds[26].max()
    given = Found(chest().frames, chest().frames[5:7].mean(axis=0), setup=setup)
    wanted = clean.frames[26] - clean.frames[5:7].mean(axis=0)
    for found in (chosen, given):
        assert np.linalg.norm(found.frames[26] - wanted) < 0.15 * np.linalg.norm(wanted)


def assert_unspoiled(found, clean, tolerance):
    used = found.frame_used > 0
    wanted = clean.frames[used] - clean.frames[used].mean(axis=0)
    assert np.linalg.norm(found.frames[used] - wanted) < tolerance * np.linalg.norm(wanted)


def test_bad_frames_are_left_out_and_spoil_nothing(setup, clean):
    frames, rng = chest().frames.copy(), np.random.default_rng(1)
    frames[0], frames[30], frames[50, :100] = 0, np.nan, np.inf
    frames[70] *= 1.3
    frames[90] *= -1
    frames[110, 17] *= 10
    frames[130] = rng.permutation(frames[130])
    frames[150:153, USES[4]] *= rng.lognormal(0, 0.5, (3, USES[4].sum()))
    frames[170, 5] = np.nan
    found = Found(frames, setup=setup)
    assert found.left_out == [0, 30, 50, 70, 90, 110, 130, 150, 151, 152]
    assert "1, 31, 51, 71, 91, 111, 131, 151-153" in found.notes
    assert "bridged from the frames around them: 1." in found.notes
    assert found.electrode_used.all()
    assert_unspoiled(found, clean, 0.1)


LOOSE = {
    "erratic": lambda v, rng: v * rng.lognormal(0, 0.3, v.shape),
    "noisy": lambda v, rng: v + 0.05 * np.median(v) * rng.standard_normal(v.shape),
    "steadily wrong": lambda v, rng: v * rng.lognormal(0.5, 0.7, v.shape[1]),
    "dead": lambda v, rng: 0 * v,
}


@pytest.mark.parametrize(
    ("kind", "start", "half"),
    [*((kind, start, False) for kind in LOOSE for start in (0, 140)), ("erratic", 100, True)],
)
def test_a_loose_electrode_is_left_out_and_spoils_nothing(setup, clean, kind, start, half):
    frames = chest().frames.copy()
    frames[start:, USES[10]] = LOOSE[kind](frames[start:, USES[10]], np.random.default_rng(2))
    if half:  # one of each reciprocal pair
        frames[:, np.greater(*np.nonzero(QUIET))] = np.nan
    found = Found(frames, setup=setup)
    if (kind, start) != ("steadily wrong", 0):  # That is a gain, which cancels.
        assert np.flatnonzero(found.electrode_used == 0).tolist() == [10]
        assert "lectrode 11" in found.notes
    assert found.left_out == []
    assert_unspoiled(found, clean, 0.35)


def test_two_loose_electrodes_are_both_found(setup):
    frames, both = chest().frames.copy(), USES[2] | USES[9]
    frames[:, both] = LOOSE["erratic"](frames[:, both], np.random.default_rng(3))
    assert "Electrodes 3, 10 seem loose" in Found(frames, setup=setup).notes


def circling(factor, radius, count=48):
    tank = SimulatedTank(disc(0.15), 22.5 * np.arange(16), 0.02, across=50)
    turns = np.exp(4j * np.pi * np.arange(count + 1) / count)
    places = 0.08 * np.column_stack([turns.real, turns.imag])
    objects = [[(*place, radius, factor)] for place in places[:-1]] + [[]]
    rows = np.array([(PAIRS.T @ tank.potentials(1e-3 * PAIRS, each)).T.ravel() for each in objects])
    return places[:-1], rows + 1e-6 * np.random.default_rng(0).standard_normal(rows.shape)


def test_a_ball_that_circles_is_followed_and_does_not_breathe(tmp_path):
    places, rows = circling(0.5, 0.02)
    found = Found(rows[:-1], rows[-1], setup=write_setup(tmp_path, domain={"radius": 0.15}))
    assert np.hypot(*(found.places[found.frames.argmin(axis=1)] - places).T).max() < 0.015
    assert (found.body, found.left_out, found.warnings) == (0, [], "")
    assert not hasattr(found, "breath_frames")


def test_a_change_too_strong_for_the_linear_model_is_named(tmp_path):
    rows = circling(1e-3, 0.06, 6)[1]
    assert (
        "too strong for a series"
        in Found(rows[:-1], rows[-1], setup=write_setup(tmp_path)).warnings
    )


@pytest.mark.parametrize("noise", [0, 1e-3])
def test_a_still_recording_says_so(setup, noise):
    still = chest().frames[0] * (1 + noise * np.random.default_rng(4).standard_normal((60, 208)))
    found = Found(still, setup=setup)
    assert "No change stands out" in found.notes
    assert np.all(np.abs(found.frames) <= found.stds)
    assert not hasattr(found, "breath_frames")


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"reference_frames": [201]}, "has 200 frames"),
        ({"reference_frames": [0]}, "reference frame"),
        ({"reference_frames": [1], "reference": np.ones(208)}, "not both"),
    ],
)
def test_a_bad_reference_is_refused(setup, settings, cause):
    with pytest.raises(sm.InputError, match=cause):
        eit.series(chest().frames, setup=setup, **settings)


def test_one_frame_and_a_wrong_order_are_refused(setup):
    with pytest.raises(sm.InputError, match="holds one frame"):
        eit.series(chest().frames[0], setup=setup)
    with pytest.raises(sm.InputError, match="do not fit the set-up"):
        eit.series(
            chest().frames[:, np.random.default_rng(0).permutation(208)], setup=setup, elements=400
        )


@pytest.mark.parametrize("period", [12, 60, 200])
def test_breaths_are_found_among_heartbeats_steps_and_noise(period):
    t = np.arange(10 * period)
    air = -np.cos(2 * np.pi * (t / period - 0.2)) / 2 + 0.06 * np.sin(2 * np.pi * 4.7 * t / period)
    air += 3.0 * (t > 4.45 * period) + 0.02 * np.random.default_rng(0).standard_normal(len(t))
    peaks = find_breaths(air, t)[:, 1] / period
    assert peaks[:9] == pytest.approx(0.7 + np.arange(9), abs=0.15)
    assert len(peaks) <= 10


def test_noise_has_no_breaths():
    assert not len(find_breaths(np.random.default_rng(0).standard_normal(2000), np.arange(2000)))


@pytest.mark.parametrize("name", ["adult_deep", "pig", "pig_half"])
def test_real_chests_show_two_lungs(real_data, tmp_path, name):
    setup = write_setup(tmp_path, domain={"radius": 0.15}, electrodes=chests.SETUP["electrodes"])
    found = Found(real_data / "chest" / f"{name}.get", setup=setup, elements=None)
    assert (found.body, found.left_out, found.warnings) == (1, [], "")
    assert_two_lungs(found)

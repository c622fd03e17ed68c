"""The noise and the shapes in time of simulated frames."""

import numpy as np
import pytest
from linear_series import A, M, fields, simulated

from splitmc.problems.series.modes import channel_noise, modes_of


@pytest.mark.parametrize("among", [1, 20, 200])
def test_a_change_holds_its_own_noise_and_the_references(among):
    rng, times = np.random.default_rng(6), np.arange(200)
    x = np.column_stack([1 - np.cos(times / 5), times > 150]) @ fields(rng, 2)
    frames = 50 + x @ A.T + rng.standard_normal((200, M))
    modes = modes_of(frames, times < among)
    variances = np.where(times < among, 1 - 1 / among, 1 + 1 / among)
    assert (modes.changes**2).sum(axis=1) == pytest.approx(variances, abs=1e-9)
    errors = modes.changes[:, :-1] @ modes.data - (x - x[:among].mean(axis=0)) @ A.T
    assert errors.std() < 0.5


def test_the_noise_of_a_reference_does_not_stand_out_but_a_steady_change_does():
    noise, last = np.random.default_rng(7).standard_normal((201, M)), np.arange(201) == 200
    assert not modes_of(noise, last).stand_out
    modes = modes_of(noise + 3 * ~last[:, None], last)
    assert (modes.changes[:-1, :-1] @ modes.data).mean() == pytest.approx(3, abs=0.6)


@pytest.mark.parametrize(("count", "channels"), [(600, 40), (60, 200)])
def test_channel_noise_finds_unequal_levels_under_a_strong_signal(count, channels):
    rng, levels = np.random.default_rng(8), np.geomspace(0.1, 3, channels)
    courses, patterns = rng.standard_normal((count, 3)), rng.standard_normal((3, channels))
    frames = 1e4 + 100 * courses @ patterns + levels * rng.standard_normal((count, channels))
    misses = np.log(channel_noise(frames) / levels)
    # Only the part of a channel's noise that lies outside the patterns can be told from them.
    outside = 1 - (np.linalg.qr((patterns / levels).T)[0] ** 2).sum(axis=1)
    scores = misses * outside * np.sqrt(2 * count)
    assert abs(misses.mean()) < 0.03
    assert scores.std() < 1.3
    assert np.abs(scores).max() < 4.5


def test_channel_noise_needs_some_frames_and_is_never_zero():
    frames = np.random.default_rng(9).standard_normal((50, M))
    assert channel_noise(frames[:3]) is None
    assert (channel_noise(0 * frames) > 0).all()
    frames[:, 0] = 7.0
    assert 0 < channel_noise(frames)[0] < 0.1


def test_a_brief_event_among_many_frames_is_kept():
    rng = np.random.default_rng(10)
    changes, event = simulated(rng, 3000, (1.0,))[1], np.resize([3.0, -3.0], M)
    changes[1234] += event
    assert np.linalg.svd(changes, compute_uv=False)[1] < 1.2 * (np.sqrt(3000) + np.sqrt(M))
    modes = modes_of(changes)
    assert modes.weights.T @ modes.weights == pytest.approx(np.eye(2), abs=1e-12)
    shares = modes.weights @ modes.data @ event / (event @ event)
    assert shares[1234] == pytest.approx(1, abs=0.25)
    assert np.abs(np.delete(shares, 1234)).max() < 0.25


@pytest.mark.parametrize("count", [2, 3, 15, 2000])
def test_noise_alone_does_not_stand_out(count):
    modes = modes_of(np.random.default_rng(11).standard_normal((count, M)))
    assert not modes.stand_out
    assert (modes.changes**2).sum(axis=1) == pytest.approx(1)

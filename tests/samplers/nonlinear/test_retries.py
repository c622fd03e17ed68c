"""HMC that tries a diverging path again, on a Gaussian with a steep wall."""

import numpy as np
import pytest
from montecarlo import worst_moment_error

from splitmc.samplers.nonlinear.hmc import Hmc
from splitmc.samplers.nonlinear.hmc_tuning import Caution

MEAN, WALL, STIFFNESS = 1.5, 0.3, 100.0


@pytest.fixture(autouse=True)
def _often(monkeypatch):
    monkeypatch.setattr("splitmc.samplers.nonlinear.hmc._DIVERGENCE", 15.0)


class Walled:
    def potential(self, z):
        beyond = np.maximum(z - WALL, 0)
        value = ((z - MEAN) ** 2 + STIFFNESS * beyond**2).sum(axis=0) / 2
        return value, z - MEAN + STIFFNESS * beyond


def run(retries, failure=None):
    """The worst error of a moment, and the share of divergences."""
    hmc, rng, z = Hmc.unprepared(0.45, False).on(Walled()), np.random.default_rng(0), np.zeros(1)
    hmc.caution = Caution(retries=retries, failure=failure)
    state = dict(zip(("value", "gradient"), Walled().potential(z), strict=True))
    state |= {"z": z, "centre": z, "directions": np.empty((0, 1)), "masses": np.empty(0)}
    state |= {"settled_step": 0.45, "path": 0.6}
    draws, diverging = [], 0
    for _ in range(25_000):
        state, stats = hmc.step(state, rng, None)
        draws.append(state["z"])
        diverging += stats["diverging"]
    grid = np.linspace(-7, 2, 20_001)
    weights = np.exp(-Walled().potential(grid[None])[0])
    mean = np.average(grid, weights=weights)
    variance = np.average((grid - mean) ** 2, weights=weights)
    return worst_moment_error([draws], mean, variance, 50), diverging / len(draws)


def test_retries_keep_the_moments_and_end_most_divergences():
    error, diverging = run(True)
    assert error < 4
    assert diverging < run(False)[1] / 10


def test_so_do_retries_of_paths_that_merely_err_or_reach_nan(monkeypatch):
    integrate = Hmc._integrate

    def overflowing(*arguments):
        end, velocity, error, steps = integrate(*arguments)
        return end, velocity, error if end else np.nan, steps

    monkeypatch.setattr(Hmc, "_integrate", overflowing)
    assert run(True, 1.0)[0] < 4


def test_retries_that_never_look_back_fail(monkeypatch):
    integrate, calls = Hmc._integrate, []

    def blind(self, state, *rest):
        calls.append(integrate(self, state, *rest))
        looks_back = len(calls) > 1 and rest[1] == -calls[-2][1]
        return (*calls[-1][:2], np.inf, 1) if looks_back else calls[-1]

    monkeypatch.setattr(Hmc, "_integrate", blind)
    assert run(True)[0] > 5

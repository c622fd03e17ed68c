"""NIST's certified fits and posteriordb's reference posteriors, as the benchmarks state them."""

import nist_sets
import numpy as np
import posteriordb
import pytest

import splitmc as sm

pytestmark = pytest.mark.usefixtures("real_data")


@pytest.mark.parametrize("name", nist_sets.MODELS)
def test_find_map_reaches_the_certified_fit_under_a_vague_prior(name):
    data = nist_sets.read(name)
    estimate = sm.find_map(data.problem(data.starts[1], 1000 * np.abs(data.starts[1])))
    assert estimate.converged
    assert np.abs((estimate.x - data.certified) / data.spreads).max() < 0.02


@pytest.mark.parametrize("name", ["Thurber", "MGH10"])
def test_the_default_sampler_converges_around_it(name):
    data = nist_sets.read(name)
    problem = data.problem(data.starts[1], np.abs(data.starts[1]))
    run = sm.sample(problem, draws=400, rng=1, workers=1, progress=False)
    assert sm.diagnose(run).converged
    # These posteriors are skewed, and wider than the certified spreads of the linearised model.
    mean, std = run.summary["x_mean"].values, run.summary["x_std"].values
    assert np.abs((mean - data.certified) / std).max() < 1
    assert np.max(std / data.spreads) < 5


@pytest.mark.parametrize("case", posteriordb.CASES[:3], ids=lambda case: case.__name__)
def test_a_reference_posterior(case):
    run, mean, spread = posteriordb.compared(case, 1, workers=1)
    assert sm.diagnose(run).converged
    assert mean < 0.1
    assert spread < 0.1


def test_an_unknown_noise_level_is_not_pulled_down_where_it_fills_the_data():
    _, mean, _ = posteriordb.compared(posteriordb.kilpisjarvi_mod, 1, draws=40_000)
    assert mean < 0.05  # The reference has a flat prior.

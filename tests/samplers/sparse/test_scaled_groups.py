import hierarchical as cases
import numpy as np
import pytest
from matplotlib.figure import Figure
from quadrature import error

import splitmc as sm
from splitmc import plots
from splitmc.samplers.sparse import scaled


@pytest.mark.parametrize("case", ["even", "groups", "student"])
def test_moments_match_quadrature(case):
    problem, moments = cases.group_sparse(case)
    assert error(problem, "collapsed", moments) < 4.5


def test_they_do_without_the_moves_of_uneven_levels(monkeypatch):
    monkeypatch.setattr(scaled, "_UNEVEN_WORK", 0)
    problem, moments = cases.group_sparse("groups")
    assert error(problem, "collapsed", moments) < 4.5


def test_the_lowest_level_for_all_data_fails(monkeypatch):
    evened = scaled.ScaledCollapsed._evened

    def without_the_rest(self, *arguments):
        state, _, level = evened(self, *arguments)
        return state, self._problem.whitened, level

    monkeypatch.setattr(scaled.ScaledCollapsed, "_evened", without_the_rest)
    problem, moments = cases.group_sparse("student")
    assert error(problem, "collapsed", moments) > 6


def test_a_masked_column_says_nothing():
    _, (mean, variance) = cases.group_sparse("groups")
    b = np.ma.masked_equal(np.column_stack([cases.B, np.full(6, 99.0)]), 99.0)
    problem = sm.GroupSparseProblem(
        cases.A,
        b,
        groups=[0, 1],
        noise_std=cases.NOISE,
        noise_groups=cases.GROUPS,
        hyper_shape=3.0,
        hyper_scale=0.8,
    )
    run = sm.sample(problem, draws=1500, chains=2, rng=1, workers=1, check=False, progress=False)
    x = run.posterior["x"].values[..., 0]
    assert x.mean(axis=(0, 1)) == pytest.approx(mean[:2], abs=0.06)
    assert x.var(axis=(0, 1)) == pytest.approx(variance[:2], rel=0.2)
    assert not hasattr(run, "estimates")
    with pytest.raises(sm.InputError, match="masked in all its columns"):
        sm.GroupSparseProblem(cases.A, b, groups=[0, 1], noise_cov=np.eye(6) + 0.5)


@pytest.mark.parametrize("unit", [1.0, 1e-6])
def test_the_active_group_is_found_in_any_unit(unit):
    rng = np.random.default_rng(0)
    A, labels = rng.standard_normal((60, 30)), np.repeat(np.arange(10), 3)
    b = unit * (A[:, labels == 7].sum(axis=1) + 0.1 * rng.standard_normal(60))
    problem = sm.GroupSparseProblem(A, b, groups=labels, noise_std="unknown", hyper_scale="unknown")
    run = sm.sample(problem, draws=100, chains=2, rng=1, workers=1, check=False, progress=False)
    first, second = sm.diagnose(run).parcels[:2]
    assert (first["name"], first["probability"], second["probability"]) == ("7", 1.0, 0.0)
    assert float(run.posterior["noise_std"].mean()) == pytest.approx(0.1 * unit, rel=0.25)
    assert plots.plot_ias(run, ax=Figure().subplots()).get_title() == "Variances by IAS"

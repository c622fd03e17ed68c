"""Both samplers of a group-sparse problem, against quadrature and by calibration."""

from functools import cache

import numpy as np
import pytest
from groups import quadrature, run_chain, small_problem
from montecarlo import standard_errors_off, worst_moment_error
from scipy import stats

import splitmc as sm
from splitmc.samplers.sparse import _group_loops as loops
from splitmc.samplers.sparse.collapsed import Collapsed
from splitmc.samplers.sparse.gibbs import Gibbs
from splitmc.samplers.sparse.trades import Trades

CASES = {
    "two": {"hyper_shape": [2.0, 3.0], "hyper_scale": [0.5, 0.1]},
    "three": {"sizes": (2, 1, 3), "hyper_shape": 2.0, "hyper_scale": 0.2},
    "columns": {"columns": 2, "hyper_shape": 2.0, "hyper_scale": 0.2},
    "tall": {"m": 7, "hyper_shape": 2.0, "hyper_scale": 0.2},
    "twins": {"sizes": (2, 2, 1), "twins": True, "hyper_scale": 1e-4},
}


@cache
def case(name):
    problem = small_problem(**CASES[name])
    return problem, *quadrature(problem)


@pytest.mark.parametrize("name", ["two", "three", "columns", "tall"])
@pytest.mark.parametrize(("kernel", "draws"), [(Collapsed, 1500), (Gibbs, 5000)])
def test_moments_match_quadrature(kernel, draws, name):
    problem, mean, variance = case(name)
    assert worst_moment_error(run_chain(kernel(problem), draws)[None], mean, variance) < 4.5


def test_collapsed_shares_a_signal_between_twins_where_gibbs_sticks():
    problem, mean, variance = case("twins")
    draws = run_chain(Collapsed(problem), 3000)
    assert worst_moment_error(draws[None, :, :3], mean[:3], variance[:3]) < 4.5
    assert standard_errors_off(draws[None], mean).max() < 4.5

    def changes(draws):
        return np.count_nonzero(np.diff(draws[:, 0] > draws[:, 1]))

    assert changes(draws) > 500
    assert changes(run_chain(Gibbs(problem), 3000)) < 30


def trade_alone(move, count, wrong=False):
    """The twins under one kind of Metropolis move. Jumps see to it that all of θ can change."""
    kernel = Collapsed(case("twins")[0])
    given, rng = kernel.given, np.random.default_rng(1)
    memory = run_chain(kernel, 30, warmup=20)[:, :3]
    # Lopsided odds and memories make any error in a Hastings ratio show.
    first = memory[:, 0] > memory[:, 1]
    memory = np.vstack([memory[first][:2], memory[~first] + 0.5])
    odds = np.array([[0.9, 0.1], [0.3, 0.7], [0.5, 0.5]])
    trades = Trades(kernel._groups, given, odds, np.array([0.9, 0.1, 0.3]), memory)

    def likelihood(u):
        return given.log_likelihood(given.factor(given.covariance(np.exp(u))))

    u, draws = memory[-1], []
    for step in range(count):
        changes, ratio = (trades.jump if step % 2 else getattr(trades, move))(u, rng)
        if wrong and not step % 2 and changes:
            ratio = trades._prior_ratio(u, changes)
        trial = u.copy()
        trial[list(changes)] = list(changes.values())
        if ratio > -np.inf and ratio + likelihood(trial) - likelihood(u) > np.log(rng.random()):
            u = trial
        draws.append(u)
    return np.array(draws)[None]


@pytest.mark.parametrize("move", ["swap", "share", "recall"])
def test_each_trade_keeps_the_posterior_but_not_without_its_hastings_ratio(move):
    _, mean, variance = case("twins")
    assert worst_moment_error(trade_alone(move, 6000), mean[:3], variance[:3]) < 4.5
    assert worst_moment_error(trade_alone(move, 6000, wrong=True), mean[:3], variance[:3]) > 6


def test_the_conditional_moves_alone_keep_the_posterior():
    problem, mean, variance = case("twins")
    kernel, rng = Collapsed(problem), np.random.default_rng(2)
    state, draws = kernel.init(rng, None), []
    u, y, r = state["u"], state["y"], state["r"]
    odds = np.array([[0.9, 0.1], [0.3, 0.7], [0.5, 0.5]])
    for _ in range(8000):
        loops.sweep(kernel._groups, np.arange(3), u, y, r, rng)
        loops.swaps(kernel._groups, odds, 3, u, y, r, rng)
        draws.append(u.copy())
    assert worst_moment_error(np.array(draws)[None], mean[:3], variance[:3]) < 4.5
    np.testing.assert_allclose(r, kernel.given.data - kernel.given.predict(y), atol=1e-8)


class ShapeForgetsTheColumns(Gibbs):
    """A wrong sampler: θ | x has the shape β + 1/2."""

    def step(self, state, rng, warmup):
        problem = self.problem
        scale = problem.hyper_scale + problem.dictionary.sum_by_group(state["x"] ** 2) / 2
        return self._with_x(scale / rng.standard_gamma(problem.hyper_shape + 0.5), rng)


def test_a_wrong_sampler_fails_the_quadrature():
    problem, mean, variance = case("two")
    draws = run_chain(ShapeForgetsTheColumns(problem), 5000)
    assert worst_moment_error(draws[None], mean, variance) > 8


@pytest.mark.parametrize(
    ("kernel", "thin", "right"),
    [(Collapsed, 1, True), (Gibbs, 6, True), (ShapeForgetsTheColumns, 6, False)],
)
def test_simulation_based_calibration(kernel, thin, right, monkeypatch):
    """Where θ, x and b come from the model, the truth's rank among the draws is uniform."""
    monkeypatch.setattr("splitmc.samplers.sparse.collapsed._ITERATIONS", 1)
    monkeypatch.setattr("splitmc.samplers.sparse.gibbs._SEARCH_STEPS", 0)
    rng, groups, ranks = np.random.default_rng(3), np.array([0, 1, 2, 0, 2, 3, 2, 3]), []
    A = rng.standard_normal((5, len(groups)))
    for trial in range(120):
        theta = 0.3 / rng.standard_gamma(1.5, 4)
        x = np.sqrt(theta)[groups] * rng.standard_normal(len(groups))
        b = A @ x + 0.5 * rng.standard_normal(5)
        problem = sm.GroupSparseProblem(
            A, b, groups=groups, noise_std=0.5, hyper_shape=1.5, hyper_scale=0.3
        )
        draws = run_chain(kernel(problem), 7 * thin, 8 * thin, trial)[::thin]
        ranks.append(np.sum(draws < np.append(np.log(theta), x), axis=0))
    counts = [np.bincount(column, minlength=8) for column in np.transpose(ranks)]
    assert (stats.chisquare(counts, axis=1).pvalue.min() > 1e-3 / 12) == right


@pytest.mark.parametrize("kernel", [Collapsed, Gibbs])
def test_a_step_leaves_its_state_alone_and_reports_the_density_of_its_draw(kernel):
    problem, rng = case("three")[0], np.random.default_rng(0)
    sampler, A = kernel(problem), problem.dictionary.matrix
    state, gaps = sampler.init(rng, None), []
    for step in range(30):
        before = {name: np.copy(value) for name, value in state.items()}
        following, figures = sampler.step(state, rng, step / 30)
        np.testing.assert_equal(state, before)
        state, theta = following, sampler.variables(following, rng)["theta"]
        K = np.eye(len(A)) + A * theta[problem.dictionary.group_of] @ A.T
        density = stats.multivariate_normal(cov=K).logpdf(problem.whitened[:, 0])
        density += np.sum(stats.invgamma(2, scale=0.2).logpdf(theta) + np.log(theta))
        gaps.append(figures["lp"] - density)
    assert np.ptp(gaps) < 1e-8


@pytest.mark.parametrize("kernel", [Collapsed, Gibbs])
def test_starts(kernel):
    problem, rng = case("two")[0], np.random.default_rng(0)
    at_scale = kernel(problem, disperse=False)
    theta = at_scale.variables(at_scale.init(rng, None), rng)["theta"]
    np.testing.assert_allclose(theta, problem.hyper_scale)
    with pytest.raises(sm.InputError, match="one value per group"):
        at_scale.init(rng, np.ones(5))


def test_one_group_and_a_group_that_the_data_cannot_see():
    single = small_problem((3,), hyper_shape=2.0, hyper_scale=0.2)
    assert worst_moment_error(run_chain(Collapsed(single), 1000)[None], *quadrature(single)) < 4.5
    A = np.array([[1.0, 0, 0], [2, 0, 0]])
    blind = sm.GroupSparseProblem(
        A, [3, 5], groups=[0, 1, 1], noise_std=1, hyper_shape=3, hyper_scale=1
    )
    assert worst_moment_error(run_chain(Collapsed(blind), 1000)[None], *quadrature(blind)) < 4.5


def test_compression_keeps_the_likelihood_and_the_unseen_variance():
    rng = np.random.default_rng(0)
    sensors, groups = np.linspace(0, 1, 60), np.repeat(np.arange(6), 3000)
    A = np.exp(-((sensors[:, None] - (groups + rng.random(len(groups))) / 6) ** 2) / 0.02)
    problem = sm.GroupSparseProblem(
        A, A[:, 5] + rng.normal(0, 0.01, 60), groups=groups, noise_std=0.01
    )
    given = Gibbs(problem).given
    assert given.ranks.max() < 20
    theta = problem.hyper_scale * [1e4, 1, 10, 1, 1, 100]
    gaps, b = [], problem.whitened[:, 0]
    for values in (problem.hyper_scale, theta):
        K = np.eye(60) + 1e4 * (A * values[groups]) @ A.T
        factor = given.factor(given.covariance(values))
        exact = -(np.linalg.slogdet(K)[1] + b @ np.linalg.solve(K, b)) / 2
        gaps.append(given.log_likelihood(factor) - exact)
    assert np.ptp(gaps) < 1e-4
    x = given.unknowns(given.draw(theta, factor, rng)[0], theta, rng)
    np.testing.assert_allclose(np.mean(x.reshape(6, -1) ** 2, axis=1), theta, rtol=0.12)

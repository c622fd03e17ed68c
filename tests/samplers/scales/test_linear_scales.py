import hierarchical as cases
import numpy as np
import pytest
from quadrature import drawn, error, kernel_of
from scipy import stats

import splitmc as sm
from splitmc.samplers.scales import centred, exact, gibbs, iterative, large, plane, walk


@pytest.mark.parametrize("shape", [(9, 3), (4, 9), (1, 1)])
def test_exact_draws_match_quadrature(shape):
    problem, moments = cases.two_scales(*shape)
    assert error(problem, "exact", moments, 20_000) < 4.5


@pytest.mark.parametrize(("shape", "form"), [((40, 12), "singular"), ((20, 60), "data space")])
def test_so_do_those_from_a_gram_matrix(shape, form, monkeypatch):
    monkeypatch.setattr(exact, "_SMALL", 0)
    monkeypatch.setattr(exact.ExactScales, "_by_svd", None)
    problem, moments = cases.two_scales(*shape, sparse=True)
    problem.map.cost = problem.noise.cost = 0
    assert form in kernel_of(problem, "exact").facts["Method"]
    assert error(problem, "exact", moments, 4000) < 5


def test_a_square_blur_leaves_the_noise_in_what_it_does_not_see(monkeypatch):
    line, rng = np.arange(80), np.random.default_rng(0)
    blur = np.exp(-(((line[:, None] - line) / 6) ** 2))
    b = blur @ rng.standard_normal(80) + 0.5 * rng.standard_normal(80)
    problem = sm.LinearProblem(blur, b, noise_std="unknown", prior=sm.GaussianPrior(std="unknown"))
    by_svd = drawn(kernel_of(problem, "exact"), 2000)["scales"]
    monkeypatch.setattr(exact, "_SMALL", 0)
    monkeypatch.setattr(exact.ExactScales, "_by_svd", None)
    by_gram = drawn(kernel_of(problem, "exact"), 2000)["scales"]
    assert by_gram.mean(axis=(0, 1)) == pytest.approx(by_svd.mean(axis=(0, 1)), abs=0.02)


def test_draws_of_x_that_ignore_their_scales_fail(monkeypatch):
    unknowns = exact.ExactScales._unknowns

    def at_the_mean(self, logs, rng):
        return unknowns(self, 0 * logs + logs.mean(axis=0), rng)

    monkeypatch.setattr(exact.ExactScales, "_unknowns", at_the_mean)
    problem, moments = cases.two_scales(4, 9)
    assert error(problem, "exact", moments, 20_000) > 8


def test_the_tiling_follows_a_thin_ring():
    def log_density(h):
        return -(((np.hypot(*(h - [1.0, -2.0]).T) - 1.5) / 0.01) ** 2) / 2

    points = plane.Tiling(log_density, 2).draw(np.random.default_rng(0), 20_000) - [1.0, -2.0]
    assert stats.kstest((np.hypot(*points.T) - 1.5) / 0.01, "norm").statistic < 0.015
    assert stats.kstest(np.arctan2(*points.T), stats.uniform(-np.pi, 2 * np.pi).cdf).pvalue > 1e-3


FACTORISED = {
    "tall": lambda: cases.two_scales(9, 3),
    "groups, wide": lambda: cases.grouped(6, 9),
    "groups, tall": lambda: cases.grouped(9, 3),
    "length, wide": lambda: cases.matern(5, 8),
    "length, tall": lambda: cases.matern(12, 5),
    "student": cases.student,
    "sparse": lambda: cases.laplace("tall"),
    "null space": lambda: cases.laplace("wide", df=3),
    "data space": cases.one_datum,
}


@pytest.mark.parametrize("case", FACTORISED)
def test_the_chain_matches_quadrature(case):
    problem, moments = FACTORISED[case]()
    assert error(problem, "gibbs", moments, 3000) < 4.5


@pytest.fixture
def _unfactorised(monkeypatch):
    monkeypatch.setattr(gibbs, "_Factorised", None)
    monkeypatch.setattr(gibbs, "_DEAREST_FACTOR", 0)
    monkeypatch.setattr(gibbs, "_PRODUCTS_PER_FACTOR", 0)
    monkeypatch.setattr(iterative, "_MOST_SWEEPS", 2)


@pytest.mark.usefixtures("_unfactorised")
@pytest.mark.parametrize("case", ["groups, wide", "student", "sparse", "null space"])
def test_so_does_the_chain_of_large_problems(case):
    problem, moments = FACTORISED[case]()
    assert error(problem, "gibbs", moments, 2500) < 4.5


@pytest.mark.usefixtures("_unfactorised")
def test_a_solve_that_is_cut_short_stays_exact(monkeypatch):
    monkeypatch.setattr(iterative, "_MOST_ITERATIONS", 4)
    problem, moments = cases.grouped(6, 9)
    assert error(problem, "gibbs", moments, 4000) < 4.5


@pytest.mark.usefixtures("_unfactorised")
def test_the_length_of_a_step_does_not_depend_on_the_state(monkeypatch):
    sweep = iterative.Sweeps.sweep

    def dear_at_low_noise(self, d, r, data, rows, rng):
        sweep(self, d, r, data, rows, rng)
        return 100 if data[0] > 3 else 1

    monkeypatch.setattr(iterative, "_MOST_SWEEPS", 4)
    monkeypatch.setattr(iterative.Sweeps, "sweep", dear_at_low_noise)
    problem, moments = cases.laplace("tall")
    assert error(problem, "gibbs", moments, 2000) < 4.5


@pytest.fixture
def _stretched_alone(monkeypatch, _unfactorised):
    monkeypatch.setattr(centred, "with_prior_scales", lambda hierarchy, h, x, rng: h)


@pytest.mark.usefixtures("_stretched_alone")
@pytest.mark.parametrize("case", ["tall", "null space"])
def test_stretches_alone_find_the_priors_scale(case):
    problem, moments = FACTORISED[case]()
    assert error(problem, "gibbs", moments, 2000) < 4.5


@pytest.mark.usefixtures("_stretched_alone")
def test_a_stretch_that_forgets_the_flat_directions_fails(monkeypatch):
    stretched = large.Swept._stretched

    def forgetful(self, *arguments):
        with monkeypatch.context() as patch:
            patch.setattr(self._transform, "rank", self._transform.size)
            return stretched(self, *arguments)

    monkeypatch.setattr(large.Swept, "_stretched", forgetful)
    problem, moments = FACTORISED["null space"]()
    assert error(problem, "gibbs", moments, 2000) > 6


def test_a_walk_without_its_hastings_ratio_fails(monkeypatch):
    propose = walk.propose
    monkeypatch.setattr(walk, "propose", lambda *arguments: (propose(*arguments)[0], 0.0))
    problem, moments = cases.matern(5, 8)
    assert error(problem, "gibbs", moments, 3000) > 6


def test_a_normaliser_by_the_rows_of_a_tall_transform_fails(monkeypatch):
    law = centred.power_law
    monkeypatch.setattr(centred, "power_law", lambda n, t, power: law(n + (power == 1), t, power))
    problem, moments = cases.laplace("tall")
    assert error(problem, "gibbs", moments, 3000) > 6


def test_exact_draws_are_calibrated():
    rng, ranks = np.random.default_rng(0), []
    matrix = rng.standard_normal((8, 5))
    for _ in range(100):
        noise, scale = cases.NOISE.rvs(random_state=rng), cases.SCALE.rvs(random_state=rng)
        x = 1 + scale * rng.standard_normal(5)
        b, prior = (
            matrix @ x + noise * rng.standard_normal(8),
            sm.GaussianPrior(1.0, std=cases.SCALE),
        )
        kernel = kernel_of(sm.LinearProblem(matrix, b, noise_std=cases.NOISE, prior=prior), "exact")
        draws = drawn(kernel, 200, chains=1, seed=len(ranks))
        found = np.hstack([draws["x"][0], np.exp(draws["scales"][0])])
        ranks.append((found < [*x, noise, scale]).mean(axis=0))
    assert min(stats.kstest(each, "uniform").pvalue for each in np.transpose(ranks)) > 0.002

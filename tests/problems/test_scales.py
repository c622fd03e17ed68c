import hierarchical as cases
import numpy as np
import pytest
import scipy.sparse as sp
from scipy import stats
from scipy.spatial.distance import cdist
from toys import assert_same_run

import splitmc as sm
from splitmc.linalg.transforms import Transform
from splitmc.samplers.table import choose

A, B = cases.A, cases.B
SHORT = {"draws": 40, "warmup": 30, "chains": 2, "rng": 1, "workers": 1, "check": False}
PRIORS = {
    "gaussian": lambda: sm.GaussianPrior(np.zeros(2), std="unknown"),
    "matern": lambda: sm.MaternPrior([0.0, 1.0]),
    "sparse": lambda: sm.SparsePrior([[1.0, -1.0]]),
}


@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize("as_function", [False, True])
def test_unknown_does_not_depend_on_the_units(prior, as_function):
    def tables(data, unknowns):
        problem = cases.stated(
            A * data / unknowns, B * data, as_function, noise_std="unknown", prior=PRIORS[prior]()
        )
        found = problem.hierarchy.scales.tables
        return np.array(
            [found["noise_std"] - np.log(data), found["prior_scale"] - np.log(unknowns)]
        )

    np.testing.assert_allclose(tables(1e3, 1e-7), tables(1, 1), atol=1e-8)


def test_millivolts_give_the_draws_of_volts():
    volts, millivolts = (
        sm.sample(
            sm.LinearProblem(A, unit * B, noise_std="unknown", prior=PRIORS["gaussian"]()), rng=1
        ).posterior
        for unit in (1, 1000)
    )
    for name in ("x", "noise_std", "prior_scale"):
        np.testing.assert_allclose(millivolts[name], 1000 * volts[name], rtol=1e-6, atol=1e-6)


def test_each_group_has_its_level_in_the_order_of_its_label():
    labels = np.tile(["volts", "amperes"], 200)
    b = np.random.default_rng(0).normal(0, np.where(labels == "volts", 5.0, 0.01))
    problem = sm.LinearProblem(np.ones((400, 1)), b, noise_std="unknown", noise_groups=labels)
    levels = sm.sample(problem, **SHORT).posterior["noise_std"]
    assert levels.dims == ("chain", "draw", "group")
    assert list(levels["group"].values) == ["amperes", "volts"]
    assert levels.mean(["chain", "draw"]).values == pytest.approx([0.01, 5.0], rel=0.15)


def test_fixed_factors_and_levels_by_group_are_plain_gaussians():
    prior = sm.GaussianPrior(std=[1.0, 2.0], scale=3.0)
    given = sm.LinearProblem(
        A, B, noise_std=[1, 2], noise_groups=cases.GROUPS, noise_scale=0.5, prior=prior
    )
    plain = sm.LinearProblem(
        A, B, noise_std=0.5 + cases.GROUPS / 2, prior=sm.GaussianPrior(std=[3, 6])
    )
    np.testing.assert_allclose(sm.GaussianSampler(given).std, sm.GaussianSampler(plain).std)


def test_students_t_resists_an_outlier():
    b = np.append(np.random.default_rng(0).normal(1, 0.1, 40), 50.0)
    run = sm.sample(sm.LinearProblem(np.ones((41, 1)), b, noise_std="unknown", noise_df=4), **SHORT)
    assert float(run.posterior["x"].mean()) == pytest.approx(1, abs=0.05)
    assert sm.diagnose(run).residual_rms < 1.5


PROBLEMS = {
    "exact": lambda: cases.two_scales(4, 9)[0],
    "gibbs": lambda: cases.matern(5, 8)[0],
    "hmc": lambda: cases.matern(5, 8, True)[0],
    "collapsed": lambda: cases.group_sparse("student")[0],
}


@pytest.mark.parametrize("sampler", PROBLEMS)
def test_a_run_resumes_to_the_same_draws(sampler, tmp_path):
    problem, out = PROBLEMS[sampler](), tmp_path / "run.nc"
    sm.sample(problem, sampler, out=out, **SHORT | {"draws": 32})
    resumed = sm.sample(problem, out=out, resume=True, **SHORT)
    assert_same_run(resumed, sm.sample(problem, sampler, **SHORT))


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda: sm.sample(PROBLEMS["gibbs"](), "exact"), "correlation length.*from: gibbs"),
        (lambda: sm.sample(PROBLEMS["hmc"](), "pcn"), "unknown scales.*from: mixture, hmc"),
        (lambda: sm.sample(cases.two_scales(4, 30, True)[0], "mixture"), "more than.*from: hmc"),
        (lambda: sm.sample(PROBLEMS["collapsed"](), "gibbs"), "Student's t.*from: collapsed"),
        (lambda: sm.GaussianSampler(PROBLEMS["exact"]()), "splitmc.sample can"),
        (lambda: sm.ias(PROBLEMS["collapsed"]()), "collapsed can"),
    ],
)
def test_a_sampler_that_cannot_take_a_problem_says_which_can(attempt, words):
    with pytest.raises(sm.InputError, match=words):
        attempt()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"noise_std": [stats.halfnorm()] * 2, "noise_groups": cases.GROUPS}, "array arguments"),
        ({"noise_std": "auto"}, 'or "unknown"'),
        ({"noise_std": stats.norm(0, 1)}, "below zero"),
        ({"noise_std": stats.halfnorm(scale=[1, 2])}, "add noise_groups"),
        ({"noise_std": "unknown", "noise_scale": "unknown"}, "only one"),
        ({"noise_std": "unknown", "noise_groups": [1, 2]}, "2 entries where 6"),
        ({"noise_cov": np.eye(6) + 1, "noise_df": 4}, "independent noise"),
        ({"noise_cov": "unknown"}, "cannot be sampled"),
        ({"noise_std": 1, "noise_df": 0}, "positive"),
    ],
)
def test_bad_noise(options, words):
    with pytest.raises(sm.InputError, match=words):
        sm.LinearProblem(A, B, **options)


@pytest.mark.parametrize(("count", "tolerance"), [(200, 1e-6), (1500, 0.04)])
@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_a_matern_prior_has_its_covariance(count, tolerance, dimensions):
    points = np.random.default_rng(0).random((count, dimensions))
    points[1] = points[0]
    field = sm.MaternPrior(points, 1.0, 0.2).field((count,))
    root, r = field.root(None), np.sqrt(3) * cdist(points, points) / 0.2
    factor = root.color(np.eye(count))
    assert np.abs(factor @ factor.T - (1 + r) * np.exp(-r)).max() < tolerance
    np.testing.assert_allclose(root.diagonal(), np.sum(factor**2, axis=1))


@pytest.mark.parametrize("side", [8, 30])
def test_a_transforms_null_space_is_found(side):
    steps, same = sp.csr_array(np.diff(np.eye(side), axis=0)), sp.eye_array(side)
    down, across = sp.kron(steps, same), sp.kron(same, steps)
    bends = sp.csr_array(np.diff(np.eye(side**2), 2, axis=0))
    for matrix, free in [
        (sp.vstack([down, across]), 1),
        (down, side),
        (bends, 2),
        (sp.eye_array(side**2), 0),
    ]:
        assert Transform(sp.csr_array(matrix)).rank == side**2 - free


@pytest.mark.parametrize(("order", "size"), [(3, 2000), (4, 1000), (2, 20_000)])
def test_so_is_that_of_high_differences(order, size):
    weights = np.poly(np.ones(order))
    matrix = sp.diags_array(list(weights), offsets=range(order + 1), shape=(size - order, size))
    assert Transform(sp.csr_array(matrix)).rank == size - order


def test_a_matern_prior_does_not_depend_on_the_origin_of_a_map():
    points = 0.1 * np.indices((30, 30)).reshape(2, -1).T
    root = sm.MaternPrior(points + np.array([5e5, 5.5e6]), 1.0, 0.5).field((900,)).root(None)
    factor, r = root.color(np.eye(900)), np.sqrt(3) * cdist(points, points) / 0.5
    assert np.abs(factor @ factor.T - (1 + r) * np.exp(-r)).max() < 0.04


@pytest.mark.parametrize("law", [stats.invgamma(1e-3, scale=1e-3), stats.gamma(1e-3, scale=1e3)])
def test_a_prior_whose_weight_is_out_of_all_range_is_refused(law):
    with pytest.raises(sm.InputError, match="powers of ten"):
        sm.LinearProblem(A, B, noise_std=law)


def test_a_model_that_levels_off_gives_unknown_one_size_in_any_unit():
    def median(unit):
        problem = sm.NonlinearProblem(
            lambda x: np.tanh(unit * x) + 1e-4 * unit * x,
            B,
            noise_std=0.1,
            prior=sm.GaussianPrior(np.zeros(6), std="unknown"),
        )
        return unit * np.exp(problem.hierarchy.scales.medians[0])

    assert median(1e3) == pytest.approx(median(1e-3), rel=1e-3)


def test_a_direction_that_nothing_sees_is_refused():
    statistics = {"noise_std": 1, "prior": sm.SparsePrior([[1.0, -1.0]])}
    with pytest.raises(sm.InputError, match="no posterior"):
        sm.LinearProblem([[1.0, -1.0]], [1.0], **statistics)
    with pytest.raises(sm.InputError, match="no posterior"):
        sm.NonlinearProblem(lambda x: np.sinh(np.diff(x)), [1.0], **statistics)
    assert sm.NonlinearProblem(lambda x: x**2, [1.0, 2.0], **statistics).size == 2


@pytest.mark.parametrize(
    ("prior", "sampler"), [("gaussian", "mixture"), ("matern", "hmc"), ("sparse", "hmc")]
)
def test_the_default_for_a_small_field(prior, sampler):
    problem = cases.stated(A, B, True, noise_std=0.5, prior=PRIORS[prior]())
    assert choose(problem.kind, problem.traits, None, ()) == sampler

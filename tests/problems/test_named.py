import warnings

import numpy as np
import pytest
from scipy import optimize, special, stats
from toys import assert_same_run

import splitmc as sm
from splitmc.problems.scales.marginal import Marginal

T = np.linspace(0, 3, 12)
Y = 2 * np.exp(-0.6 * T) + 0.1 * np.random.default_rng(0).standard_normal(12)
SIDE = np.arange(12) % 2
PRIOR = {
    "a": stats.uniform(0, 10),
    "k": stats.lognorm(1.0),
    "offsets": stats.norm(np.zeros(2), 0.1),
}
SHORT = {"draws": 30, "warmup": 20, "chains": 2, "rng": 1, "workers": 1, "check": False}


def model(a, k, offsets):
    return a * np.exp(-k * T) + offsets[SIDE]


def slopes(a, k, offsets):
    return np.column_stack([np.exp(-k * T), -a * T * np.exp(-k * T), np.eye(2)[SIDE]])


def problem(prior=PRIOR, noise_std="unknown", **derivatives):
    return sm.NonlinearProblem(model, Y, noise_std=noise_std, prior=prior, **derivatives)


@pytest.mark.parametrize(
    "law",
    [
        stats.norm(1, 2),
        stats.lognorm(0.7, 1, scale=3),
        stats.uniform(-1, scale=4),
        stats.loguniform(1e-3, 10),
        stats.expon(scale=2),
        stats.halfnorm(1, 2),
        stats.halfcauchy(),
        stats.gamma(a=2.5),
        stats.invgamma(3, scale=2),
        stats.truncnorm(-2, np.inf, 1, 0.5),
        stats.truncnorm([4, -9], [6, -8]),
        stats.beta(2, 0.5),
        stats.t(3),
    ],
    ids=lambda law: law.dist.name,
)
def test_a_score_has_its_distributions_quantile(law):
    z, marginal = np.linspace(-4.5, 4.5, 19)[:, None], Marginal(law, "x")
    x = marginal.value(z)
    assert x == pytest.approx(law.ppf(special.ndtr(z)), rel=1e-7)
    middle = slice(4, -4)
    assert marginal.score(x[middle]) == pytest.approx(0 * x[middle] + z[middle], abs=1e-6)
    assert marginal.slope(z[middle]) == pytest.approx(
        stats.norm.pdf(z[middle]) / law.pdf(x[middle]), rel=1e-4
    )


def test_scipys_newer_distributions_serve_too():
    assert Marginal(stats.Uniform(a=1, b=3), "x").value(np.array([0.0, 1.0])) == pytest.approx(
        [2, 1 + 2 * special.ndtr(1)]
    )


@pytest.mark.parametrize("sampler", ["mixture", "hmc"])
def test_the_result_has_the_users_names(sampler):
    start = {"a": 2.0, "k": 0.5, "offsets": 0.0}
    run = sm.sample(problem(), sampler, init=[start, start | {"k": 0.7}], **SHORT)
    shapes = {name: value.shape[2:] for name, value in run.posterior.data_vars.items()}
    assert shapes == {"a": (), "k": (), "offsets": (2,), "noise_std": ()}
    assert float(run.summary["k_mean"]) == pytest.approx(0.6, abs=0.2)


def test_the_mode_is_that_of_the_density_in_the_users_units():
    def potential(v):
        values = {"a": v[0], "k": v[1], "offsets": v[2:]}
        prior = sum(PRIOR[name].logpdf(value).sum() for name, value in values.items())
        return np.sum((Y - model(**values)) ** 2) / (2 * 0.5**2) - prior

    best = optimize.minimize(potential, [2, 0.6, 0, 0]).x
    for init in (None, {"a": 1, "k": 1, "offsets": [0, 0]}):
        estimate = sm.find_map(problem(noise_std=0.5), init)
        assert estimate.converged
        assert np.hstack(list(estimate.x.values())) == pytest.approx(best, abs=1e-3)


def test_the_mode_comes_with_its_scales():
    assert sm.find_map(problem()).scales["noise_std"] == pytest.approx(0.085, rel=0.3)


def test_derivatives_are_in_the_users_units_and_order():
    def blocks(**point):
        return dict(zip(PRIOR, np.split(slopes(**point), [1, 2], axis=1), strict=True))

    for jacobian in (slopes, blocks):
        assert sm.check_jacobian(problem(jacobian=jacobian)) < 1e-6
    for vjp in (
        lambda w, **point: w @ slopes(**point),
        lambda a, k, offsets, v: v @ slopes(a, k, offsets),
    ):
        assert sm.check_vjp(problem(vjp=vjp), {"a": 1, "k": 2, "offsets": 0}) < 1e-6
    with pytest.raises(sm.InputError, match="does not match"):
        sm.check_jacobian(problem(jacobian=lambda **point: slopes(**point)[:, ::-1]))


@pytest.mark.parametrize("sampler", ["mixture", "hmc"])
def test_a_run_resumes_and_refuses_another_prior(sampler, tmp_path):
    out = tmp_path / "run.nc"
    sm.sample(problem(), sampler, out=out, **SHORT | {"draws": 11})
    for other in (problem(PRIOR | {"a": stats.uniform(0, 9)}), problem(noise_std=stats.halfnorm())):
        with pytest.raises(sm.InputError, match="another problem"):
            sm.sample(other, out=out, resume=True, **SHORT)
    assert_same_run(
        sm.sample(problem(), out=out, resume=True, **SHORT), sm.sample(problem(), sampler, **SHORT)
    )


def test_a_distribution_without_a_quantile_function_is_tabled(monkeypatch):
    law, z = stats.vonmises([1, 4], loc=3), np.linspace(-4.01, 4, 7)[:, None]
    marginal, exact = Marginal(law, "x"), law.ppf(special.ndtr(z))
    monkeypatch.setattr(law, "ppf", None)
    assert marginal.value(z) == pytest.approx(exact, abs=1e-4)


def test_any_letter_can_name_a_parameter_in_a_checkpoint(tmp_path):
    greek = sm.NonlinearProblem(lambda σ: σ * T, Y, noise_std=1, prior={"σ": stats.expon()})
    with warnings.catch_warnings(action="error", category=UserWarning):
        sm.sample(greek, out=tmp_path / "run.nc", **SHORT)
    assert sm.load(tmp_path / "run.nc").posterior["σ"].shape == (2, 30)


@pytest.mark.parametrize(
    ("prior", "words"),
    [
        ({}, "empty"),
        ({"a b": stats.norm()}, "cannot name"),
        ({"draw": stats.norm()}, "cannot name"),
        ({"a": stats.norm(), "K": stats.norm()}, r"names a, K.*are \(a, k, offsets\)"),
        ({"a": stats.poisson(3)}, "discrete"),
        ({"a": stats.gamma}, "Call it"),
        ({"a": stats.norm(0, -1)}, "does not accept"),
        ({"a": 3.0}, "not a float"),
        (stats.norm(), "give a dict"),
    ],
)
def test_a_bad_prior(prior, words):
    with pytest.raises(sm.InputError, match=words):
        problem(prior)


def test_a_parameter_cannot_have_the_name_of_a_scale():
    prior = {"noise_std": stats.norm()}
    with pytest.raises(sm.InputError, match="Rename"):
        sm.NonlinearProblem(lambda **_: Y, Y, noise_std="unknown", prior=prior)


@pytest.mark.parametrize(
    ("init", "words"),
    [
        ([{"a": 1, "k": 1, "offsets": 0}] * 3, "3 starts, but there are 4 chains"),
        ([1, 2, 3, 4], "a dict with the keys"),
        ({"a": 11, "k": 1, "offsets": 0}, "a in init lies on"),
    ],
)
def test_a_bad_start(init, words):
    with pytest.raises(sm.InputError, match=words):
        sm.sample(problem(), init=init)

"""The ordinary habits of users' models."""

import math

import numpy as np
import pytest
from montecarlo import worst_moment_error
from quadrature import on_grid

import splitmc as sm

T = np.linspace(0, 3, 15)
Y = 2 * np.exp(-0.6 * T) + 0.1 * np.random.default_rng(3).standard_normal(15)
SHORT = {"draws": 400, "warmup": 100, "chains": 2, "rng": 1, "workers": 1, "check": False}


def decay(x):
    return x[0] * np.exp(-x[1] * T)


def slopes(x):
    return np.column_stack([np.exp(-x[1] * T), -T * decay(x)])


def problem(model=decay, std=(2.0, 0.5), **options):
    prior = sm.GaussianPrior([1.5, 0.8], std=std)
    return sm.NonlinearProblem(model, Y, noise_std=0.1, prior=prior, **options)


def raising(error):
    def fail():
        raise error

    return fail


@pytest.mark.parametrize("sampler", ["mixture", "hmc", "pcn"])
@pytest.mark.parametrize(
    "failure",
    [
        lambda: np.nan,
        lambda: np.ma.masked_all(15),
        lambda: math.log(-1),
        raising(np.linalg.LinAlgError("singular")),
        raising(RuntimeError("Factor is exactly singular")),
    ],
)
def test_a_failure_is_a_counted_rejection(sampler, failure):
    def density(a, k):
        misfit = sum(((y - a * np.exp(-k * t)) / 0.1) ** 2 for t, y in zip(T, Y, strict=True))
        return -(misfit + ((a - 1.5) / 2) ** 2 + ((k - 0.8) / 0.5) ** 2) / 2

    edge = sm.find_map(problem()).x[1] - 0.02
    moments = on_grid(density, np.linspace(1, 3, 200), edge + (np.arange(300) + 0.5) / 500)
    run = sm.sample(problem(lambda x: decay(x) if x[1] > edge else failure()), sampler, **SHORT)
    assert worst_moment_error(run.posterior["x"].values, *moments, batches=10) < 5
    assert any("solver failed" in text for text in sm.diagnose(run).warnings)


@pytest.mark.parametrize("sampler", ["mixture", "hmc", "pcn", "laplace"])
@pytest.mark.parametrize("error", [ValueError("my bug"), np.linalg.LinAlgError("my bug")])
@pytest.mark.parametrize("where", ["model", "jacobian"])
def test_a_bug_at_the_start_raises(sampler, error, where):
    with pytest.raises(type(error), match="my bug"):
        sm.sample(problem(**{where: lambda x: raising(error)()}), sampler, **SHORT)


def test_an_error_that_no_solver_raises_is_never_a_rejection():
    with pytest.raises(KeyError):
        sm.sample(problem(lambda x: decay(x) if x[1] > 0.55 else {}["k"]), **SHORT)


def test_every_function_may_overwrite_its_arguments():
    def spoiling(function):
        def spoil(*arguments):
            value = function(*arguments)
            for argument in arguments:
                argument[:] = 7
            return value

        return spoil

    parts = {"model": decay, "jacobian": slopes, "vjp": lambda x, v: v @ slopes(x)}
    spoilt = problem(**{name: spoiling(function) for name, function in parts.items()})
    for sampler in ("mixture", "hmc", "pcn"):
        first, second = (
            sm.sample(p, sampler, **SHORT | {"draws": 10}) for p in (problem(**parts), spoilt)
        )
        np.testing.assert_array_equal(first.posterior["x"], second.posterior["x"])


@pytest.mark.parametrize(
    ("model", "tolerance"),
    [
        (decay, 1e-8),
        (lambda x: decay(x.astype(np.float32)).astype(np.float32), 1e-3),
        (lambda x: decay(x).round(4), 0.02),
        (lambda x: decay(x) + 1e-5 * np.sin(1e9 * x.sum() + T), 0.02),
    ],
)
@pytest.mark.parametrize("std", [(2.0, 0.5), (2000.0, 500.0)])
@pytest.mark.parametrize("x", [(2.0, 0.6), (2.0, 0.0)])
def test_differences_suit_the_models_precision(model, tolerance, std, x):
    x = np.array(x)
    error = problem(model, std).jacobian_at(x) - slopes(x)
    assert (np.abs(error).max(axis=0) / np.abs(slopes(x)).max(axis=0)).max() < 10 * tolerance


def guess(model, **options):
    return sm.NonlinearProblem(model, Y, noise_std=0.1, **options).size


@pytest.mark.parametrize("size", [1, 2, 15, 5000])
def test_a_size_is_found_in_few_calls(size):
    calls = []
    assert guess(lambda x: calls.append(None) or np.ones((15, size)) @ x) == size
    assert len(calls) < 30


def test_a_model_that_gives_no_hint_is_still_tried_at_every_size():
    assert guess(lambda x: T if len(x) == 300 else None) == 300


@pytest.mark.parametrize(
    "model", [lambda k: np.exp(-k * T), lambda x: x.reshape(-1, 15).sum(axis=0)]
)
def test_a_size_that_is_ambiguous_is_asked_for(model):
    with pytest.raises(sm.InputError, match=r"as well as.*size="):
        guess(model)


def test_a_jacobian_settles_the_size():
    assert guess(lambda k: np.exp(-k * T), jacobian=lambda k: -T * np.exp(-k * T)) == 1

"""The posterior of a series, against dense closed forms and against simulated truths."""

from functools import cache
from itertools import product

import numpy as np
import pytest
from linear_series import (
    BOTH,
    GAINS,
    LENGTH,
    RANGES,
    SEEN,
    SHAPES,
    TABLES,
    UNSEEN,
    WAVES,
    A,
    M,
    N,
    simulated,
    spectrum,
)
from montecarlo import worst_moment_error

import splitmc as sm
from splitmc.problems.layout import Layout
from splitmc.problems.scales.scale import Scales
from splitmc.problems.series.modes import modes_of
from splitmc.problems.series.posterior import SeriesPosterior
from splitmc.problems.series.problem import SeriesProblem
from splitmc.problems.series.variances import Variances, fit_variances
from splitmc.samplers.scales.series import ExactSeries

CONTRAST = np.array([0.3, -0.8, 0.0])


def fitted(changes, sampled=BOTH, shapes=("white",), std=None):
    modes, tables = modes_of(changes), {name: TABLES[name] for name in sampled}
    length, shapes = tables.get("correlation_length", LENGTH), {k: SHAPES[k] for k in shapes}
    fit = fit_variances(A, spectrum, length, shapes, (), 0.0, modes)
    return modes, SeriesPosterior(A, spectrum, fit, modes, Scales(tables), std)


@cache
def example(sampled=BOTH):
    changes = simulated(np.random.default_rng(1), sizes=(0.2, 0.12), gains=1.0)[1]
    std = None if "prior_scale" in sampled else 0.3
    return fitted(changes, sampled, shapes=("white", "gains"), std=std)[1]


@cache
def exact(sampled=BOTH):
    """Means and variances by quadrature, given the fitted powers and errors: of each mode's field,
    and of the x of `CONTRAST` followed by the log scales."""
    posterior = example(sampled)
    data, powers = posterior.data[:-1], posterior.powers[:-1]
    says = (data**2).sum(axis=1) / (data**2).sum(axis=1).max()
    axes = {"prior_scale": np.linspace(-1.5, 3, 61), "correlation_length": np.linspace(-5, 5, 41)}
    logs, firsts, spreads = [], [], []
    for h in map(np.array, product(*(axes[name] for name in sampled))):
        scales = {"prior_scale": 0.3, "correlation_length": LENGTH}
        for name, score in zip(sampled, h, strict=True):
            low, high = RANGES[name]
            scales[name] = np.sqrt(low * high) * (high / low) ** (score / 3.92)
        unit = scales["prior_scale"] ** 2 * np.diag(spectrum(scales["correlation_length"]))
        prior = np.multiply.outer(powers, unit)
        total = A @ prior @ A.T + np.multiply.outer(powers, posterior.errors) + np.eye(M)
        pulls = np.linalg.solve(total, data[..., None])
        misfits = np.linalg.slogdet(total)[1] + (data * pulls[..., 0]).sum(axis=1)
        logs.append(-(says @ misfits + h @ h) / 2)
        means = (prior @ A.T @ pulls)[..., 0]
        covariances = prior - prior @ A.T @ np.linalg.solve(total, A @ prior)
        own = np.log([scales[name] for name in sampled])
        firsts.append(np.r_[(means @ WAVES.T).ravel(), CONTRAST[:-1] @ means, own])
        shown = (WAVES @ covariances * WAVES).sum(axis=2).ravel()
        spreads.append(np.r_[shown, CONTRAST[:-1] ** 2 @ covariances.diagonal(0, 1, 2), 0 * own])
    weights = np.exp(logs - np.max(logs))
    mean = weights @ firsts / weights.sum()
    moments = np.array([mean, weights @ (spreads + (firsts - mean) ** 2) / weights.sum()])
    return moments[:, : 2 * N].reshape(2, 2, N), moments[:, 2 * N :]


def block(posterior, contrast, count):
    problem = SeriesProblem(posterior, contrast, Layout())
    return ExactSeries(problem).block(np.random.default_rng(2), count)


SAMPLED = pytest.mark.parametrize(
    "sampled", [BOTH, BOTH[:1], BOTH[1:], ()], ids=["both", "scale", "length", "neither"]
)


@SAMPLED
def test_moments_match_quadrature(sampled):
    (means, stds), (mean, variance) = example(sampled).moments(WAVES), exact(sampled)[0]
    assert np.abs((means[:-1] - mean) / np.sqrt(variance)).max() < 0.01
    assert stds[:-1] == pytest.approx(np.sqrt(variance), rel=0.01)


@SAMPLED
def test_draws_match_quadrature(sampled):
    found = block(example(sampled), CONTRAST, 8000)
    draws = np.hstack([found["x"], found.get("scales", np.empty((8000, 0)))])
    mean, variance = exact(sampled)[1]
    moments = np.insert(mean, N, 0), np.insert(variance, N, 1)
    assert worst_moment_error(draws[None], *moments, batches=100) < 4.5


def test_draws_allow_for_large_errors_and_fail_without_them():
    modes = modes_of(simulated(np.random.default_rng(18))[1])
    fit = Variances(LENGTH, {}, 25 * np.eye(M) + GAINS @ GAINS.T, 0.0)
    posterior = SeriesPosterior(A, spectrum, fit, modes, Scales({}), 0.5)
    prior = posterior.powers[0] * 0.5**2 * np.diag(spectrum(LENGTH))
    total = A @ prior @ A.T + posterior.powers[0] * posterior.errors + np.eye(M)
    gain = np.linalg.solve(total, A @ prior).T
    moments = SEEN @ gain @ modes.data[0], np.diag(SEEN @ (prior - gain @ A @ prior) @ SEEN.T)

    def error():
        draws = block(posterior, np.array([1.0, 0.0, 0.0]), 4000)["x"][None, :, :N] @ SEEN.T
        return worst_moment_error(draws, *moments, batches=100)

    assert error() < 4.5
    posterior._error_root *= 0
    assert error() > 8


def test_draws_from_the_likeliest_cell_alone_fail(monkeypatch):
    posterior, (mean, variance) = example(), exact()[1]
    monkeypatch.setattr(posterior, "chances", 1.0 * (posterior.chances == posterior.chances.max()))
    draws = block(posterior, CONTRAST, 8000)["scales"][None]
    assert worst_moment_error(draws, mean[N:], variance[N:], batches=100) > 8


def test_sample_gives_draws_with_the_moments_of_a_frame_and_its_rest():
    posterior, contrast = example(), np.array([0.1, -0.1, 0.99])
    layout = Layout(fields=lambda variables: {"image": variables["x"][:, :-1] @ WAVES.T})
    problem = SeriesProblem(posterior, contrast, layout)
    run = sm.sample(problem, draws=3000, rng=3, workers=1, progress=False, check=False)
    means, stds = posterior.moments(WAVES)
    moments = contrast @ means, contrast**2 @ stds**2
    assert worst_moment_error(run.posterior["image"].values, *moments, batches=100) < 4.5
    assert set(BOTH) <= set(run.posterior.data_vars)


def test_few_draws_have_the_moments_and_the_correlation_of_their_rows():
    posterior, rng = example(), np.random.default_rng(4)
    rows = WAVES[[5, 26, 28]]
    draws = np.concatenate([posterior.few_draws(rows, rng, 4) for _ in range(1500)])
    draws = np.dstack([draws, draws[..., 1] - draws[..., 2]])
    means, stds = posterior.moments(np.vstack([rows, rows[1] - rows[2]]))
    assert worst_moment_error(draws[None], means, stds**2, batches=100) < 4.5


def test_the_best_means_are_the_means_where_the_scales_are_fixed():
    assert example(()).best_means()[:-1] @ WAVES.T == pytest.approx(exact(())[0][0], abs=1e-8)


def test_the_lattice_has_rows_of_one_length_and_steps_that_suit_the_posterior():
    posterior = example()
    h = np.array([cell.h for cell in posterior.cells])
    places = np.linalg.solve(posterior.steps, (h - h[0]).T).T
    assert places == pytest.approx(places.round(), abs=1e-9)
    assert len({cell.length for cell in posterior.cells}) == len(set(places[:, 1].round())) > 5
    spread = 0.7**2 * np.cov(places.T, aweights=posterior.chances, ddof=0)
    assert spread == pytest.approx(np.eye(2), abs=0.2)


def coverage(repeats, sampled, narrowed=1.0, **truth):
    """For each recording, the share of true values inside 90 % intervals: (seen, unseen)."""
    rng, rows, shares = np.random.default_rng(15), np.vstack([SEEN, UNSEEN]), []
    for _ in range(repeats):
        x, changes = simulated(rng, **truth)
        modes, posterior = fitted(changes, sampled)
        (means, stds), weights = posterior.moments(rows), modes.changes
        misses = np.abs(x @ rows.T - weights @ means) / np.sqrt(weights**2 @ stds**2)
        inside = misses < 1.645 * narrowed
        shares.append([part.mean() for part in np.split(inside, [len(SEEN)], axis=1)])
    return np.array(shares)


@pytest.mark.parametrize("count", [3, 200])
def test_intervals_cover_nine_in_ten(count):
    seen, unseen = coverage(50, BOTH, count=count).mean(axis=0)
    assert seen == pytest.approx(0.9, abs=0.04)
    assert unseen == pytest.approx(0.9, abs=0.07)


def test_intervals_that_are_too_narrow_fail():
    assert coverage(20, (), 0.7).mean(axis=0).max() < 0.83


@pytest.mark.parametrize(("count", "own"), [(20, 0.04), (200, 0.2)])
def test_intervals_cover_where_each_frame_has_a_field_of_its_own(count, own):
    seen = coverage(30, (), count=count, sizes=(1.0,), own=own)[:, 0].mean()
    assert seen == pytest.approx(0.9, abs=0.05)


@pytest.mark.parametrize("count", [1, 2, 3, 40])
@pytest.mark.parametrize("noise", [0.0, 1.0])
@pytest.mark.filterwarnings("error")
def test_without_a_signal_the_image_is_flat_and_still_uncertain(count, noise):
    modes, posterior = fitted(noise * np.random.default_rng(16).standard_normal((count, M)))
    means, stds = posterior.moments(WAVES)
    assert (np.abs(means) < 2.5 * stds).all()
    assert 1e-3 < stds.min() < stds.max() < 0.1
    assert len(posterior.cells) < 400
    assert np.isfinite(block(posterior, modes.changes[0], 50)["x"]).all()


def test_errors_and_a_model_of_low_rank_leave_the_closed_form_intact():
    changes, few = simulated(np.random.default_rng(17), gains=1.0)[1], A * (np.arange(N) < 8)
    modes = modes_of(changes)
    fit = fit_variances(few, spectrum, LENGTH, {"gains": GAINS}, (), 0.0, modes)
    posterior = SeriesPosterior(few, spectrum, fit, modes, Scales({}), 0.5)
    prior = posterior.powers[1] * 0.5**2 * np.diag(spectrum(LENGTH))
    total = few @ prior @ few.T + posterior.powers[1] * posterior.errors + np.eye(M)
    gain = np.linalg.solve(total, few @ prior).T
    mean, variance = gain @ modes.data[1], np.diag(prior - gain @ few @ prior)
    means, stds = posterior.moments(np.eye(N))
    assert means[1] == pytest.approx(mean, abs=1e-6)
    assert stds[1] == pytest.approx(np.sqrt(variance), rel=1e-4)
    draws = block(posterior, np.array([0.0, 1.0, 0.0]), 4000)["x"][None, :, :N]
    assert worst_moment_error(draws, mean, variance, batches=100) < 4.5

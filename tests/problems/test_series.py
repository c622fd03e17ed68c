"""Many frames of one linear model, against dense closed forms and against simulated truths."""

from functools import cache
from itertools import product

import numpy as np
import pytest
from montecarlo import worst_moment_error
from scipy.optimize import minimize

import splitmc as sm
from splitmc.problems.layout import Layout
from splitmc.problems.scales.scale import Scales, log_normal
from splitmc.problems.series import variances
from splitmc.problems.series.modes import channel_noise, modes_of
from splitmc.problems.series.posterior import SeriesPosterior
from splitmc.problems.series.problem import SeriesProblem
from splitmc.problems.series.variances import Variances, fit_variances
from splitmc.samplers.scales.series import ExactSeries

M, N, LENGTH = 24, 30, 0.15
PLACES = (np.arange(N) + 0.5) / N
WAVES = np.cos(np.pi * np.outer(PLACES, np.arange(N))) * np.sqrt(1 + (np.arange(N) > 0))
A = 6 * np.exp(-(((np.linspace(0, 0.7, M)[:, None] - PLACES) / 0.03) ** 2) / 2) @ WAVES
SEEN, UNSEEN = WAVES[PLACES < 0.7], WAVES[PLACES > 0.8]
RANGES = {"prior_scale": (0.003, 3.0), "correlation_length": (0.05, 0.5)}
TABLES = {name: log_normal(*ends) for name, ends in RANGES.items()}
BOTH = tuple(RANGES)
_GAINS, _WALL = np.random.default_rng(0).standard_normal((2, M, 4))
SHAPES = {"white": np.eye(M), "gains": _GAINS, "wall": _WALL}
CONTRAST = np.array([0.3, -0.8, 0.0])


def spectrum(length):
    density = (2 / length**2 + (np.pi * np.arange(N)) ** 2) ** -2.0
    return density / density.sum()


def fields(rng, count):
    return rng.standard_normal((count, N)) * np.sqrt(spectrum(LENGTH))


def simulated(rng, count=60, sizes=(1.0, 0.6), own=0.0, gains=0.0):
    """The true x and the data of each frame: a few modes with errors, and a field of its `own`."""
    courses = rng.standard_normal((count, len(sizes))) * sizes
    x = courses @ fields(rng, len(sizes)) + own * fields(rng, count)
    errors = rng.normal(0, 0.2, (len(sizes), M)) + rng.normal(0, gains, (len(sizes), 4)) @ _GAINS.T
    return x, x @ A.T + courses @ errors + rng.standard_normal((count, M))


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
    fit = Variances(LENGTH, {}, 25 * np.eye(M) + _GAINS @ _GAINS.T, 0.0)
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


def fit_of(changes, shapes=SHAPES, optional=("gains", "wall")):
    length, modes = TABLES["correlation_length"], modes_of(changes)
    return fit_variances(A, spectrum, length, shapes, optional, 0.0, modes)


def test_an_error_that_is_there_is_found_and_one_that_is_not_is_dropped():
    rng = np.random.default_rng(12)
    fits = [fit_of(simulated(rng, sizes=(1.0,) * 4, gains=2.0)[1]) for _ in range(10)]
    assert all(fit.sizes.keys() == {"white", "gains"} for fit in fits)
    assert np.median([fit.sizes["gains"] for fit in fits]) == pytest.approx(2.0, rel=0.3)
    assert np.median([fit.length for fit in fits]) == pytest.approx(LENGTH, rel=0.3)
    assert fit_of(simulated(rng, sizes=(1.0,) * 4)[1]).sizes.keys() == {"white"}


def test_the_only_error_may_be_dropped():
    rng = np.random.default_rng(13)
    changes = rng.standard_normal((60, 2)) @ fields(rng, 2) @ A.T + rng.standard_normal((60, M))
    assert not fit_of(changes, {"gains": _GAINS}).sizes


@pytest.mark.parametrize("size", [1.0, 0.03, 0.0])
def test_the_gradient_of_the_fit_matches_differences(size, monkeypatch):
    misfits = []

    def watched(misfit, start, **options):
        misfits.append((misfit, start))
        return minimize(misfit, start, **options)

    monkeypatch.setattr(variances, "minimize", watched)
    fit_of(size * simulated(np.random.default_rng(14), sizes=(1.0, 0.6), gains=1.0)[1], optional=())
    ((misfit, start),) = misfits
    p = start + np.array([0.4, -0.5, 0.8, 0.3])
    expected = [(misfit(p + step)[0] - misfit(p - step)[0]) / 2e-5 for step in 1e-5 * np.eye(4)]
    assert misfit(p)[1] == pytest.approx(expected, rel=1e-3, abs=1e-3)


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
    fit = fit_variances(few, spectrum, LENGTH, {"gains": _GAINS}, (), 0.0, modes)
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

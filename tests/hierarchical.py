"""Small hierarchical problems, each with the moments of its unknowns and log scales."""

from functools import cache

import numpy as np
import scipy.sparse as sp
from quadrature import gaussian_mixture, log_axis, of_log, on_grid
from scipy import stats

import splitmc as sm

NOISE, SCALE = stats.lognorm(0.5, scale=0.4), stats.gamma(4, scale=0.25)
LENGTH = stats.lognorm(0.6, scale=0.4)
A = np.array([[1.0, 0.4], [0.2, -0.9], [0.8, 0.7], [-0.5, 0.3], [0.6, -0.2], [0.1, 1.1]])
B = np.array([1.3, -0.2, 0.9, -0.1, 2.4, 0.5])
MEAN, GROUPS = np.array([0.7, -0.4]), np.array([0, 1, 0, 1, 1, 0])
LINE = np.linspace(-4, 5, 91)


def stated(matrix, b, as_function, **statistics):
    if not as_function:
        return sm.LinearProblem(matrix, b, **statistics)
    return sm.NonlinearProblem(lambda x: matrix @ x, b, lambda x: matrix, **statistics)


def _random(m, n):
    rng = np.random.default_rng(m)
    return rng.standard_normal((m, n)) / np.sqrt(n), rng.standard_normal(m), np.linspace(1, -0.5, n)


@cache
def two_scales(m, n, as_function=False, sparse=False):
    matrix, b, mean = _random(m, n)
    if sparse:
        matrix = matrix * (np.arange(m * n).reshape(m, n) % 13 == 0) * 3
    std, base = np.linspace(0.5, 1.5, n), 0.7 * np.eye(m) + 0.3
    prior = sm.GaussianPrior(mean, std=std, scale=SCALE)
    given = sp.csr_array(matrix) if sparse else matrix
    problem = stated(given, b, as_function, noise_cov=base, noise_scale=NOISE, prior=prior)
    return problem, gaussian_mixture(
        matrix, b, mean, [NOISE, SCALE], lambda s, t: (s * s * base, np.diag(t * std) ** 2), 61
    )


@cache
def grouped(m, n, as_function=False):
    matrix, b, mean = _random(m, n)
    labels = np.arange(m) % 3 > 0
    prior = sm.GaussianPrior(mean, std=SCALE)
    problem = stated(matrix, b, as_function, noise_std=NOISE, noise_groups=labels, prior=prior)

    def covariances(first, second, scale):
        return np.diag(np.where(labels, second, first) ** 2), scale**2 * np.eye(n)

    return problem, gaussian_mixture(matrix, b, mean, [NOISE, NOISE, SCALE], covariances, 25)


@cache
def matern(m, n, as_function=False):
    (matrix, b, mean), points = _random(m, n), np.linspace(0, 1, n)
    prior = sm.MaternPrior(points, SCALE, LENGTH, mean)

    def covariances(noise, scale, length):
        r = np.sqrt(3) * np.abs(points[:, None] - points) / length
        return noise**2 * np.eye(m), scale**2 * (1 + r) * np.exp(-r)

    problem = stated(matrix, b, as_function, noise_std=NOISE, prior=prior)
    return problem, gaussian_mixture(matrix, b, mean, [NOISE, SCALE, LENGTH], covariances, 25)


def _likelihood(predictions, levels, df, b=B):
    law = stats.norm if df is None else stats.t(df)
    terms = zip(b, predictions, levels, strict=True)
    return sum(law.logpdf((y - p) / s) - np.log(s) for y, p, s in terms if not np.isnan(y))


def _rows(matrix, first, second):
    return [row[0] * first + row[1] * second for row in matrix]


@cache
def student(as_function=False, bend=0.0):
    """With a `bend`, the model is A (x + bend sin 2x)."""

    def density(u, v, noise, scale):
        predictions = _rows(A, *(x + bend * np.sin(2 * x) for x in (u, v)))
        prior = sum(
            stats.norm.logpdf(x, m, np.exp(scale)) for x, m in zip((u, v), MEAN, strict=True)
        )
        scales = of_log(NOISE, noise) + of_log(SCALE, scale)
        return _likelihood(predictions, [np.exp(noise)] * 6, 3) + prior + scales

    statistics = {"noise_std": NOISE, "noise_df": 3, "prior": sm.GaussianPrior(MEAN, std=SCALE)}
    problem = stated(A, B, as_function, **statistics)
    if bend:
        problem = sm.NonlinearProblem(
            lambda x: A @ (x + bend * np.sin(2 * x)),
            B,
            lambda x: A * (1 + 2 * bend * np.cos(2 * x)),
            **statistics,
        )
    return problem, on_grid(density, LINE, LINE, log_axis(NOISE), log_axis(SCALE))


TRANSFORMS = {
    "tall": np.array([[1.0, 0.0], [-1.0, 1.0], [0.0, 0.5]]),
    "wide": np.array([[-1.0, 1.0]]),
}


@cache
def laplace(form, as_function=False, df=None):
    D = TRANSFORMS[form]

    def density(u, v, noise, scale):
        size = sum(map(np.abs, _rows(D, u - MEAN[0], v - MEAN[1])))
        prior = -size / np.exp(scale) - min(D.shape) * scale + of_log(SCALE, scale)
        return _likelihood(_rows(A, u, v), [np.exp(noise)] * 6, df) + prior + of_log(NOISE, noise)

    prior = sm.SparsePrior(D, SCALE, mean=MEAN)
    problem = stated(A, B, as_function, noise_std=NOISE, noise_df=df, prior=prior)
    line = np.linspace(-3, 4, 141)
    return problem, on_grid(density, line, line, log_axis(NOISE, 21), log_axis(SCALE, 25))


@cache
def one_datum():
    """Three unknowns under an invertible transform, which the sampler treats in data space."""
    D, row = np.eye(3) - 0.5 * np.eye(3, k=-1), np.array([1.0, -0.5, 0.8])

    def density(*point):
        x, scale = point[:3], point[3]
        size = sum(np.abs(sum(d * (v - 0.3) for d, v in zip(r, x, strict=True))) for r in D)
        misfit = (1.5 - sum(a * v for a, v in zip(row, x, strict=True))) / 0.6
        return -(misfit**2) / 2 - size / np.exp(scale) - 3 * scale + of_log(narrow, scale)

    narrow, line = stats.lognorm(0.3, scale=0.5), np.linspace(-6.7, 7.3, 101)
    problem = sm.LinearProblem(
        [row], [1.5], noise_std=0.6, prior=sm.SparsePrior(D, narrow, mean=0.3)
    )
    return problem, on_grid(density, line, line, line, log_axis(narrow, 15))


@cache
def named():
    a, k = stats.uniform(0.5, 1.5), stats.beta(2, 3, scale=2)
    times, b = np.linspace(0, 2, 6), np.array([2.1, 1.2, 1.3, 0.4, 0.7, 0.1])

    def density(amplitude, rate, first, second):
        predictions = [amplitude * np.exp(-rate * t) for t in times]
        likelihood = _likelihood(predictions, [np.exp((first, second)[g]) for g in GROUPS], None, b)
        return likelihood + k.logpdf(rate) + of_log(NOISE, first) + of_log(NOISE, second)

    problem = sm.NonlinearProblem(
        lambda a, k: a * np.exp(-k * times),
        b,
        noise_std=NOISE,
        noise_groups=GROUPS,
        prior={"a": a, "k": k},
    )
    middles = (np.arange(80) + 0.5) / 80
    return problem, on_grid(density, 0.5 + 1.5 * middles, 2 * middles, *[log_axis(NOISE, 27)] * 2)


@cache
def group_sparse(case):
    """Under its inverse gamma θ, each of the two unknowns is Student's t."""
    shape, df = 3.0, 3 if case == "student" else None
    second_prior = NOISE if case == "groups" else SCALE

    def density(u, v, noise, second):
        levels = [np.exp(second if case == "groups" and g else noise) for g in GROUPS]
        width = np.sqrt((0.8 if case == "groups" else np.exp(second)) / shape)
        prior = sum(stats.t.logpdf(x, 2 * shape, scale=width) for x in (u, v))
        scales = of_log(NOISE, noise) + of_log(second_prior, second)
        return _likelihood(_rows(A, u, v), levels, df) + prior + scales

    options = (
        {"noise_groups": GROUPS, "hyper_scale": 0.8} if case == "groups" else {"hyper_scale": SCALE}
    )
    problem = sm.GroupSparseProblem(
        A, B, groups=[0, 1], noise_std=NOISE, noise_df=df, hyper_shape=shape, **options
    )
    return problem, on_grid(density, LINE, LINE, log_axis(NOISE), log_axis(second_prior))

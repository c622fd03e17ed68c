"""A banana-shaped posterior in two unknowns, and its moments by quadrature."""

import numpy as np

import splitmc as sm

MEAN, COVARIANCE = np.array([0.4, -0.3]), np.array([[0.8, 0.25], [0.25, 0.6]])
DATA, NOISE = np.array([0.9, 0.3]), np.array([0.3, 1.5])


def forward(x):
    return np.array([x[1] + x[0] ** 2, x[0]])


def jacobian(x):
    return np.array([[2 * x[0], 1.0], [1.0, 0.0]])


def banana(model=forward, noise=NOISE, **derivatives):
    prior = sm.GaussianPrior(MEAN, covariance=COVARIANCE)
    derivatives = derivatives or {"jacobian": jacobian}
    return sm.NonlinearProblem(model, DATA, noise_std=noise, prior=prior, **derivatives)


def grid_density(allowed=lambda x: True, noise=NOISE):
    """The points of a fine grid, (2, k), and their posterior weights."""
    x = np.reshape(np.meshgrid(*[np.linspace(-6, 6, 600)] * 2), (2, -1))
    d = x - MEAN[:, None]
    misfit = ((forward(x).T - DATA) / noise) ** 2
    weights = np.exp(-(misfit.sum(axis=1) + (d * np.linalg.solve(COVARIANCE, d)).sum(axis=0)) / 2)
    weights *= allowed(x)
    return x, weights / weights.sum()


def moments(allowed=lambda x: True, noise=NOISE):
    x, weights = grid_density(allowed, noise)
    mean = x @ weights
    return mean, (x - mean[:, None]) ** 2 @ weights


def differences(function, z, step=1e-5):
    """Central ones, with a column for each entry of z."""
    rows = [function(z + shift) - function(z - shift) for shift in step * np.eye(len(z))]
    return np.array(rows).T / (2 * step)


def run_kernel(kernel, draws, warmup, chains=2, seed=1):
    """Draws as (chain, draw, n), and each step's statistics, without the driver."""
    values, statistics = [], []
    for rng in np.random.default_rng(seed).spawn(chains):
        state = kernel.init(rng, None)
        for step in range(warmup):
            state, _ = kernel.step(state, rng, step / warmup)
        for _ in range(draws):
            state, stats = kernel.step(state, rng, None)
            values.append(kernel.variables(state, rng)["x"])
            statistics.append(stats)
    columns = {name: np.array([row[name] for row in statistics]) for name in statistics[0]}
    return np.reshape(values, (chains, draws, -1)), columns

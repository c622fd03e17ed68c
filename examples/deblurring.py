"""A linear problem: recover a signal from 40 blurred samples, with exact posterior draws."""

import numpy as np

import splitmc as sm

rng = np.random.default_rng(0)
t = np.linspace(0, 1, 300)
blur = np.exp(-(((np.linspace(0, 1, 40)[:, None] - t) / 0.04) ** 2)) / 21
truth = np.sin(6 * t) + (t > 0.6)
data = blur @ truth + 0.02 * rng.standard_normal(40)

# A random walk: the first value and every step are independent.
steps = np.eye(300) - np.eye(300, k=-1)
prior = sm.GaussianPrior(whitener=steps / np.append(1.0, np.full(299, 0.08))[:, None])
posterior = sm.GaussianSampler(sm.LinearProblem(blur, data, noise_std=0.02, prior=prior))

draws = posterior.draw(5000, rng=1)
low, high = np.quantile(draws, [0.05, 0.95], axis=0)
print(f"The 90 % band holds the truth at {np.mean((low < truth) & (truth < high)):.0%} of points.")
print(f"The signal rises at 0.6 with probability {np.mean(draws[:, 190] > draws[:, 170]):.2f}.")

"""A group-sparse problem: which of 30 substances, each with three bands, are in a mixture."""

import numpy as np

import splitmc as sm

rng = np.random.default_rng(0)
substances = np.repeat([f"substance {k:02}" for k in range(30)], 3)
bands = np.exp(-(((np.linspace(0, 1, 120)[:, None] - rng.random(90)) / 0.015) ** 2))
amounts = np.isin(substances, ["substance 04", "substance 17"]) * rng.uniform(1, 2, 90)
spectrum = bands @ amounts + 0.05 * rng.standard_normal(120)

problem = sm.GroupSparseProblem(bands, spectrum, groups=substances, noise_std=0.05)
verdict = sm.diagnose(sm.sample(problem, draws=500, rng=1))
for group in verdict.parcels[:4]:
    print(f"{group['name']}: {group['probability']:.2f}")

"""A nonlinear model of your own: an aquifer's permeability, from the water level in 12 wells.

Water flows at a known rate along a line of 100 cells, and by Darcy's law its head falls across each
in proportion to 1 / permeability. The unknown is the log permeability. A layer of clay hides in it.
"""

import numpy as np

import splitmc as sm

cells = (np.arange(100) + 0.5) / 100
upstream = (cells < np.linspace(1 / 12, 1, 12)[:, None]) / 100


def head_loss(x):
    return upstream @ np.exp(-x)


def jacobian(x):
    return -upstream * np.exp(-x)


truth = np.where(np.abs(cells - 0.6) < 0.1, -2.0, 0.0)
heads = head_loss(truth) + 0.03 * np.random.default_rng(0).standard_normal(12)

prior = sm.GaussianPrior(covariance=np.exp(-np.abs(cells[:, None] - cells) / 0.2))
problem = sm.NonlinearProblem(head_loss, heads, jacobian, noise_std=0.03, prior=prior)
sm.check_jacobian(problem)

run = sm.sample(problem, until_ess=400, rng=1)
clay = (run.posterior["x"] < -1).mean(["chain", "draw"]).values
print("Converged:", sm.diagnose(run).converged)
print(f"Clay is likely from {cells[clay > 0.5].min():.2f} to {cells[clay > 0.5].max():.2f}.")
sm.report(run, "groundwater.html")

"""Four reference posteriors of posteriordb, read from `posteriordb/` in the data folder."""

import json

import numpy as np
from common import data_folder, timed
from scipy import stats
from scipy.integrate import solve_ivp

import splitmc as sm


def sblrc(data):
    prior, noise = sm.GaussianPrior(std=10.0), stats.halfnorm(scale=10)
    problem = sm.LinearProblem(data["X"], data["y"], noise_std=noise, prior=prior)
    return problem, lambda p: [p["x"], p["noise_std"]]


def kilpisjarvi_mod(data):
    A = np.column_stack([np.ones(data["N"]), data["x"]])
    mean, std = ([data[f"{part}alpha"], data[f"{part}beta"]] for part in ("pmu", "ps"))
    problem = sm.LinearProblem(
        A, data["y"], noise_std="unknown", prior=sm.GaussianPrior(mean, std=std)
    )
    return problem, lambda p: [p["x"], p["noise_std"]]


def eight_schools(data):
    effects = sm.GaussianPrior(np.zeros(data["J"]), std=stats.halfcauchy(scale=5))
    prior = {"mu": stats.norm(0, 5), "effects": effects}
    problem = sm.NonlinearProblem(
        lambda mu, effects: mu + effects, data["y"], noise_std=data["sigma"], prior=prior
    )
    return problem, lambda p: [p["mu"] + p["effects"], p["mu"], p["prior_scale"]]


def hudson_lynx_hare(data):
    times = [0, *data["ts"]]

    def forward(theta, z_init):
        def slopes(_, z):
            return [(theta[0] - theta[1] * z[1]) * z[0], (theta[3] * z[0] - theta[2]) * z[1]]

        path = solve_ivp(slopes, (0, times[-1]), z_init, t_eval=times, rtol=1e-6, atol=1e-6)
        return np.log(path.y.T) if path.success else np.nan

    mean, std = np.array([1, 0.05, 1, 0.05]), np.array([0.5, 0.05, 0.5, 0.05])
    prior = {
        "theta": stats.truncnorm(-mean / std, np.inf, mean, std),
        "z_init": stats.lognorm(1, scale=[10, 10]),
    }
    counts, noise = np.log([data["y_init"], *data["y"]]), stats.lognorm(1, scale=np.exp(-1))
    problem = sm.NonlinearProblem(
        forward, counts, noise_std=noise, noise_groups=["hare", "lynx"], prior=prior
    )
    return problem, lambda p: [p["theta"], p["z_init"], p["noise_std"]]


CASES = (sblrc, kilpisjarvi_mod, eight_schools, hudson_lynx_hare)


def compared(case, seed, **options):
    """The run, and its worst errors: of a mean in standard deviations, and of a spread."""
    stored = json.loads((data_folder() / "posteriordb" / f"{case.__name__}.json").read_text())
    problem, quantities = case(stored["data"])
    run = sm.sample(problem, rng=seed, progress=False, **options)
    parts = [part.values for part in quantities(run.posterior)]
    draws = np.hstack([part.reshape(part.shape[0] * part.shape[1], -1) for part in parts])
    mean, std = np.array([[r["mean"], r["std"]] for r in stored["reference"].values()]).T
    return (
        run,
        np.abs((draws.mean(axis=0) - mean) / std).max(),
        np.abs(draws.std(axis=0) / std - 1).max(),
    )


def rows():
    for case in CASES:
        for seed in (1, 2, 3):
            seconds, (run, mean, spread) = timed(compared, case, seed)
            word = "converged" if sm.diagnose(run).converged else "NOT CONVERGED"
            result = f"{word}; means within {mean:.3f} std, spreads within {spread:.1%}"
            yield f"posteriordb {case.__name__}, seed {seed}", run.attrs["sampler"], seconds, result

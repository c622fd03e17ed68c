"""nutpie's NUTS on a real tank, with our gradient, beside `hmc`. It needs `pip install nutpie`.

nutpie gets the problem in the prior's whitened coordinates, and starts at the mode. It has its
default warm-up, and a process for each core, since a gradient in Python holds the GIL.
"""

from concurrent.futures import ProcessPoolExecutor
from importlib.metadata import version
from multiprocessing import get_context

import arviz
import numpy as np
from common import data_folder, judged, machine_line, markdown_table, timed
from threadpoolctl import threadpool_limits

import splitmc as sm
from splitmc.models import eit

CHAINS, DRAWS = 2, 1000


def tank():
    folder = data_folder() / "ktc2023"
    prior = {"prior_std": 0.7, "correlation_length": 0.115 / 4}
    return eit.problem(folder / "data1.mat", folder / "ref.mat", **prior)


def chain(packed, mode, low_rank, seed):
    """The conductivities, and the gradients in and after the warm-up."""
    import cloudpickle
    import nutpie

    problem = cloudpickle.loads(packed)

    def density(z):
        value, gradient = problem.potential(z)
        return -value, -gradient

    model = nutpie.compiled_pyfunc.from_pyfunc(
        problem.size,
        lambda: density,
        lambda *_: lambda z: {"x": problem.unwhiten(z)},
        [np.dtype(float)],
        [(problem.size,)],
        ["x"],
        make_initial_point_fn=lambda _: mode,
    )
    with threadpool_limits(1):
        run = nutpie.sample(
            model,
            draws=DRAWS,
            chains=1,
            cores=1,
            seed=seed,
            progress_bar=False,
            low_rank_modified_mass_matrix=low_rank,
        )
    steps = [int(stats["n_steps"].sum()) for stats in (run.warmup_sample_stats, run.sample_stats)]
    return problem.layout.fields({"x": run.posterior["x"].values[0]})["conductivity"], steps


def main():
    import cloudpickle

    problem = tank()
    judged(problem, chains=1, warmup=20, draws=20)  # Loads the compiled loops.
    seconds, run, verdict = judged(problem, rng=1, draws=DRAWS, until_ess=400)
    speed, ours = verdict.min_ess_bulk / seconds, run.posterior["conductivity"].values
    steps = float(run.sample_stats["n_steps"].mean())
    rows = [["`hmc`", seconds, steps, verdict.min_ess_bulk, verdict.max_rhat, None, None, None]]
    mode = problem.whiten(sm.find_map(problem).x)
    for name, low_rank in (("diagonal", False), ("low-rank", True)):
        with ProcessPoolExecutor(CHAINS, get_context("spawn")) as pool:
            same = [[each] * CHAINS for each in (cloudpickle.dumps(problem), mode, low_rank)]
            seconds, chains = timed(list, pool.map(chain, *same, range(CHAINS)))
        x, (warming, drawing) = np.array([c[0] for c in chains]), np.sum([c[1] for c in chains], 0)
        draws = arviz.convert_to_dataset(x)
        ess, rhat = float(arviz.ess(draws)["x"].min()), float(arviz.rhat(draws)["x"].max())
        lead = speed / (ess / seconds)
        apart = np.abs(x.mean(axis=(0, 1)) - ours.mean(axis=(0, 1))) / ours.std(axis=(0, 1))
        figures = seconds, drawing / CHAINS / DRAWS, ess, rhat, lead
        rows.append(
            [f"nutpie, {name}", *figures, lead * drawing / (warming + drawing), apart.max()]
        )
    header = ["Sampler", "Seconds", "Steps a draw", "ESS", "R-hat", "Our lead in ESS/s"]
    header += ["Without its warm-up", "Means apart, in std"]
    print(f"{machine_line()} nutpie {version('nutpie')}.\n\n{markdown_table(header, rows)}")


if __name__ == "__main__":
    main()

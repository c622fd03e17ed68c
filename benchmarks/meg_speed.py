"""The speed and the memory of the samplers of MEG.

    python benchmarks/meg_speed.py [iteration] [commands] [insula] [memory] [patches]

All need the real measurements.
"""

import csv
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import scipy.linalg
from common import SPLITMC, best_time, judged_command, machine_line, markdown_table, run_measured
from meg_cases import PAPERS_NOISE, files, mne_model, patch_fields, template
from threadpoolctl import threadpool_limits

import splitmc as sm
from splitmc.samplers.sparse.gibbs import Gibbs

INSULA = "S_circular_insula_ant-rh"


def cases():
    """The command of each case."""
    found = {"MEG example": ("example", "meg")}
    if inputs := files():
        words = [
            word for role in ("forward", "evoked", "cov") for word in (f"--{role}", inputs[role])
        ]
        words = ("meg", *words, "--parcels", *inputs["parcels"])
        for name in ("visual", "auditory"):
            found[f"MEG {name}"] = (*words, "--condition", f"right {name}", "--time", "0.09")
    return found


def commands():
    """With default settings."""
    chosen = cases()
    for name in ("visual", "auditory"):
        chosen[f"MEG {name}, at -0.1 s"] = (*chosen[f"MEG {name}"][:-1], "-0.1")
    table = []
    for case, words in chosen.items():
        seconds, peak, verdict = judged_command(words)
        top = [f"{p['name']} {p['probability']:.2f}" for p in verdict["parcels"][:3]]
        figures = [verdict["draws"], f"{verdict['max_rhat']:.3f}", verdict["min_ess_bulk"]]
        table.append([case, seconds, peak / 1e9, *figures, ", ".join(top)])
    return markdown_table(["Case", "s", "GB", "Draws", "R-hat", "ESS", "Most probable"], table)


def patches():
    """Whole commands under the prior of patches, and the sources that pass 0.2."""
    table = []
    for name in ("visual", "auditory"):
        words = (*cases()[f"MEG {name}"][:-2], "--prior", "patches")
        for moment in (("--time", "0.09"), ("--window", "0.06", "0.12"), ("--time", "-0.1")):
            with tempfile.TemporaryDirectory() as folder:
                out, listed = Path(folder, "run.nc"), Path(folder, "run.csv")
                flags = "--seed", "1", "--quiet", "--out", out
                seconds, peak, _ = run_measured([SPLITMC, *words, *moment, *flags])
                verdict = sm.diagnose(out)
                sm.export(out, listed)
                found = list(csv.DictReader(listed.read_text().splitlines()))
            likely = [one for one in found if float(one["probability"]) > 0.2] or found[:1]
            text = "; ".join(
                f"{float(s['probability']):.2f}, {float(s['radius_mm']):.0f} mm, {s['parcel']}"
                for s in likely
            )
            figures = [seconds, peak / 1e9, verdict.converged, verdict.min_ess_bulk]
            table.append([name, " to ".join(moment[1:]), *figures, text])
    return markdown_table(["Case", "Time", "s", "GB", "Converged", "ESS", "Sources"], table)


def iteration():
    """One Gibbs iteration on one thread, against one that forms A diag(θ) Aᵀ afresh."""
    problem, rng = template(), np.random.default_rng(0)
    A, b, dictionary = problem.dictionary.matrix, problem.b, problem.dictionary
    kernel, theta = Gibbs(problem), problem.hyper_scale
    state = kernel.init(rng, None)

    def afresh(symmetric):
        spread = np.sqrt(theta)[dictionary.group_of]
        left = A * (spread if symmetric else spread**2)
        K = left @ (left if symmetric else A).T
        prior = spread * rng.standard_normal(len(spread))
        factor = scipy.linalg.cho_factor(K + np.eye(len(b)))
        z = scipy.linalg.cho_solve(factor, b + rng.standard_normal(len(b)) - A @ prior)
        squares = dictionary.sum_by_group((prior + spread**2 * (z @ A)) ** 2)
        return (theta + squares / 2) / rng.standard_gamma(1 + dictionary.sizes / 2)

    ways = {
        "gibbs": lambda: kernel.step(state, rng, None),
        "Afresh, by a general product": lambda: afresh(False),
        "Afresh, by a symmetric product": lambda: afresh(True),
    }
    with threadpool_limits(1):
        times = {name: best_time(way, 20) for name, way in ways.items()}
    table = [[name, 1000 * seconds, seconds / times["gibbs"]] for name, seconds in times.items()]
    return markdown_table(["Iteration at 302 x 18,143", "ms", "Ratio"], table)


def insula(trials=5):
    """The paper's test as it stands: the lead field in its own units, and white noise."""
    gain, dictionary = mne_model()[1]["sol"]["data"].astype(float), template().dictionary
    index, table = list(dictionary.labels).index(INSULA), []
    for seed in range(trials):
        rng = np.random.default_rng(seed)
        clean = patch_fields(gain, [index], rng)
        noise = PAPERS_NOISE * np.abs(clean).max()
        b = clean + noise * rng.standard_normal(len(clean))
        problem = sm.GroupSparseProblem(gain, b, groups=dictionary.group_of, noise_std=noise)
        row = [seed]
        for hybrid in (False, True):
            theta = sm.ias(problem, hybrid=hybrid).theta
            row.append(dictionary.labels[np.argmax(theta * problem.group_power)])
        for sampler, steps in (("collapsed", 60), ("gibbs", 200)):
            sizes = {"draws": steps, "warmup": steps, "chains": 1, "workers": 1}
            draws = sm.sample(problem, sampler, rng=seed, check=False, progress=False, **sizes)
            parcels = sm.diagnose(draws).parcels
            row.append(next(p["probability"] for p in parcels if p["name"] == str(index)))
        table.append(row)
    return markdown_table(["Seed", "Plain IAS", "Hybrid IAS", "collapsed", "gibbs"], table)


def memory():
    """30,000 draws of 18,143 sources, summed over all processes."""
    flags = ("--sampler", "gibbs", "--chains", "2", "--draws", "15000", "--warmup", "0")
    seconds, peak, _ = judged_command([*cases()["MEG visual"], *flags])
    return markdown_table(["Draws", "s", "Peak GB"], [["2 x 15,000", seconds, peak / 1e9]])


def main():
    parts = {part.__name__: part for part in (iteration, commands, insula, memory, patches)}
    warnings.simplefilter("ignore", sm.ConvergenceWarning)
    print(machine_line())
    for name in sys.argv[1:] or parts:
        print(f"\n{parts[name]()}", flush=True)


if __name__ == "__main__":
    main()

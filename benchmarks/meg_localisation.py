"""How well patches are found on the real lead field, beside other methods.

    python benchmarks/meg_localisation.py [METHOD ...] [--trials 50] [--log trials.jsonl]

Every method names as many parcels and places as there are patches. Each peer first gets its best
settings for each level of noise, on other trials. All of it takes about six hours, and a log lets a
later call go on. SESAME needs `pip install --no-deps sesameeg`.
"""

import argparse
import itertools
import json
import tempfile
import time
import warnings
from pathlib import Path

import meg_peers
import numpy as np
from common import machine_line, markdown_table, timed
from loky import get_reusable_executor
from meg_cases import files
from meg_trials import NOISES, ROWS, head
from scipy import optimize, stats

import splitmc as sm
from splitmc.models.meg import Study

OURS = "splitmc"
METHODS = [OURS, *meg_peers.SETTINGS]
TUNING, TESTING = 2, 1  # seeds
TUNING_TRIALS = {"SESAME": 8}
"""For each row without a twist. The quick methods get 20."""
TIMED_TRIALS = 1
"""For each row, of SESAME as it is shipped."""
MOST_SECONDS = 120
"""For our sampler. A run that has not converged by then counts as it is."""
BRIEF = {"draws": 50, "check": False}
"""A run of ours that, like SESAME, does not wait for a verdict."""
_SOURCE = ("probability", "radius", "place")


def ours(trial, **options):
    """From the forward solution on."""
    h, options = head(), {"workers": 1, "max_time": MOST_SECONDS} | options
    with warnings.catch_warnings(action="ignore", category=sm.ConvergenceWarning):
        problem = Study(h.coarse, trial.evoked, h.cov, h.annotations).problem(prior="patches")
        run = sm.sample(problem, rng=0, progress=False, **options)
        verdict = sm.diagnose(run)
        with tempfile.TemporaryDirectory() as folder:
            found = dict(np.load(sm.export(run, Path(folder, "run.npz"))[0]))
    probability = {one["name"]: one["probability"] for one in verdict.parcels}
    more = {
        "probability": {name: p for name, p in probability.items() if p > 0.1},
        "converged": verdict.converged,
        "count": int(found["source_count_probability"].argmax()),
        "sources": np.column_stack([found[f"found_{n}"] for n in _SOURCE]).tolist(),
        "centres": h.positions[trial.centres].tolist(),
    }
    return found["found_place"], list(probability), more


def attempt(job):
    """One method on one trial."""
    method, setting, row, seed, number = job
    h, more = head(), {}
    trial = h.trial(ROWS[row], (seed, number))
    if method == "SESAME":
        meg_peers.prepare_sesame(setting["fixed"])
    began = time.process_time()
    if method == OURS:
        places, parcels, more = ours(trial, **setting)
    else:
        places, parcels = meg_peers.localise(method, trial, **setting)
    seconds, count = time.process_time() - began, len(trial.centres)
    truth = h.fine_parcels[trial.centres].tolist()
    places = places[:count] if len(places) else h.positions.mean(axis=0, keepdims=True)
    gaps = 1000 * np.linalg.norm(h.positions[trial.centres][:, None] - places, axis=2)
    errors = gaps.min(axis=1)  # for a patch that is left over
    paired = optimize.linear_sum_assignment(gaps)
    errors[paired[0]] = gaps[paired]
    right = 100 * len({*truth} & {*parcels[:count]}) / count
    return {"right": right, "mm": errors.mean(), "seconds": seconds, "truth": truth, **more}


class Log:
    """The attempts so far, by their jobs."""

    def __init__(self, file, workers):
        self._file, self._workers = file, workers
        lines = file.read_text().splitlines() if file and file.exists() else []
        self._done = dict(map(json.loads, lines))

    def __call__(self, jobs):
        new = [job for job in jobs if json.dumps(job) not in self._done]
        pool = get_reusable_executor(self._workers, env={"OMP_NUM_THREADS": "1"}, timeout=600)
        for job, found in zip(new, pool.map(attempt, new), strict=True):
            self._done[json.dumps(job)] = found
            if self._file:
                with self._file.open("a") as stream:
                    print(json.dumps([json.dumps(job), found]), file=stream)
        return [self._done[json.dumps(job)] for job in jobs]


def tested(log, method, setting, row, trials):
    return log([(method, setting, row, TESTING, n) for n in range(trials)])


def tuned(log, method, noise):
    """The setting that names the most parcels. A mm of error counts as one point less."""
    rows = [i for i, row in enumerate(ROWS) if row.noise == noise and not row.twist]
    trials = list(itertools.product(rows, [TUNING], range(TUNING_TRIALS.get(method, 20))))
    best, most = {}, -np.inf
    for setting in meg_peers.SETTINGS.get(method, []):
        reach = 100 * len(trials)  # Its points, if the other trials are perfect.
        for first in range(0, len(trials), 4):
            found = log([(method, setting, *trial) for trial in trials[first : first + 4]])
            reach -= sum(100 - one["right"] + one["mm"] for one in found)
            if reach <= most:  # It cannot win, and poor settings can take minutes a trial.
                break
        else:
            best, most = setting, reach
    return best


def accuracy(found, key, sign):
    """Means with their standard errors, and how far the best peer is ahead in paired ones."""
    rows, digits = [], int(key == "mm")
    for index, row in enumerate(ROWS):
        values = {m: np.array([one[key] for one in own[index]]) for m, own in found.items()}
        cells = [f"{v.mean():.{digits}f} ± {stats.sem(v):.{digits}f}" for v in values.values()]
        peers = [v for method, v in values.items() if method != OURS]
        if OURS in values and peers:
            lead = sign * (values[OURS] - max(peers, key=lambda v: sign * v.mean()))
            cells.append(f"{lead.mean():+.{digits}f} ± {stats.sem(lead):.{digits}f}")
        rows.append([row.patches, ", ".join(filter(None, row[1:])), *cells])
    return markdown_table(["Patches", "Noise", *found, "Our lead"][: len(rows[0])], rows)


def calibration(trials):
    pairs = [(p, name in t["truth"]) for t in trials for name, p in t["probability"].items()]
    p, right = np.array(pairs).T
    rows = []
    for low, high in itertools.pairwise([0.1, 0.3, 0.5, 0.7, 0.9, 1.0]):
        if (inside := (p > low) & (p <= high)).any():
            share = f"{100 * right[inside].mean():.0f} %"
            rows.append([f"{low} to {high}", inside.sum(), f"{p[inside].mean():.2f}", share])
    return markdown_table(["Probability", "Parcels", "Mean probability", "Held a patch"], rows)


def honesty(trials):
    """Of the sources above 0.9: how often a true centre lies within the radius."""
    inside = [
        np.linalg.norm(np.subtract(t["centres"], place), axis=1).min() <= radius
        for t in trials
        for probability, radius, *place in t["sources"]
        if probability > 0.9
    ]
    return (
        f"{np.mean([t['converged'] for t in trials]):.1%} of {len(trials)} runs converge. The most "
        f"probable count is right in {np.mean([t['count'] == len(t['truth']) for t in trials]):.0%}"
        f". Of {len(inside)} sure sources, {np.mean(inside):.0%} have a centre within their radius."
    )


def speed(log, settings, found):
    """Times on the first trials of each row. SESAME's set-up is left out, and ours not."""
    jobs = [
        (method, setting, i, TESTING, n)
        for i, row in enumerate(ROWS)
        for n in range(TIMED_TRIALS)
        for method, setting in (
            ("SESAME", settings[row.noise] | {"hastened": False}),
            (OURS, {"workers": 1}),
        )
    ]
    shipped, own = log(jobs)[::2], log(jobs)[1::2]
    quick = [t for row in found["SESAME"] for t in row[:TIMED_TRIALS]]
    same = sum(np.isclose(a["mm"], b["mm"]) for a, b in zip(shipped, quick, strict=True))
    brief = [tested(log, OURS, BRIEF, i, len(own)) for i, own in enumerate(found[OURS])]
    theirs, one, short = (
        np.array([t["seconds"] for t in trials])
        for trials in (shipped, own, [t for row in brief for t in row[:TIMED_TRIALS]])
    )
    both = np.array([timed(attempt, (OURS, {"workers": 2}, *job[2:]))[0] for job in jobs[1::2]])
    rows = []
    for name, seconds, trials in [
        ("SESAME", theirs, found["SESAME"]),
        ("Until converged, on two cores", both, found[OURS]),
        ("Until converged, on one core", one, found[OURS]),
        (f"{BRIEF['draws']} draws a chain, on one core", short, brief),
    ]:
        errors = [np.mean([t[key] for row in trials for t in row]) for key in ("right", "mm")]
        ratios = theirs.mean() / seconds.mean(), np.median(theirs / seconds)
        rows.append([name, seconds.mean(), *ratios, *errors])
    pair = {OURS: brief, "SESAME": found["SESAME"]}
    return "\n\n".join(
        [
            markdown_table(["Run", "Seconds", "Ratio", "Median ratio", "Parcels, %", "mm"], rows),
            f"Hastened, SESAME gives the same places in {same} of {len(own)}. The brief runs:",
            accuracy(pair, "right", 1),
            accuracy(pair, "mm", -1),
        ]
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="*", metavar="METHOD", help=", ".join(METHODS))
    parser.add_argument("--trials", type=int, default=50, help="for each row")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--log", type=Path, help="a file of trials, to add to")
    arguments = parser.parse_args()
    if files() is None:
        raise SystemExit("This benchmark needs the real measurements: set SPLITMC_DATA.")
    log, found, chosen = Log(arguments.log, arguments.workers), {}, {}
    for method in arguments.methods or METHODS:
        chosen[method] = settings = {noise: tuned(log, method, noise) for noise in NOISES}
        print(method, settings, flush=True)
        found[method] = [
            tested(log, method, settings[row.noise], i, arguments.trials)
            for i, row in enumerate(ROWS)
        ]
    print(machine_line(), accuracy(found, "right", 1), accuracy(found, "mm", -1), sep="\n\n")
    if OURS in found:
        trials = [one for row in found[OURS] for one in row]
        print(f"\n{calibration(trials)}\n\n{honesty(trials)}", flush=True)
    if {OURS, "SESAME"} <= found.keys():
        print("\n" + speed(log, chosen["SESAME"], found))


if __name__ == "__main__":
    main()

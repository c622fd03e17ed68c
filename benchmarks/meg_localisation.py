"""How often the right parcels are named on the real lead field, beside MNE's methods.

    python benchmarks/meg_localisation.py [--minutes 14] [--log trials.jsonl]

Each trial puts the paper's five-dipole patch into 1, 2 or 3 random parcels, and adds noise with the
recording's covariance. Every method then names as many parcels as there are patches. Trials go
round the cases until the processor time is up, and a log lets a later call add to them.
"""

import argparse
import itertools
import json
import time
from pathlib import Path

import mne
import numpy as np
from common import machine_line, markdown_table
from meg_cases import PAPERS_NOISE, files, mne_model, patches, template
from scipy.spatial import KDTree

from splitmc.problems.dictionary import Dictionary
from splitmc.problems.group_sparse import GroupSparseProblem
from splitmc.samplers.sparse.collapsed import Collapsed
from splitmc.views.groups.activity import SHARE_OF_POWER

NOISES = {"paper's": None, "SNR 3": 3.0, "SNR 1": 1.0}
CASES = [(count, noise) for count in (1, 2, 3) for noise in NOISES]
# Every other trial is the paper's own test, without the two slowest methods.
ROUND = [turn for case in CASES for turn in ((*case, True), (*CASES[0], False))]
METHODS = ["splitmc", "sLORETA", "dSPM", "mixed_norm", "gamma_map"]
WARMUP, DRAWS = 30, 70
PEAK_RADIUS = 0.015


class Bench:
    def __init__(self):
        free, self.forward, self.info, self.cov = mne_model()
        self.gain = self.forward["sol"]["data"].astype(float)
        self.whiten, _, self.color = mne.cov.compute_whitener(
            self.cov, self.info, pca=True, return_colorer=True
        )
        self.whiten_in_place = mne.cov.compute_whitener(self.cov, self.info)[0]
        self.parcel_of = template().dictionary.group_of
        self.dictionary = Dictionary(self.whiten @ self.gain, self.parcel_of)
        self.norms = np.linalg.norm(self.dictionary.matrix, axis=0)
        self.inverse = mne.minimum_norm.make_inverse_operator(self.info, free, self.cov, fixed=True)
        self.tree, self.prepared = KDTree(self.forward["source_rr"]), {}

    def trial(self, number):
        rng = np.random.default_rng(number)
        count, noise, whole = ROUND[number % len(ROUND)]
        truth = rng.choice(len(self.dictionary.labels), count, replace=False)
        clean, rank = patches(self.gain, truth, rng), len(self.whiten)
        if NOISES[noise] is None:
            clean /= PAPERS_NOISE * np.abs(self.whiten_in_place @ clean).max()
        else:
            clean *= NOISES[noise] * np.sqrt(rank) / np.linalg.norm(self.whiten @ clean)
        data = clean + self.color @ rng.standard_normal(rank)
        ranking, probability = self.posterior(self.whiten @ data, rng)
        named = {"splitmc": ranking} | self.peers(data, NOISES[noise] or 50.0, whole)
        return {
            "case": [count, noise],
            "truth": truth.tolist(),
            "named": {method: [int(p) for p in found[:count]] for method, found in named.items()},
            "probability": {int(p): probability[p] for p in np.flatnonzero(probability)},
        }

    def posterior(self, b, rng):
        """Parcels by their probability, and then by their power, from one short chain."""
        problem = GroupSparseProblem._from_whitened(self.dictionary, b)
        kernel = Collapsed(problem, deadline=0)  # The point estimates are not needed.
        state, power = kernel.init(rng, None), []
        for step in range(WARMUP + DRAWS):
            state = kernel.step(state, rng, step / WARMUP if step < WARMUP else None)[0]
            power.append(np.exp(state["u"]) * problem.group_power)
        power = np.array(power[WARMUP:])
        level = np.maximum(SHARE_OF_POWER * power.sum(axis=1), problem.noise_power_spread)
        probability = np.mean(power > level[:, None], axis=0)
        return np.lexsort((-power.mean(axis=0), -probability)), probability

    def peers(self, data, snr, whole):
        evoked, named = mne.EvokedArray(data[:, None], self.info), {}
        for method in ("sLORETA", "dSPM"):
            if (method, snr) not in self.prepared:
                self.prepared[method, snr] = mne.minimum_norm.prepare_inverse_operator(
                    self.inverse, 1, snr**-2, method
                )
            estimate = mne.minimum_norm.apply_inverse(
                evoked, self.prepared[method, snr], snr**-2, method, prepared=True
            )
            named[method] = self.by_peaks(np.abs(estimate.data[:, 0]))
        if not whole:
            return named
        model, sparse = (evoked, self.forward, self.cov), mne.inverse_sparse
        named["mixed_norm"] = self.by_power(sparse.mixed_norm(*model, 30.0, loose=0, depth=1))
        # Its alpha is the noise variance, which is 1 after whitening.
        named["gamma_map"] = self.by_power(
            sparse.gamma_map(*model, 1.0, loose=0, depth=1, maxit=100)
        )
        return named

    def by_peaks(self, size):
        """The parcels of the highest local maxima."""
        found = []
        for source in np.argsort(-size)[:3000]:
            near = self.tree.query_ball_point(self.tree.data[source], PEAK_RADIUS)
            if size[source] >= size[near].max() and self.parcel_of[source] not in found:
                found.append(self.parcel_of[source])
                if len(found) == 3:
                    break
        return found

    def by_power(self, estimate):
        """The parcels whose dipoles give the most field."""
        spaces = zip(self.forward["src"], estimate.vertices, strict=True)
        active = np.concatenate([np.isin(space["vertno"], vertices) for space, vertices in spaces])
        size = np.abs(estimate.data[:, 0]) * self.norms[active]
        sums = np.bincount(self.parcel_of[active], size)
        return np.argsort(-sums)[: np.count_nonzero(sums)]


def tables(trials):
    rows = []
    for case, methods in [(CASES[0], METHODS[:3]), *((case, METHODS) for case in CASES)]:
        if chosen := [t for t in trials if t["case"] == [*case] and methods[-1] in t["named"]]:
            hits = [sum(len({*t["truth"]} & {*t["named"][m]}) for t in chosen) for m in methods]
            shares = [f"{100 * hit / (case[0] * len(chosen)):.0f} %" for hit in hits]
            rows.append([*case, len(chosen), *shares, *[None] * (len(METHODS) - len(methods))])
    yield markdown_table(["Patches", "Noise", "Trials", *METHODS], rows)
    pairs = [(p, int(k) in t["truth"]) for t in trials for k, p in t["probability"].items()]
    p, right = np.array(pairs).T
    rows = []
    for low, high in itertools.pairwise([0.1, 0.3, 0.5, 0.7, 0.9, 1.0]):
        if (inside := (p > low) & (p <= high)).any():
            share = f"{100 * right[inside].mean():.0f} %"
            rows.append([f"{low} to {high}", inside.sum(), f"{p[inside].mean():.2f}", share])
    yield markdown_table(["Probability", "Parcels", "Mean probability", "Held a patch"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=14, help="of processor time")
    parser.add_argument("--log", type=Path, help="a file of trials, to add to")
    arguments = parser.parse_args()
    if files() is None:
        raise SystemExit("This benchmark needs the real measurements: set SPLITMC_DATA.")
    log, bench = arguments.log, None
    trials = list(map(json.loads, log.read_text().splitlines())) if log and log.exists() else []
    while time.process_time() < 60 * arguments.minutes:
        bench = bench or Bench()
        trials.append(bench.trial(len(trials)))
        if log:
            with log.open("a") as stream:
                print(json.dumps(trials[-1]), file=stream)
    print(machine_line(), *tables(trials), sep="\n\n")


if __name__ == "__main__":
    main()

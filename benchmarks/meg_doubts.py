"""The doubtful sources of the real recording: before the stimulus, and the extra ones in windows.

A source's gain is the fall of the whitened squares when a free dipole at its place joins those of
the likelier sources, by least squares. So it owes nothing to the prior of patches.
"""

import tempfile
from itertools import product
from pathlib import Path

import mne
import numpy as np
from common import judged, markdown_table
from meg_cases import files, mne_model, study

import splitmc as sm

CONDITIONS = ("right visual", "right auditory")
WINDOW, EARLIER = (0.06, 0.12), ((-0.19, -0.13), (-0.13, -0.07), (-0.07, -0.01))


def sources(condition, **moment):
    problem = study().problem(condition, prior="patches", **moment)
    run = judged(problem, rng=1, workers=1, until_ess=400)[1]
    with tempfile.TemporaryDirectory() as folder:
        found = np.load(sm.export(run, Path(folder, "run.npz"))[0])
        return found["found_probability"], found["found_place"]


def gains(condition, places, window):
    """For each place in turn: its gain, and the time at which that is largest."""
    forward, _, info, cov = mne_model()
    each = mne.read_evokeds(files()["evoked"], baseline=(None, 0))
    evoked = next(e for e in each if e.comment.lower() == condition).pick(info.ch_names)
    whitener = mne.cov.compute_whitener(cov, info, pca=True)[0]
    data = np.sqrt(evoked.nave) * whitener @ evoked.crop(*window).data
    nearest = np.linalg.norm(forward["source_rr"] - places[:, None], axis=2).argmin(axis=1)
    fields = forward["sol"]["data"].reshape(len(info.ch_names), -1, 3)[:, nearest]
    axes = np.linalg.qr(whitener @ fields.reshape(len(fields), -1))[0]
    squares = ((axes.T @ data) ** 2).reshape(len(places), 3, -1).sum(axis=1)
    return squares.mean(axis=1), evoked.times[squares.argmax(axis=1)]


def windows():
    rows = []
    for condition in CONDITIONS:
        probability, places = sources(condition, window=WINDOW)
        places = places[probability > 0.2]
        before = np.max([gains(condition, places, window)[0] for window in EARLIER], axis=0)
        sizes, times = gains(condition, places, WINDOW)
        for k, place in enumerate(np.rint(1000 * places)):
            rows.append([condition, probability[k], place, sizes[k], times[k], before[k]])
    header = ["Condition", "Probability", "Place, mm", "Gain a sample", "At, s", "Before"]
    return markdown_table(header, rows)


def before_the_stimulus():
    """The likeliest source of each sample that has one above 0.1."""
    rows, times = [], np.arange(-0.19, 0, 0.02)
    for condition, time in product(CONDITIONS, times):
        probability, places = sources(condition, time=time)
        if probability.max(initial=0) > 0.1:
            size = gains(condition, places[:1], (time, time))[0][0]
            rows.append([condition, time, probability[0], np.rint(1000 * places[0]), size])
    header = [f"Of {len(times)} samples each", "Time, s", "Probability", "Place, mm", "Gain"]
    return markdown_table(header, rows)


if __name__ == "__main__":
    print(windows(), before_the_stimulus(), sep="\n\n")

"""Simulation-based calibration of the sampler of objects (Talts and others, 2018).

`python benchmarks/objects_calibration.py [TRIALS]`. Each trial draws a scene from the prior and 16
data from it, samples with the usual set-up, and ranks figures of the truth among those of 19 draws.
The posterior mean less the truth averages 0 too, which is the sharper test of a bias.
"""

import sys
from pathlib import Path

import numpy as np
from loky import get_reusable_executor
from scipy import stats

from splitmc.problems.objects.scenes import scene_of
from splitmc.samplers.objects.kernel import Jumps

NOISE, WARMUP, DRAWS, THIN = 0.05, 50, 19, 8
NAMES = [
    "count",
    "kinds",
    "level",
    "kind×x",
    "x",
    "y",
    "strength",
    "contrast",
    "low-modes",
    "high-modes",
    "contrast²",
    "misfit",
]


def trial(number):
    sys.path.append(str(Path(__file__).parents[1] / "tests"))
    from plates import Plate, features

    plate, rng = Plate(20, 4, count=1.5), np.random.default_rng([1, number])
    blank = plate.problem(np.zeros(16), NOISE)
    scenes, predict = blank.scenes, blank.response.values
    truth = scenes.draw(rng)
    data = predict(scenes.cast(truth)) + rng.normal(0, NOISE, 16)

    def figures(scene):
        misfit = np.sum((predict(scenes.cast(scene)) - data) ** 2)
        return np.append(features(scene), misfit)

    kernel, draws = Jumps(plate.problem(data, NOISE)), []
    state = kernel.init(rng, None)
    for done in range(-WARMUP, DRAWS * THIN):
        state = kernel.step(state, rng, 1 + done / WARMUP if done < 0 else None)[0]
        if done >= 0:
            draws.append(figures(scene_of(state["x"])))
    errors = np.array(draws) - figures(truth)
    below, tied = (test(errors[::THIN], 0).sum(axis=0) for test in (np.less, np.equal))
    return (below + rng.random(len(NAMES)) * (tied + 1)) / (DRAWS + 1), errors.mean(axis=0)


if __name__ == "__main__":
    trials = int(sys.argv[1]) if len(sys.argv) > 1 else 600
    pool = get_reusable_executor(2, env={"OMP_NUM_THREADS": "1"})
    ranks, errors = np.transpose(list(pool.map(trial, range(trials))), (1, 2, 0))
    print("| Figure | p of uniform ranks | 90 % intervals cover | Bias, in standard errors |")
    print("| --- | --- | --- | --- |")
    for name, own, error in zip(NAMES, ranks, errors, strict=True):
        p, covered = stats.kstest(own, "uniform").pvalue, np.mean(np.abs(own - 0.5) < 0.45)
        print(f"| {name} | {p:.2f} | {covered:.1%} | {error.mean() / stats.sem(error):+.1f} |")

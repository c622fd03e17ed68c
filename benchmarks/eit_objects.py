"""`--prior objects` beside `--prior inclusions`: convergence, score and calibration.

`python benchmarks/eit_objects.py FOLDER [real|kit4|simulated|water ...]` keeps each run's page and
export in FOLDER, and does not repeat a run whose export is there.
"""

import argparse
import json
import subprocess
import warnings
from pathlib import Path

import numpy as np
import scipy.io
from common import SPLITMC, data_folder, machine_line, markdown_table, timed
from eit_tanks import cases
from eit_targets import PIXELS, RADIUS, Simulator, dropped_at, score

import splitmc as sm
from splitmc.models import eit

INSIDE = (np.hypot(*PIXELS.T) < RADIUS).reshape(256, 256)
LIMITS = {"objects": 180, "inclusions": 60}
"""In seconds. A run that converges stops sooner."""

BINS = ((0.1, 0.3), (0.4, 0.6), (0.7, 0.9), (0.9, 0.99), (0.99, 1))


def targets(part, folder):
    """Each case's name, its command, and its truth or None."""
    if part == "kit4":
        yield from ((name, words, None) for name, words in cases().items() if "datamat" in name)
        return
    data = data_folder() / "ktc2023"
    reference = eit.read_recordings(data / "ref.mat")[0]

    def saved(name, voltages, level):
        """As in the challenge, the reference stays whole."""
        dropped = np.array(dropped_at(level), int) - 1
        lost = reference.measurements[dropped].any(axis=0)[:, None]
        lost = lost | reference.currents[dropped].any(axis=0)
        values = np.where(lost, np.nan, voltages).T.reshape(-1, 1)
        variables = {"Inj": 1e3 * reference.currents, "Mpat": reference.measurements, "Uel": values}
        scipy.io.savemat(file := folder / f"{name}-level{level}.mat", variables)
        return file.stem, ["eit", file, "--reference", data / "ref.mat"]

    if part == "water":
        noise = 1e-3 * np.random.default_rng(0).standard_normal(reference.voltages.shape)
        yield *saved("water", reference.voltages + noise, 1), None
    elif part == "real":
        for level, k in ((level, k) for level in (1, 4, 7) for k in (1, 2, 3, 4)):
            voltages = eit.read_recordings(data / f"data{k}.mat")[0].voltages
            truth = scipy.io.loadmat(data / f"true{k}.mat")["truth"]
            yield *saved(f"data{k}", voltages, level), truth
    else:
        simulator = Simulator(reference)
        for k in range(21):
            frame, truth = simulator.target(1000 + k)
            yield *saved(f"simulated{k}", frame.voltages, 1 + k // 3), truth


def run(words, prior, stem):
    """The verdict with the whole command's seconds, and the export."""
    out, export, record = (Path(f"{stem}-{prior}.{end}") for end in ("nc", "npz", "json"))
    if not export.exists():
        flags = ["--prior", prior, "--max-time", LIMITS[prior], "--seed", 1, "--out", out]
        command = [SPLITMC, *map(str, words + flags), "--force", "--quiet"]
        seconds = timed(subprocess.check_output, command)[0]
        record.write_text(json.dumps(sm.diagnose(out).as_dict() | {"seconds": seconds}))
        with warnings.catch_warnings(action="ignore", category=sm.ConvergenceWarning):
            sm.export(out, export)
        out.unlink()
    return json.loads(record.read_text()), np.load(export)


def reliability(results):
    """Over the pixels in the tank, and the two kinds of object."""
    p = np.array(
        [[found[k][INSIDE] for k in ("p_resistive", "p_conductive")] for found, _ in results]
    )
    true = np.array([[truth[INSIDE] == kind for kind in (1, 2)] for _, truth in results])
    right = [f"{true[(p >= low) & (p <= high)].mean():.1%}" for low, high in BINS]
    mean = np.mean([score(found["segmentation"], truth) for found, truth in results])
    return [mean, np.mean((p - true) ** 2), *right, f"{np.mean(p[true] >= 0.99):.0%}"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="*", default=["real", "kit4", "simulated", "water"])
    parser.add_argument("--priors", nargs="+", default=list(LIMITS), choices=list(LIMITS))
    arguments = parser.parse_args()
    if data_folder() is None:
        parser.error("set SPLITMC_DATA to the folder of the real measurements")
    arguments.folder.mkdir(parents=True, exist_ok=True)
    print(machine_line(), "\n")
    for part in arguments.parts:
        results, quick = {}, 0
        for name, words, truth in targets(part, arguments.folder):
            for prior in ["objects"] if truth is None else arguments.priors:
                verdict, found = run(words, prior, arguments.folder / name)
                line = f"{name}, {prior}: {verdict['seconds']:.0f} s, "
                line += f"{'' if verdict['converged'] else 'NOT '}converged"
                if prior == "objects":
                    quick += verdict["converged"] and verdict["seconds"] <= 60
                    line += f", counts {found['object_count_probability'].round(2)}"
                if truth is not None:
                    results.setdefault(prior, []).append((found, truth))
                    line += f", score {score(found['segmentation'], truth):.3f}"
                print(line, flush=True)
        print(f"{part}: {quick} runs of objects converged within 60 s.\n")
        if results:
            head = ["Prior", "Score", "Brier", *(f"{a} to {b}" for a, b in BINS), "Given 0.99"]
            print(markdown_table(head, [[k, *reliability(v)] for k, v in results.items()]))


if __name__ == "__main__":
    main()

"""The KTC2023 score of `--prior inclusions --max-time 60`, beside the smooth prior's.

`python benchmarks/eit_inclusions.py FOLDER [real|simulated|water ...]` keeps each export in FOLDER,
and does not repeat a run whose export is there. The smooth prior is sampled by `laplace`.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import scipy.io
from common import data_folder, machine_line, markdown_table, run_measured
from eit_tanks import SPLITMC
from eit_targets import PIXELS, RADIUS, Simulator, dropped_at, score

import splitmc as sm
from splitmc.models import eit

INSIDE = (np.hypot(*PIXELS.T) < RADIUS).reshape(256, 256)
LEVELS = range(1, 8)


class Cases:
    """Runs of frames against the real reference."""

    def __init__(self, folder):
        self.folder, self.data = folder, data_folder() / "ktc2023"
        self.reference = eit.read_recordings(self.data / "ref.mat")[0]

    def real(self, level):
        for k in (1, 2, 3, 4):
            frame = eit.read_recordings(self.data / f"data{k}.mat")[0]
            truth = scipy.io.loadmat(self.data / f"true{k}.mat")["truth"]
            yield self.images(f"data{k}-level{level}", frame.voltages, level), truth

    def simulated(self):
        simulator = Simulator(self.reference)
        for level in LEVELS:
            frame, truth = simulator.target(100 + level)
            yield self.images(f"simulated-level{level}", frame.voltages, level), truth

    def water(self):
        noise = 1e-3 * np.random.default_rng(0).standard_normal(self.reference.voltages.shape)
        return self.images("water", self.reference.voltages + noise, 1)

    def images(self, name, voltages, level):
        """The exports under both priors. As in the challenge, the reference stays whole."""
        reference, dropped = self.reference, np.array(dropped_at(level), int) - 1
        lost = reference.measurements[dropped].any(axis=0)[:, None]
        lost = lost | reference.currents[dropped].any(axis=0)
        file, run = self.folder / f"{name}.mat", self.folder / f"{name}.nc"
        variables = {"Inj": 1e3 * reference.currents, "Mpat": reference.measurements}
        scipy.io.savemat(
            file, variables | {"Uel": np.where(lost, np.nan, voltages).T.reshape(-1, 1)}
        )
        sharp, smooth = (self.folder / f"{name}-{prior}.npz" for prior in ("inclusions", "smooth"))
        if not sharp.exists():
            command = [SPLITMC, "eit", file, "--reference", self.data / "ref.mat", "--seed", "1"]
            command += ["--prior", "inclusions", "--max-time", "60", "--quiet"]
            seconds, _, summary = run_measured([*command, "--out", run, "--force"])
            print(f"{name}: {seconds:.0f} s. {' '.join(summary.splitlines()[:2])}", flush=True)
            sm.export(run, sharp)
            run.unlink()
        if not smooth.exists():
            problem = eit.problem(file, self.data / "ref.mat")
            sm.export(sm.sample(problem, "laplace", rng=1, progress=False, check=False), smooth)
        return np.load(sharp), np.load(smooth)


def scores(results):
    """Each target's score under the two priors, as (2, targets)."""
    return np.array([[score(i["segmentation"], t) for i in images] for images, t in results]).T


def calibration(results):
    """Over the pixels in the tank, and the two kinds of inclusion."""
    for prior, name in enumerate(("inclusions", "smooth")):
        p = np.array(
            [[i[prior][k][INSIDE] for k in ("p_resistive", "p_conductive")] for i, _ in results]
        )
        true = np.array([[truth[INSIDE] == kind for kind in (1, 2)] for _, truth in results])
        print(
            f"{name}: Brier score {np.mean((p - true) ** 2):.4f} (all water: {true.mean():.4f}). "
            f"Right: {true[np.abs(p - 0.9) <= 0.05].mean():.0%} of the pixels given 0.85 to 0.95, "
            f"and {true[p >= 0.9].mean():.0%} of those given 0.9 or more."
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="*", default=["real", "simulated", "water"])
    parser.add_argument("--levels", nargs="+", type=int, default=LEVELS, help="of the real targets")
    arguments = parser.parse_args()
    if data_folder() is None:
        parser.error("set SPLITMC_DATA to the folder of the real measurements")
    arguments.folder.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", sm.ConvergenceWarning)  # Each run's verdict is printed.
    cases = Cases(arguments.folder)
    print(machine_line(), "\n")
    if "real" in arguments.parts:
        levels = [list(cases.real(level)) for level in arguments.levels]
        table = np.array([[*s[0], *s.mean(axis=1)] for s in map(scores, levels)])
        names, table = [*arguments.levels, "all"], np.vstack([table, table.mean(axis=0)])
        header = ["Level", "data1", "data2", "data3", "data4", "Mean", "Smooth prior"]
        print(markdown_table(header, [[n, *row] for n, row in zip(names, table, strict=True)]))
        calibration([result for level in levels for result in level])
    if "simulated" in arguments.parts:
        results = list(cases.simulated())
        print("Simulated, by level:", scores(results).round(3), scores(results).mean(axis=1))
        calibration(results)
    if "water" in arguments.parts:
        images = cases.water()[0]
        largest = max(np.nanmax(images[name]) for name in ("p_resistive", "p_conductive"))
        print(
            f"Water: {np.count_nonzero(images['segmentation'])} pixels of inclusion, p ≤ {largest}"
        )


if __name__ == "__main__":
    main()

"""`splitmc eit` from start to finish: the example and the eight real tanks.

`python benchmarks/eit_tanks.py [FOLDER]` keeps the runs in FOLDER, where their pages can be set
beside the truths and the photos.
"""

import sys
import tempfile

import numpy as np
import scipy.io
from common import SPLITMC, cell, data_folder, judged_command, machine_line, run_measured
from eit_targets import score


def cases():
    """The arguments of each run, by name. The real tanks are there only with their data."""
    found = {"example": ["example", "eit"]}
    if data := data_folder():
        for folder, reference, names in (
            ("ktc2023", "ref", [f"data{k}" for k in (1, 2, 3, 4)]),
            ("kit4", "datamat_1_0", [f"datamat_{k}" for k in ("1_1", "2_3", "4_4", "5_2")]),
        ):
            empty = data / folder / f"{reference}.mat"
            for name in names:
                found[name] = ["eit", empty.with_stem(name), "--reference", empty]
    return found


def picture(name, out):
    """Where the truth is known: the challenge's score, and the mean's correlation with it."""
    if not (data := data_folder()) or name[:-1] != "data":
        return "", ""
    truth = scipy.io.loadmat(data / "ktc2023" / f"true{name[-1]}.mat")["truth"]
    run_measured([SPLITMC, "export", out, f"{out}.npz", "--force"])
    images = np.load(f"{out}.npz")
    inside, signs = images["inside"], np.array([0, -1, 1])[truth]
    correlation = np.corrcoef(np.log(images["mean"][inside]), signs[inside])[0, 1]
    return score(images["segmentation"], truth), correlation


def main(folder):
    print(machine_line(), "\n")
    print("| Tank | Seconds | GB | Converged | R-hat | Bulk ESS | Tail ESS | Score | Correlation |")
    print("| --- " * 9 + "|")
    for name, arguments in cases().items():
        seconds, peak, verdict = judged_command(arguments, f"{folder}/{name}.nc")
        figures = f"{verdict['max_rhat']:.3f}", verdict["min_ess_bulk"], verdict["min_ess_tail"]
        row = name, seconds, peak / 1e9, "yes" if verdict["converged"] else "no", *figures
        row += picture(name, f"{folder}/{name}.nc")
        print("| " + " | ".join(map(cell, row)) + " |", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(sys.argv[1] if len(sys.argv) > 1 else scratch)

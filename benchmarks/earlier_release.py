"""Whole commands against those of an earlier commit, in effective samples per second.

    python benchmarks/earlier_release.py [CASE ...]

The two take turns, under one prior and with compiled loops that are cached. Each runs until its
verdict passes, and today's verdict measures both. It needs the project's history.
"""

import compileall
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import eit_tanks
import meg_speed
import numpy as np
from common import SPLITMC, machine_line, markdown_table, run_measured

import splitmc as sm

COMMIT = "cdcd4c7"
SEEDS = 1, 2, 3
ROOT = Path(__file__).resolve().parents[1]


def cases():
    """The arguments that both take, and those that give today's code the earlier prior."""
    found = {}
    for name, words in eit_tanks.cases().items():
        radius = 0.14 if name.startswith("datamat") else 0.115
        prior = ["--prior-std", 0.7, "--correlation-length", radius / 4]
        found[name] = words, [] if name == "example" else prior
    for name, words in meg_speed.cases().items():
        if name != "MEG example":
            found[name.split()[1]] = words, []
    return found


def measured(source, words, out):
    """(seconds, those up to the last draw, worst bulk ESS, whether it converged)."""
    command = [SPLITMC, *map(str, words), "--out", out, "--force", "--quiet"]
    seconds = run_measured(command, env=os.environ | {"PYTHONPATH": str(source)})[0]
    verdict = sm.diagnose(out)
    return seconds, verdict.seconds, verdict.min_ess_bulk, verdict.converged


def main(names):
    print(machine_line(), "\n")
    rows, warm = [], set()
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", COMMIT, "src"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        sources, out = (Path(folder, "src"), ROOT / "src"), f"{folder}/run.nc"
        for source in sources:
            compileall.compile_dir(source, quiet=1)
        for name in names or cases():
            words, prior = cases()[name]
            sides = list(zip(sources, (words, [*words, *prior]), strict=True))
            if words[0] not in warm:
                warm.add(words[0])
                for source, own in sides:
                    measured(source, [*own, "--chains", 1, "--warmup", 20, "--draws", 20], out)
            runs = []
            for seed in SEEDS:
                runs.append(
                    [measured(source, [*own, "--seed", seed], out) for source, own in sides]
                )
                print(name, seed, runs[-1], file=sys.stderr, flush=True)
            seconds, sampling, ess, converged = np.transpose(runs, (2, 1, 0))
            whole, drawn = (ess.sum(axis=1) / each.sum(axis=1) for each in (seconds, sampling))
            singly = (ess / seconds)[1] / (ess / seconds)[0]
            means = np.column_stack([seconds.mean(axis=1), ess.mean(axis=1)]).ravel().tolist()
            spread = f"{singly.min():.1f} to {singly.max():.1f}"
            ratios = f"{whole[1] / whole[0]:.1f}", spread, f"{drawn[1] / drawn[0]:.1f}"
            rows.append([name, *means, *ratios, "{:.0f} and {:.0f}".format(*converged.sum(axis=1))])
            print(rows[-1], file=sys.stderr, flush=True)
    header = ["Case", "Then, s", "ESS", "Now, s", "ESS", "Ratio of ESS/s", "By seed"]
    header += ["Up to the last draw", "Converged"]
    print(markdown_table(header, rows))


if __name__ == "__main__":
    main(sys.argv[1:])

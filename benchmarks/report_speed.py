"""The time of the verdict and of `splitmc report`, against ArviZ over every unknown.

    python benchmarks/report_speed.py [--draws 1000]

The runs are made by hand, as in the tests: the time depends on their size and not on their values.
"""

import argparse
import shutil
import sys
import tempfile
from pathlib import Path

import arviz
import xarray as xr
from common import machine_line, markdown_table, run_measured, timed

import splitmc as sm

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
import made_runs


def arviz_alone(path):
    """The verdict's four figures for every unknown, and the largest R-hat."""
    posterior = xr.load_dataset(path, group="posterior", engine="h5netcdf")
    arviz.ess(posterior, method="bulk")
    arviz.ess(posterior, method="tail", prob=(0.05, 0.95))
    arviz.ess(posterior, method="mean")
    return float(arviz.rhat(posterior)["x"].max())


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--draws", type=int, default=1000, help="per chain")
    draws = parser.parse_args().draws
    program = shutil.which("splitmc", path=Path(sys.executable).parent) or "splitmc"
    runs = {
        "Plain ArviZ file": lambda: made_runs.foreign(made_runs.chains(2500, draws=draws, rho=0.5)),
        "EIT": lambda: made_runs.tank(rings=21, draws=draws),
        "EIT, fine mesh": lambda: made_runs.tank(rings=58, draws=draws // 4),
    }
    sm.diagnose(made_runs.foreign(made_runs.chains()))  # leaves the imports out of the first time
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name, make in runs.items():
            path = made_runs.saved(make(), Path(folder) / "run.nc")
            judging, verdict = timed(sm.diagnose, path)
            seconds, peak, _ = run_measured([program, "report", str(path)])
            size = f"{verdict.chains} × {verdict.draws:,} × {verdict.unknowns:,}"
            page = path.with_suffix(".html").stat().st_size
            rows.append([name, size, judging, seconds, peak / 1e6, page / 1e6])
            if len(rows) == 1:
                baseline, rhat = timed(arviz_alone, path)
                difference = abs(rhat - verdict.max_rhat)
    head = ["Run", "Values", "Verdict (s)", "`splitmc report` (s)", "Memory (MB)", "Page (MB)"]
    print(markdown_table(head, rows))
    print(
        f"\nArviZ {arviz.__version__} alone takes {baseline:.1f} s for the same figures of the "
        f"first run, {baseline / rows[0][2]:.1f} times the verdict's time. "
        f"Their largest R-hats differ by {difference:.1g}.\n\n{machine_line()}"
    )


if __name__ == "__main__":
    main()

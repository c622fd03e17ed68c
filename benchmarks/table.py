"""`make bench`, or `make bench PARTS="PART ..."`: the tables of docs/benchmarks.md.

With no part named, all run but the studies, which take up to hours each. Every part has a process
of its own. Times are on the wall clock, and a star marks an extrapolated one.
"""

import argparse
import subprocess
import sys
import tempfile
from importlib import import_module
from pathlib import Path

from common import data_folder, machine_line, markdown_table

# A part is a script with its arguments, or a function that yields (case, method, seconds, result).
PARTS = {
    "floor": "linear_speed:against_the_floor",
    "paper": "linear_speed:the_papers_comparisons",
    "matrix-free": "linear_speed:matrix_free",
    "cuqipy": "cuqipy_speed:rows",
    "scaling": "linear_size:scaling",
    "million": "linear_size:million",
    "commands": "linear_size:commands",
    "inner-loops": "inner_loops:rows",
    "mcmc": "papers_chains.py",
    "posteriordb": "posteriordb:rows",
    "nist-map": "nist:searches",
    "nist": "nist:posteriors",
    "borehole-scales": "unknown_scales:borehole",
    "cuqipy-gibbs": "cuqipy_gibbs:rows",
    "tanks": "eit_tanks.py",
    "recordings": "eit_recordings.py",
    "eit-model": "eit_model.py",
    "solid-model": "eit_solid_model.py",
    "meg": "meg_speed.py commands iteration insula",
    "patches": "meg_speed.py patches",
    "doubts": "meg_doubts.py",
    "long-runs": "long_runs.py",
    "report": "report_speed.py",
}
STUDIES = {
    "release": "earlier_release.py",
    "nutpie": "nutpie_speed.py",
    "calibration": "calibration:rows",
    "deblurring": "unknown_scales:deblurring",
    "coverage": "eit_coverage.py",
    "shares": "eit_shares.py",
    "objects": "eit_objects.py FOLDER",
    "objects-calibration": "objects_calibration.py",
    "solid": "eit_solid.py FOLDER",
    "solid-coverage": "eit_coverage.py 16 solid",
    "meg-memory": "meg_speed.py memory",
    "localisation": "meg_localisation.py",
}
REAL = {"posteriordb", "nist-map", "nist", "recordings", "meg", "patches", "doubts", "nutpie"}
REAL |= {"objects", "solid", "meg-memory", "localisation"}


def print_rows(home):
    module, name = home.split(":")
    rows = getattr(import_module(module), name)()
    print(markdown_table(["Case", "Method", "Seconds", "Result"], rows))


def succeeds(home):
    here = Path(__file__).parent
    with tempfile.TemporaryDirectory() as folder:
        script, *words = [folder if word == "FOLDER" else word for word in home.split()]
        command = [here / script, *words] if ".py" in script else [__file__, "--rows", home]
        return subprocess.run([sys.executable, *command]).returncode == 0


def main():
    known = PARTS | STUDIES
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of: {', '.join(known)}")
    parser.add_argument("--rows", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.rows:
        return print_rows(arguments.rows)
    if unknown := set(arguments.parts) - set(known):
        parser.error(f"no such part: {', '.join(sorted(unknown))}. Choose from: {', '.join(known)}")
    print(machine_line())
    failed = []
    for part in arguments.parts or PARTS:
        print(f"\n## {part}\n", flush=True)
        if part in REAL and data_folder() is None:
            print("Not run: set SPLITMC_DATA to the folder of the real measurements.")
        elif not succeeds(known[part]):
            failed.append(part)
    return f"These parts failed: {', '.join(failed)}." if failed else None


if __name__ == "__main__":
    sys.exit(main())

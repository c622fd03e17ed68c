"""The benchmark table: `make bench`, or `python benchmarks/table.py [PART ...]` for some parts.

Times are on the wall clock and include the sampler's set-up. A star marks an extrapolated one.
"""

import argparse
from importlib import import_module

from common import cell, machine_line

# Each part is a function that yields rows of (case, method, seconds, result).
PARTS = {
    "floor": "linear_speed:against_the_floor",
    "paper": "linear_speed:the_papers_comparisons",
    "matrix-free": "linear_speed:matrix_free",
    "inner-loops": "inner_loops:rows",
    "cuqipy": "cuqipy_speed:rows",
    "scaling": "linear_size:scaling",
    "million": "linear_size:million",
    "commands": "linear_size:commands",
    "mcmc": "table:mcmc",
    "posteriordb": "posteriordb:rows",
    "nist-map": "nist:searches",
    "nist": "nist:posteriors",
    "borehole-scales": "unknown_scales:borehole",
    "deblurring": "unknown_scales:deblurring",
    "cuqipy-gibbs": "cuqipy_gibbs:rows",
    "calibration": "calibration:rows",
}


def mcmc():
    from mcmc_speed import rows

    for case, sampler, seconds, ess in rows():
        yield case, sampler, seconds, f"worst ESS {ess:,.0f}: {cell(ess / seconds)} per second"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of: {', '.join(PARTS)}")
    parts = parser.parse_args().parts or list(PARTS)
    if unknown := set(parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    print(machine_line(), "A star marks an extrapolated time.\n")
    print("| Case | Method | Seconds | Result |\n| --- | --- | --- | --- |")
    for part in parts:
        module, name = PARTS[part].split(":")
        for row in getattr(import_module(module), name)():
            print("| " + " | ".join(map(cell, row)) + " |", flush=True)


if __name__ == "__main__":
    main()

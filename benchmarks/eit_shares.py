"""How often the 90 % intervals of a breath's shares hold the truth, in simulated chests.

`python benchmarks/eit_shares.py [CHESTS [FIRST_SEED]]`. Each chest has its own shape, organs, belt
and gains, and its wall and electrodes move. The set-up states the built-in outline, or a disc.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from loky import get_reusable_executor

import splitmc as sm
from splitmc.models import eit

DOMAINS = {"built-in chest": {"outline": "chest"}, "disc": {"radius": 0.14, "subject": "body"}}
NAMES = ("right, left", "front, back", "centre, right to left", "centre, front to back")


def trial(seed, domain):
    """(truth, 5 %, 50 % and 95 %), each for the four independent figures."""
    sys.path.append(str(Path(__file__).parents[1] / "tests"))
    import chests
    from tanks import write_setup

    chest = chests.breathing(seed)
    with tempfile.TemporaryDirectory() as folder:
        setup = write_setup(Path(folder), domain=domain, **chests.SETUP)
        problem = eit.series(chest.frames, setup=setup)
    found = sm.sample(problem, rng=seed, workers=1, check=False, progress=False).posterior
    draws = np.hstack([found["share"].values[0, :, ::2], found["centre_of_ventilation"].values[0]])
    return [[*chest.share[::2], *chest.centre], *np.quantile(draws, [0.05, 0.5, 0.95], axis=0)]


def main(count=200, first=1000):
    print("| Set-up | Figure | Covered | Mean error | RMS error | Width |\n" + "| --- " * 6 + "|")
    for name, domain in DOMAINS.items():
        pool = get_reusable_executor(2, env={"OMP_NUM_THREADS": "1"})
        trials = pool.map(trial, range(first, first + count), [domain] * count)
        truth, low, median, high = np.moveaxis(np.array(list(trials)), 0, -1)
        for k, figure in enumerate(NAMES):
            covered, error = (
                np.mean((low[k] < truth[k]) & (truth[k] < high[k])),
                median[k] - truth[k],
            )
            sizes = error.mean(), np.sqrt(np.mean(error**2)), np.mean(high[k] - low[k])
            print(
                f"| {name} | {figure} | {covered:.1%} | "
                + " | ".join(f"{s:.3f}" for s in sizes)
                + " |"
            )
    print(f"\nOver {count} chests, a coverage has a standard error of {(0.09 / count) ** 0.5:.1%}.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

"""Whole commands in three dimensions: the pail's balls, a chest, and two spheres in a box.

`python benchmarks/eit_solid.py FOLDER [PART ...]` keeps the runs in FOLDER.
"""

import sys
from pathlib import Path

import numpy as np
from common import data_folder, machine_line, markdown_table
from eit_recordings import export, run
from scipy import ndimage

import splitmc as sm

PAIL = """[domain]\nradius = 0.15\nheight = {}\n[electrodes]\ncount = 16\nwidth = 0.01\nz = {}
[measurement]\nprotocol = "eidors"\namplitude = 0.0032\n"""
BALLS = {
    "two_rings": [
        [(0, 0, 15)],
        [(0, 7, 10), (0, 7, 20)],
        [(7, 0, 10), (0, 7, 10)],
        [(7, 0, 10), (0, 7, 20)],
    ],
    "one_ring": [[(0, 0, 13)], [(0, 7, 13)], [(0, 7, 13), (7, 0, 13)]],
}
CHEST = """[domain]\noutline = "chest"\nheight = 0.3
[electrodes]\ncount = 16\nwidth = 0.02\nz = [0.175, 0.125]\n"""
BOX = """[domain]\nbox = [[0, 0.17], [0, 0.255], [0, 0.17]]
[electrodes]\npositions = "plates.txt"\nshape = "square"\nwidth = 0.08
[measurement]\ncurrents = "currents.txt"\nvoltages = "electrodes"\n"""
SPHERES = [(12.75, 4.25, 4.25), (4.25, 21.25, 12.75)]


def peaks(change, arrays):
    """The places in cm and the heights of all local maxima, highest first."""
    change = np.nan_to_num(change, nan=-np.inf)
    tops = np.argwhere((change == ndimage.maximum_filter(change, 5)) & (change > 0))
    tops = tops[np.argsort(-change[tuple(tops.T)])]
    places = np.column_stack([arrays[axis][tops[:, 2 - k]] for k, axis in enumerate("xyz")])
    return 100 * places, change[tuple(tops.T)]


def matched(change, arrays, truths):
    """Each truth's peak is the highest of those that are nearer to it than to the other truths.

    Yields its place, its height over the highest, and the largest change that lies over 8 cm from
    all of them, over that height.
    """
    places, heights = peaks(change, arrays)
    owners = np.linalg.norm(places[:, None] - truths, axis=2).argmin(axis=1)
    picks = [np.argmax(owners == k) for k in range(len(truths))]
    grid = 100 * np.stack(np.meshgrid(*(arrays[axis] for axis in "zyx"), indexing="ij")[::-1], -1)
    far = np.linalg.norm(grid[..., None, :] - places[picks], axis=-1).min(axis=-1) > 8
    other = max(np.nanmax(change[far]), -np.nanmin(change))
    for k in picks:
        yield places[k], heights[k] / heights[0], other / heights[k]


def text(point):
    return "(" + ", ".join(f"{round(value, 1) + 0:g}" for value in point) + ")"


def height_range(result, place):
    """Over the draws: the 90 % range of the height of the least conductivity above a place."""
    index, bounds = (result.constant_data[name].values for name in ("voxel_index", "voxel_bounds"))
    steps = np.ptp(bounds, axis=1) / index.shape[::-1]
    x, y, _ = ((place / 100 - bounds[:, 0]) / steps).astype(int)
    column = result.posterior["conductivity"].values[0][:, index[:, y, x]]
    return np.quantile(100 * (column.argmin(axis=1) + 0.5) * steps[2], [0.05, 0.95])


def pail(folder):
    rows = []
    for rings, setup in zip(BALLS, [(0.3, [0.2, 0.1]), (0.26, 0.13)], strict=True):
        file = data_folder() / "pail" / f"{rings}.mat"
        for k, balls in enumerate(BALLS[rings], start=1):
            name, files = f"{rings}-{k}", [f"{file}:vvAvg{k}", "--reference", f"{file}:vvRef"]
            seconds, peak, _ = run(folder, name, PAIL.format(*setup), *files)
            arrays, result = export(folder, name), sm.load(folder / f"{name}.nc")
            found = matched(np.log(arrays["background"] / arrays["mean"]), arrays, balls)
            for ball, (place, *shares) in zip(balls, found, strict=True):
                heights = "{:.0f} to {:.0f}".format(*height_range(result, place))
                gaps = np.abs(place - ball).max(), np.hypot(*place[:2]) - np.hypot(*ball[:2])
                cells = [f"{gap:.1f}" for gap in gaps] + [heights] + [f"{s:.2f}" for s in shares]
                rows.append([name, text(ball), text(place), *cells, seconds, peak / 1e9])
    header = ["Run", "Ball", "Found", "Worst axis", "Radius", "Heights", "Peak", "Other"]
    return markdown_table([*header, "Seconds", "GB"], rows)


def chest(folder):
    file = data_folder() / "chest" / "adult_two_rings.get"
    seconds, peak, _ = run(folder, "chest", CHEST, file, "--series")
    arrays = export(folder, "chest")
    places, heights = peaks(-arrays["tidal_mean"], arrays)
    found = [f"{np.expm1(-h):.0%} at {text(p)}" for p, h in zip(places, heights, strict=True)]
    return f"The chest, in {seconds:.0f} s and {peak / 1e9:.1f} GB: {'; '.join(found[:3])}."


def simulate_box(folder):
    """By finite volumes, with the water's own patterns, and noise of 0.01 % of the largest."""
    sys.path.append(str(Path(__file__).parents[1] / "tests"))
    from solids import SimulatedBox

    sides, rng = np.array([0.17, 0.255, 0.17]), np.random.default_rng(0)
    halves = np.indices((5, 7, 5)).reshape(3, -1).T
    ends = ((halves == 0) | (halves == [4, 6, 4])).sum(axis=1)
    plates = np.minimum(0.0425 * halves[(ends == 1) & ((halves % 2).sum(axis=1) == 2)], sides)
    box = SimulatedBox(sides, plates, 0.08, 0.17 / 28, 0.024, 0.1)
    water = box.transfer()
    currents = 1e-4 * np.linalg.eigh(water)[1][:, 1:]
    spheres = box.transfer([(np.divide(centre, 100), 0.026, 12.0) for centre in SPHERES])
    for name, transfer in {"water": water, "spheres": spheres}.items():
        exact = transfer @ currents
        np.savetxt(folder / f"{name}.txt", rng.normal(exact, 1e-4 * np.abs(exact).max()))
    np.savetxt(folder / "plates.txt", plates)
    np.savetxt(folder / "currents.txt", currents)


def box(folder):
    simulate_box(folder)
    rows, files = [], [folder / "spheres.txt", "--reference", folder / "water.txt"]
    for name, flags in {"limited": ["--max-time", 280], "whole": []}.items():
        seconds, peak, _ = run(folder, name, BOX, *files, *flags)
        arrays, verdict = export(folder, name), sm.diagnose(folder / f"{name}.nc")
        found = list(matched(np.log(arrays["mean"] / arrays["background"]), arrays, SPHERES))
        gaps = [np.linalg.norm(one[0] - c) for one, c in zip(found, SPHERES, strict=True)]
        cells = [1000 * float(arrays["background"]), text(gaps), max(one[2] for one in found)]
        rows.append([name, seconds, peak / 1e9, verdict.converged, *cells])
    return markdown_table(["Run", "Seconds", "GB", "Converged", "mS/m", "Off, cm", "Other"], rows)


if __name__ == "__main__":
    (scratch := Path(sys.argv[1])).mkdir(exist_ok=True)
    print(machine_line())
    for part in (pail, chest, box):
        if part.__name__ in sys.argv[2:] or not sys.argv[2:]:
            print("\n" + part(scratch), flush=True)

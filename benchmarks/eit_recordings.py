"""Weak changes in real data: chests beside GREIT, the pail's balls, and the cost of a recording.

`python benchmarks/eit_recordings.py [FOLDER]` keeps the runs in FOLDER, with `lungs.png`.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from common import SPLITMC, data_folder, machine_line, markdown_table, run_measured
from matplotlib.figure import Figure
from scipy.ndimage import map_coordinates

from splitmc.models import eit

CHESTS = {"adult_deep": False, "pig": True, "pig_half": True, "adult": False, "neonate": True}
"""Whether the electrodes run clockwise, as clinicians see the chest."""

BALLS = {"vvAvg1": [(0, 0)], "vvAvg2": [(0, 7)], "vvAvg3": [(0, 7), (7, 0)]}
PAIL = "[domain]\nradius = 0.15\n[electrodes]\ncount = 16\nwidth = 0.01\n"


def run(folder, name, setup, *arguments):
    """(seconds, peak bytes, result's bytes) of one command. `export` gives its arrays."""
    out, file = folder / f"{name}.nc", folder / f"{name}.toml"
    file.write_text(setup)
    flags = ["--setup", file, "--out", out, "--seed", 1, "--force", "--quiet"]
    seconds, peak, _ = run_measured([SPLITMC, "eit", *map(str, [*arguments, *flags])])
    return seconds, peak, out.stat().st_size


def export(folder, name):
    run_measured([SPLITMC, "export", f"{folder}/{name}.nc", f"{folder}/{name}.npz", "--force"])
    return np.load(folder / f"{name}.npz")


def belt(domain, clockwise):
    electrodes = f"count = 16\nwidth = 0.02\nfirst_angle = 90\nclockwise = {str(clockwise).lower()}"
    return f"[domain]\n{domain}\n[electrodes]\n{electrodes}\n"


def lungs(image):
    """Falls; and the valley between the peaks of the two halves, over the lower peak."""
    air, half = -np.nan_to_num(image), image.shape[1] // 2
    right = np.arange(image.shape[1]) < half
    peaks = [np.unravel_index(np.where(s, air, 0).argmax(), air.shape) for s in (right, ~right)]
    between = map_coordinates(air, np.linspace(*peaks, 40).T, order=1)
    return np.maximum(air, 0).sum() / np.abs(air).sum(), between.min() / between[[0, -1]].min()


def greit(frames, breaths, clockwise):
    """pyEIT's, with its usual settings and normalised differences, for the mean breath."""
    import pyeit.eit.protocol
    import pyeit.mesh
    from pyeit.eit.greit import GREIT

    voltages = np.array([frame.voltages for frame in frames])
    voltages = np.where(np.isnan(voltages), voltages.mT, voltages).mT
    start, end = (voltages[breaths[:, k] - 1].mean(axis=0) for k in (0, 1))
    solver = GREIT(pyeit.mesh.create(16, h0=0.06), pyeit.eit.protocol.create(16, parser_meas="std"))
    solver.setup(p=0.5, lamb=0.01, n=64, perm=1, jac_normalized=True)
    change = solver.solve(end[~np.isnan(end)], start[~np.isnan(start)], normalize=True)
    # Its rows rise, and its electrodes run clockwise from −x.
    image = np.rot90(np.real(solver.mask_value(change, mask_value=np.nan)[2])[::-1], -1)
    return image if clockwise else image[:, ::-1]


def chests(folder, data):
    rows, figure = [], Figure((12, 7), layout="constrained")
    axes = figure.subplots(3, len(CHESTS))
    for column, (name, clockwise) in zip(axes.T, CHESTS.items(), strict=True):
        file, images = data / "chest" / f"{name}.get", []
        for domain in ('outline = "chest"', "radius = 0.15"):
            run(folder, name, belt(domain, clockwise), file, "--series")
            images.append((found := export(folder, name))["tidal_mean"])
        frames = eit.read_recordings(file, folder / f"{name}.toml")
        images.append(greit(frames, breaths := found["breath_frame_numbers"], clockwise))
        rows.append([name, len(breaths), *("{:.2f}, {:.2f}".format(*lungs(i)) for i in images)])
        for ax, image in zip(column, images, strict=True):
            reach = np.nanmax(np.abs(image))
            ax.imshow(image, cmap="RdBu_r", vmin=-reach, vmax=reach)
            ax.set(title=name, xticks=[], yticks=[])
    figure.savefig(folder / "lungs.png")
    return markdown_table(["Falls, valley", "Breaths", "Built-in chest", "Disc", "GREIT"], rows)


def pail(folder, data):
    rows, file = [], data / "pail" / "one_ring.mat"
    setup = PAIL + '[measurement]\nprotocol = "eidors"\namplitude = 0.0032\n'
    for name, balls in BALLS.items():
        seconds = run(folder, name, setup, f"{file}:{name}", "--reference", f"{file}:vvRef")[0]
        found = export(folder, name)
        image = np.log(found["mean"] / found["background"])
        places = 100 * np.add.outer(1j * found["y"], found["x"])
        near = [np.abs(places - complex(*ball)) < 5 for ball in balls]
        for ball, own in zip(balls, near, strict=True):
            weights = own & (image < image[own].min() / 2)
            place = np.average(places[weights], weights=image[weights])
            other = np.array([image.max(), -image[~np.any(near, axis=0)].min()]) / -image[own].min()
            row = [
                name,
                str(ball),
                f"({place.real:.1f}, {place.imag:.1f})",
                f"{np.expm1(image[own].min()):.1%}",
            ]
            rows.append([*row, *other, "yes" if found["converged"] else "no", seconds])
    head = ["Frame", "Ball, cm", "Found", "Peak", "Other sign", "Elsewhere", "Converged", "Seconds"]
    return markdown_table(head, rows)


def circling(folder, data):
    run(folder, "circling", PAIL, data / "pail" / "circling.get", "--series")
    found = export(folder, "circling")
    images = np.nan_to_num(found["change_mean"]).reshape(len(found["change_mean"]), -1)
    places = np.add.outer(1j * found["y"], found["x"]).ravel()[images.argmin(axis=1)]
    ball = -images.min(axis=1) > 1.5 * images.max(axis=1)
    path = places[ball & (np.abs(places) > 0.03)]
    steps = np.angle(path[1:] / path[:-1])
    return (
        f"circling.get: one resistive spot leads in {ball.mean():.0%} of the frames. It moves "
        f"{100 * np.quantile(np.abs(np.diff(places[ball])), 0.95):.1f} cm a frame or less in "
        f"95 % of them, and its angle spans {np.ptp(steps.cumsum()) / (2 * np.pi):.1f} turns."
    )


def cost(folder, data):
    """The longer recording repeats the pig's, with fresh noise of 0.1 % on each voltage."""
    rows, frames = [], np.fromfile(data / "chest" / "pig.get", "<f4").reshape(-1, 256)
    longer = np.tile(frames, (10, 1))
    longer[:, :208] *= 1 + 1e-3 * np.random.default_rng(0).standard_normal((len(longer), 208))
    for values in (frames, longer):
        values.tofile(folder / "cost.get")
        setup = belt('outline = "chest"', True)
        seconds, peak, size = run(folder, "cost", setup, folder / "cost.get", "--series")
        page = (folder / "cost.html").stat().st_size
        rows.append([len(values), seconds, peak / 1e9, size / 1e6, page / 1e6])
    rows.append(["ratio", *np.divide(rows[1][1:], rows[0][1:])])
    return markdown_table(["Frames", "Seconds", "GB", "Result, MB", "Page, MB"], rows)


if __name__ == "__main__":
    print(machine_line())
    with tempfile.TemporaryDirectory() as scratch:
        for part in (cost, chests, circling, pail):
            print(
                "\n" + part(Path(sys.argv[1] if sys.argv[1:] else scratch), data_folder()),
                flush=True,
            )

"""Draws the README's pictures: `python benchmarks/readme_pictures.py NAME RUN.nc`.

NAME is `tank`, for data1 at level 4 from `eit_objects.py`; `lungs`, for `adult_deep` from
`eit_recordings.py`; or `cortex`, for the auditory response at 0.09 s with `--prior patches`.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import scipy.io
from common import data_folder
from eit_targets import dropped_at
from matplotlib.figure import Figure

import splitmc as sm
from splitmc import plots


def tank(run, axes):
    with tempfile.TemporaryDirectory() as folder:
        images = dict(np.load(sm.export(run, f"{folder}/images.npz")[0]))
    truth = scipy.io.loadmat(data_folder() / "ktc2023" / "true1.mat")["truth"]
    x, y = images["x"], images["y"]
    numbers = np.arange(1, 33)
    electrodes = 1.04 * x[-1] * 1j * np.exp(2j * np.pi * (numbers - 1) / 32)
    colours = np.where(np.isin(numbers, dropped_at(4)), "0.8", "0.1")
    for kind, (ax, name) in enumerate(zip(axes, ("resistive", "conductive"), strict=True)):
        shown = ax.pcolormesh(
            x, y, np.where(images["inside"], images[f"p_{name}"], np.nan), vmin=0, vmax=1
        )
        ax.contour(x, y, truth == kind + 1, [0.5], colors="red", linewidths=1)
        ax.scatter(electrodes.real, electrodes.imag, 14, colours)
        ax.set(title=f"A {name} object", aspect=1)
        ax.axis("off")
    ax.figure.colorbar(shown, ax=axes, label="Posterior probability", shrink=0.85)


def lungs(run, axes):
    for ax, quantity in zip(axes, ("mean", "p_fall"), strict=True):
        plots.plot_image(run, quantity, ax=ax)


def cortex(run, axes):
    for ax, view in zip(axes, ("left", "right"), strict=True):
        plots.plot_cortex(run, view, ax=ax)


if __name__ == "__main__":
    name, run = sys.argv[1:]
    figure = Figure(figsize=(7.2, 3.0), layout="constrained")
    {"tank": tank, "lungs": lungs, "cortex": cortex}[name](run, figure.subplots(1, 2))
    figure.savefig(Path(__file__).parents[1] / "docs" / f"{name}.png", dpi=110)

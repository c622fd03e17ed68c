"""Draws docs/tank.png: `python benchmarks/readme_picture.py EXPORT.npz`.

The export is data1-level4-objects.npz, from `eit_objects.py`.
"""

import sys
from pathlib import Path

import numpy as np
import scipy.io
from common import data_folder
from eit_targets import dropped_at
from matplotlib.figure import Figure

images = np.load(sys.argv[1])
truth = scipy.io.loadmat(data_folder() / "ktc2023" / "true1.mat")["truth"]
x, y = images["x"], images["y"]
numbers = np.arange(1, 33)
electrodes = 1.04 * x[-1] * 1j * np.exp(2j * np.pi * (numbers - 1) / 32)
colours = np.where(np.isin(numbers, dropped_at(4)), "0.8", "0.1")

figure = Figure(figsize=(7.2, 3.3), layout="constrained")
for kind, (ax, name) in enumerate(
    zip(figure.subplots(1, 2), ("resistive", "conductive"), strict=True)
):
    shown = ax.pcolormesh(
        x, y, np.where(images["inside"], images[f"p_{name}"], np.nan), vmin=0, vmax=1
    )
    ax.contour(x, y, truth == kind + 1, [0.5], colors="red", linewidths=1)
    ax.scatter(electrodes.real, electrodes.imag, 14, colours)
    ax.set(title=f"A {name} object", aspect=1)
    ax.axis("off")
figure.colorbar(shown, ax=figure.axes, label="Posterior probability", shrink=0.85)
figure.savefig(Path(__file__).parents[1] / "docs" / "tank.png", dpi=110)

"""Writes breathing.csv and belt.toml: five breaths, of which the right lung takes 70 %.

The chest is a disc, the electrodes are points, and the lungs change by little, so a formula gives
the voltages. Places are complex numbers, as seen from the feet: the subject's right is at −x.
"""

from pathlib import Path

import numpy as np

SET_UP = """\
[domain]
radius = 0.15
subject = "body"

[electrodes]
count = 16
width = 0.005
first_angle = 90
clockwise = true

[measurement]
currents = "adjacent"
voltages = "adjacent"
amplitude = 0.005
frame_rate = 10
"""
electrodes = 1j * np.exp(-2j * np.pi * np.arange(16) / 16)
apart = np.subtract.outer(range(16), range(16)) % 16
measured = (apart > 1) & (apart < 15)


def pairs(values):
    """From each electrode's values, those of it less the next."""
    return values - np.roll(values, -1, axis=0)


def lung(centre):
    """How the voltages rise as the log conductivity falls by 1 in an ellipse of area 0.47."""
    x, y = np.meshgrid(*[np.linspace(-1, 1, 41)] * 2)
    points = centre + (0.3 * x + 0.5j * y)[x * x + y * y < 1]
    fields = pairs(1 / (points - electrodes[:, None])) / np.pi
    return 0.47 * (fields @ fields.conj().T).real[measured] / len(points)


distances = np.abs(electrodes[:, None] - electrodes) + np.eye(16)
resting = pairs(pairs(-np.log(distances) / np.pi).T)[measured]
air = 0.1 * np.sin(np.pi * np.arange(-10, 210) / 40) ** 2
frames = resting + np.outer(air, 1.4 * lung(-0.45) + 0.6 * lung(0.45))
frames += np.random.default_rng(0).normal(0, 1e-5, frames.shape)
np.savetxt("breathing.csv", 0.1 * frames, "%.6g", ",")
Path("belt.toml").write_text(SET_UP)

"""The KTC2023 challenge's score and levels, and simulated targets that are harder than its own."""

from dataclasses import replace

import numpy as np
from matplotlib.path import Path as Polygon
from scipy.ndimage import gaussian_filter
from scipy.spatial import KDTree

from splitmc.models.eit.electrode_model import ElectrodeModel
from splitmc.models.eit.geometry.meshing import tank_mesh
from splitmc.models.eit.likelihood.calibration import Liquid

RADIUS = 0.115
_LINE = RADIUS * ((np.arange(256) + 0.5) / 128 - 1)
PIXELS = np.stack(np.meshgrid(_LINE, -_LINE), axis=-1).reshape(-1, 2)

_TURN = np.linspace(0, 2 * np.pi, 60, endpoint=False)
_ROUND = np.column_stack([np.cos(_TURN), np.sin(_TURN)])
_SHAPES = [
    _ROUND,
    _ROUND * [1.3, 0.65],
    1.3 * _ROUND[::20],
    1.2 * _ROUND[::15],
    np.array([[-1.5, -0.3], [1.5, -0.3], [1.5, 0.3], [-1.5, 0.3]]),
    np.array([[-1, -1], [1, -1], [1, -0.2], [-0.2, -0.2], [-0.2, 1], [-1, 1]]),
    np.vstack([1.2 * _ROUND[8:53], 0.55 * _ROUND[52:7:-1]]),
    np.vstack([1.3 * _ROUND[13:48], _ROUND[45:14:-1] * [0.6, 1.2] + [0.25, 0]]),
    _ROUND[::6] * np.resize([1.35, 0.65], 10)[:, None],
]
"""A disc, an ellipse, a triangle, a square, a bar, an L, a C, a crescent and a star."""

_RIM = 3e-3  # m: the layer of triangles that carries a metal's surface impedance


def score(segmentation, truth):
    """The challenge's score: the mean SSIM of the two classes' masks, in a very wide window."""

    def blurred(image):
        return gaussian_filter(image, 80, mode="constant", truncate=2)

    weight, total = blurred(np.ones(truth.shape)), 0.0
    for kind in (1, 2):
        a, b = (segmentation == kind).astype(float), (truth == kind).astype(float)
        p, q, both = (blurred(image) / weight for image in (a, b, a * b))
        level = (2 * p * q + 1e-4) / (p * p + q * q + 1e-4)
        shape = (2 * (both - p * q) + 9e-4) / (p - p * p + q - q * q + 9e-4)
        total += np.mean(level * shape) / 2
    return float(total)


def dropped_at(level):
    """The electrodes that a level leaves out."""
    return range(1, 2 * level - 1)


class Simulator:
    """Frames for the tank of a real `reference`: its voltages, plus a simulated change.

    The change comes from 16,000 triangles, with what the inversion does not know: electrodes out
    of place, uneven contacts that shift between the frames, a drift, gain errors and noise.
    """

    def __init__(self, reference):
        rng, tank = np.random.default_rng(0), reference.tank
        tank = replace(tank, centres=tank.centres + 3e-4 * rng.standard_normal(tank.count))
        self.reference, self.mesh = reference, tank_mesh(tank, 16_000)
        self.model = ElectrodeModel(tank, self.mesh)
        self.liquid = Liquid(0.8e-3, 0.3 * np.exp(0.5 * rng.standard_normal(tank.count)))

    def target(self, seed):
        """A frame with one to five objects, and its true segmentation.

        As in the real targets, the truth lies about a pixel from where the electrodes' stated
        places would put it. Half of the conductors have a surface that resists as 0.1 to 1 mm of
        water does.
        """
        rng = np.random.default_rng(seed)
        truth, field = np.zeros(len(PIXELS), int), np.zeros(self.mesh.unknown)
        seen = PIXELS + rng.normal(0, 1e-3, 2)
        for outline in _outlines(rng, rng.integers(1, 6)):
            kind = rng.integers(1, 3)
            truth[outline.contains_points(seen)] = kind
            inside = outline.contains_points(self.mesh.centroids)
            field[inside] = -7.0 if kind == 1 else rng.uniform(2.3, 5)
            if kind == 2 and rng.random() < 0.5:
                rim = inside & (_distances(outline, self.mesh.centroids) < _RIM)
                field[rim] = -np.log(np.exp(-field[rim]) + 10 ** rng.uniform(-4, -3) / _RIM)
        contact = self.liquid.contact * np.exp(0.1 * rng.standard_normal(len(self.liquid.contact)))
        later = Liquid(self.liquid.conductivity * rng.uniform(0.94, 1.06), contact)
        change = self._voltages(later, field) - self._voltages(self.liquid, 0.0)
        channels, patterns = change.shape
        change *= 1 + 0.01 * rng.standard_normal((channels, 1))
        change *= 1 + 0.003 * rng.standard_normal(patterns)
        voltages = self.reference.voltages + change + 1e-3 * rng.standard_normal(change.shape)
        return replace(self.reference, voltages=voltages), truth.reshape(256, 256)

    def _voltages(self, liquid, field):
        transfer = self.model.solve(liquid.conductances(self.model, field)).transfer
        return self.reference.measurements.T @ transfer @ self.reference.currents


def _distances(outline, points):
    corners = outline.vertices
    dense = np.linspace(corners, np.roll(corners, -1, axis=0), 100).reshape(-1, 2)
    return KDTree(dense).query(points)[0]


def _outlines(rng, count):
    """Shapes that keep clear of the wall and of each other. The first is by the dropped side."""
    outlines, taken = [], np.empty((0, 2))
    while len(outlines) < count:
        angle = rng.uniform(0, 2 * np.pi) if outlines else rng.uniform(np.pi / 2, 1.2 * np.pi)
        centre = RADIUS * np.sqrt(rng.uniform(0 if outlines else 0.2, 0.5)) * np.exp(1j * angle)
        shape = _SHAPES[rng.integers(len(_SHAPES))] @ [1, 1j] * np.exp(2j * np.pi * rng.random())
        corners = centre + RADIUS * rng.uniform(0.15, 0.3) * shape
        outline = Polygon(np.column_stack([corners.real, corners.imag]))
        inside = PIXELS[::3][outline.contains_points(PIXELS[::3])]
        gap = np.linalg.norm(inside[:, None] - taken, axis=2).min(initial=np.inf)
        if np.abs(corners).max() < 0.92 * RADIUS and gap > 0.08 * RADIUS:
            outlines.append(outline)
            taken = np.vstack([taken, inside])
    return outlines

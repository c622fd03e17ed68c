"""Simulated breathing, in chests whose shape, tissues and electrodes the package is not told."""

from dataclasses import dataclass

import numpy as np
from tanks import SimulatedTank, pair_patterns, undriven

PAIRS = pair_patterns(16)
SETUP = {
    "electrodes": {"count": 16, "width": 0.02, "first_angle": 90, "clockwise": True},
    "measurement": {"protocol": "pyeit", "amplitude": 0.005, "frame_rate": 20},
}


@dataclass
class Breathing:
    """`frames` has rows of 208 voltages. `share` and `centre` are those of a whole breath."""

    frames: np.ndarray
    air: np.ndarray
    share: np.ndarray
    centre: np.ndarray


def breathing(seed, frames=300, period=60, noise=1e-3, across=60):
    """The lungs fill unevenly, the wall moves by up to 2 %, and electrodes slide by 0.3 mm. The
    heart beats, and each channel has a gain of its own."""
    rng = np.random.default_rng(seed)
    wall, half = _outline(rng)
    places = _electrodes(wall, rng)
    nodes, triangles = SimulatedTank(wall, np.zeros(16), 0.02, across=across).mesh
    tissue, air, blood = _organs(nodes[triangles].mean(axis=1) / half, rng)
    stretch = rng.uniform([0.002, 0.005], [0.01, 0.02])
    slides = 3e-4 * rng.standard_normal(16)

    def voltages(breath, beat=0.0):
        def moved(points):
            return points + breath * stretch * (points + np.array([0, half[1]]))

        offsets = moved(places) - moved(wall).mean(axis=0)
        angles = np.arctan2(*offsets.T[::-1]) + breath * slides / np.hypot(*offsets.T)
        chest = SimulatedTank(moved(wall), np.degrees(angles), 0.02, conductivity=0.3)
        chest.mesh = moved(nodes), triangles
        factors = np.exp(tissue + breath * air + beat * blood)
        measured = -PAIRS.T @ chest.potentials(5e-3 * PAIRS, factors=factors)
        return measured.T[undriven(PAIRS, PAIRS).T]

    low, middle, high = (voltages(breath) for breath in (-0.5, 0.0, 0.5))
    phases = 2 * np.pi * np.arange(frames) / period
    t, beat = -np.cos(phases - 1)[:, None] / 2, np.sin(4.3 * phases)[:, None]
    clean = middle + t * (high - low) + 2 * t**2 * (high + low - 2 * middle)
    clean = (clean + beat * (voltages(0.0, 1.0) - middle)) * rng.lognormal(0, 0.02, 208)
    levels = noise * np.hypot(middle / 3, np.median(middle))

    corners = nodes[triangles]
    weights = air * np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))
    x, y = ((corners.mean(axis=1) - wall.min(axis=0)) / np.ptp(wall, axis=0)).T
    right, front, *centre = np.average([x < 0.5, y > 0.5, x, 1 - y], axis=1, weights=weights)
    share = np.array([right, 1 - right, front, 1 - front])
    noisy = clean + levels * rng.standard_normal(clean.shape)
    return Breathing(noisy, t[:, 0], share, np.array(centre))


def _outline(rng):
    """Between an ellipse and a rounded box, 1.15 to 1.7 times as wide as deep, and uneven."""
    t = np.linspace(0, 2 * np.pi, 384, endpoint=False)
    aspect, power = rng.uniform(1.15, 1.7), rng.uniform(2, 2.8)
    reach = (np.abs(np.cos(t)) ** power + np.abs(np.sin(t)) ** power) ** (-1 / power)
    reach *= 1 - rng.uniform(0, 0.12) * np.exp(-(((t - 1.5 * np.pi) / 0.3) ** 2))
    for order in (2, 3, 4):
        reach *= 1 + 0.04 / order * rng.normal(size=2) @ [np.cos(order * t), np.sin(order * t)]
    half = 0.135 * np.array([aspect**0.5, aspect**-0.5])
    return half * reach[:, None] * np.column_stack([np.cos(t), np.sin(t)]), half


def _electrodes(wall, rng):
    """Clockwise from the front, on a belt that is turned by 7 mm, and each 4 mm out of place."""
    closed = np.vstack([wall, wall[:1]])
    arcs = np.append(0, np.hypot(*np.diff(closed, axis=0).T).cumsum())
    along = (
        arcs[96] - arcs[-1] * np.arange(16) / 16 + rng.normal(0, 0.007) + rng.normal(0, 0.004, 16)
    )
    return np.transpose([np.interp(along % arcs[-1], arcs, axis) for axis in closed.T])


def _organs(points, rng):
    """The log conductivity at rest, and its changes in a breath and in half a heartbeat."""

    def ellipse(centre, half):
        return np.hypot(*((points - centre) / half).T) < 1

    heart = ellipse(rng.normal([0.1, 0.35], 0.05), rng.uniform(0.18, 0.28, 2))
    spine = ellipse([0, -0.65], [0.12, 0.17])
    tissue = np.log(rng.uniform(1.5, 2.5)) * heart + np.log(0.2) * spine
    air, size, slope = np.zeros(len(points)), rng.uniform(0.15, 0.5), rng.uniform(-0.8, 0.8)
    for side in (-1, 1):
        centre = rng.normal([0.46 * side, -0.05], [0.02, 0.06])
        lung = ellipse(centre, rng.uniform([0.26, 0.45], [0.36, 0.65])) & ~heart & ~spine
        tissue[lung] = np.log(rng.uniform(0.3, 0.6))
        air[lung] = -size * rng.uniform(0.3, 1) * (1 + slope * points[lung, 1])
    return tissue, air, 0.02 * heart

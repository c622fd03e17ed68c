"""A made-up cortex: two folded hemispheres, each with an insula, divided into parcels."""

from dataclasses import dataclass

import numpy as np

from splitmc._types import Array, Indices
from splitmc.models.meg.sphere import normalised, spiral

_HALF_AXES = np.array([0.031, 0.074, 0.052])
_CENTRE = np.array([0.033, 0.0, 0.012])
_INSULA = normalised(np.array([1.0, 0.2, -0.1]))
_FOLD_DEPTH, _FOLD_WAVES, _FOLD_FREQUENCY = 0.005, 24, 13.0


@dataclass(frozen=True)
class Cortex:
    """Dipoles in m, with x to the right, y to the front and z up. The left half comes first.

    Attributes:
        parcels: The name of each dipole's parcel, such as "frontal_03-lh".
    """

    positions: Array
    normals: Array
    parcels: np.ndarray


def folded_cortex(dipoles: int = 15_002, parcels: int = 148) -> Cortex:
    """The same cortex at every call. Both counts are even."""
    rng = np.random.default_rng(0)
    halves = []
    for side, suffix in ((-1, "lh"), (1, "rh")):
        directions = spiral(dipoles // 2)
        waves = _FOLD_FREQUENCY * normalised(rng.standard_normal((_FOLD_WAVES, 3)))
        phases = rng.uniform(0, 2 * np.pi, _FOLD_WAVES)
        positions = _surface(directions, waves, phases)
        east = normalised(np.cross([0, 0, 1], directions))
        one, other = [
            _surface(normalised(directions + 1e-6 * step), waves, phases) - positions
            for step in (east, np.cross(directions, east))
        ]
        seeds = normalised(spiral(parcels // 2) + 0.08 * rng.standard_normal((parcels // 2, 3)))
        owner: Indices = (directions @ seeds.T).argmax(axis=1)
        names = np.array([f"{name}-{suffix}" for name in _names(seeds)])
        mirror = np.array([side, 1, 1])
        halves.append((positions * mirror, normalised(np.cross(one, other)) * mirror, names[owner]))
    return Cortex(*(np.concatenate(pair) for pair in zip(*halves, strict=True)))


def _surface(directions: Array, waves: Array, phases: Array) -> Array:
    """The right hemisphere: an ellipsoid, with folds of one wavelength and a dent at the side."""
    folds = np.tanh(np.cos(directions @ waves.T + phases).sum(axis=1) / np.sqrt(len(phases) / 2))
    dent = 0.022 * np.exp(12 * (directions @ _INSULA - 1))
    outward = normalised(directions / _HALF_AXES)
    return _CENTRE + directions * _HALF_AXES + (_FOLD_DEPTH * (folds - 1) - dent)[:, None] * outward


def _names(seeds: Array) -> list[str]:
    """Each parcel's region, and its number there. insula_01 lies at the bottom of the dent."""
    x, y, z = seeds.T
    closeness = seeds @ _INSULA
    regions = np.select(
        [closeness > 0.9, x < -0.6, y > 0.3, y < -0.6, z > 0],
        ["insula", "medial", "frontal", "occipital", "parietal"],
        "temporal",
    )
    return [
        f"{region}_{np.sum((regions == region) & (closeness >= level)):02d}"
        for region, level in zip(regions, closeness, strict=True)
    ]

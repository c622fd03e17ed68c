"""The magnetic field of dipoles in a spherical head, and a helmet of sensors around it."""

import numpy as np

from splitmc._types import Array

_SITES = 102
_HELMET = np.array([0.105, 0.125, 0.115])  # half axes, in m
_GRADIOMETER_LENGTH = 0.0168


def sphere_field(points: Array, directions: Array, positions: Array, moments: Array) -> Array:
    """The field in T along `directions` at `points`, of each dipole, as (point, dipole).

    The conductor is symmetric about the origin. For a dipole q at r₀, and a = r − r₀, Sarvas (1987)
    gives B = μ₀/(4πF²) (F q×r₀ − (q×r₀ · r) ∇F), with F = |a| (|r||a| + a·r).
    """
    r = np.linalg.norm(points, axis=1)[:, None]
    a_r = r**2 - points @ positions.T
    a = np.sqrt(2 * a_r - r**2 + np.sum(positions**2, axis=1))
    F = a * (r * a + a_r)
    near = a + 2 * r + a_r / a
    slope = (a**2 / r + a + near) * np.sum(points * directions, axis=1)[:, None]
    slope -= near * (directions @ positions.T)
    torque = np.cross(moments, positions).T
    return 1e-7 * (F * (directions @ torque) - (points @ torque) * slope) / F**2


def helmet_field(positions: Array, moments: Array) -> Array:
    """The lead field of 102 sites, each with a magnetometer and two planar gradiometers.

    A gradiometer reads the difference between its two ends, so all 306 rows are in T.
    """
    unit = spiral(_SITES, depth=1.3)
    sites, normals = unit * _HELMET, normalised(unit / _HELMET)
    east = normalised(np.cross([0, 0, 1], normals))

    def field(shift: Array | float) -> Array:
        return sphere_field(sites + shift, normals, positions, moments)

    ends = [_GRADIOMETER_LENGTH / 2 * along for along in (east, np.cross(normals, east))]
    return np.vstack([field(0.0), *(field(end) - field(-end) for end in ends)])


def spiral(count: int, depth: float = 2.0) -> Array:
    """Evenly spread directions, from the top of the unit sphere to `depth` below it."""
    height = 1 - depth * (np.arange(count) + 0.5) / count
    turn, ring = np.pi * (3 - np.sqrt(5)) * np.arange(count), np.sqrt(1 - height**2)
    return np.column_stack([ring * np.cos(turn), ring * np.sin(turn), height])


def normalised(vectors: Array) -> Array:
    """Rows of unit length."""
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)

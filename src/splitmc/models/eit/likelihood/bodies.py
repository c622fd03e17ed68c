"""Random bodies that a set-up may stand for: their outlines, their belts and their tissues.

The sizes below are in proportion to the `spread` by which the log voltages of the reference miss
the model's. So a tank that is well described gets next to none.
"""

from dataclasses import dataclass

import numpy as np

from splitmc._types import Array
from splitmc.models.eit.geometry.boundary import Boundary

_FULL_SPREAD = 0.6  # that which bodies of these sizes have
# Lengths are shares of the radius.
_OVAL = 0.08  # the outline's wave of order 2. Order k has (2 / k)² of that.
_ORDERS = np.arange(2, 6)
_TURN, _SLIP = 0.05, 0.025  # of the belt, and of single electrodes
# Log conductivity at rest: a spread, and the length over which it varies. Lungs lie lower, by a
# mean and a spread of their own, and differ from part to part, whatever the rest of the body does.
_TISSUE, _LUNGS, _PARTS = (0.5, 0.35), (-0.8, 0.3), (0.35, 0.5)
_WAVES = 400


def roughness(spread: float) -> float:
    """How much of a chest's uncertainty a body has, from 0 to 1."""
    return min(1.0, spread / _FULL_SPREAD)


def outline_error(spread: float) -> float:
    """Its root mean square, over the radius."""
    return roughness(spread) * _OVAL * float(np.linalg.norm((2 / _ORDERS) ** 2))


@dataclass(frozen=True, eq=False)
class Bend:
    """The harmonic displacement under which a belt bends and turns, but does not stretch.

    On the unit circle, the radial wave Re(a zᵏ) moves z by
    a (1 − 1/k) zᵏ⁺¹ / 2 + ā (1 + 1/k) z̄ᵏ⁻¹ / 2.
    """

    centre: Array
    half: Array
    waves: np.ndarray
    turn: float

    def __call__(self, points: Array) -> Array:
        offsets, k = points[:, :2] - self.centre, _ORDERS
        z = (offsets / self.half @ [1, 1j])[:, None]
        moves = (
            z ** (k + 1) @ (self.waves * (1 - 1 / k))
            + (z ** (k - 1) @ (self.waves * (1 + 1 / k))).conj()
        )
        moves = moves / 2 + 1j * self.turn * z[:, 0]
        level = self.half * np.column_stack([moves.real, moves.imag])
        return np.hstack([level, 0 * points[:, 2:]])


def bends(boundary: Boundary, count: int, spread: float) -> list[Bend]:
    rng, size = np.random.default_rng(1), roughness(spread)
    low, high = boundary.box
    waves = (
        rng.standard_normal((count, len(_ORDERS), 2)) @ [1, 1j] * size * _OVAL * (2 / _ORDERS) ** 2
    )
    turns = size * _TURN * rng.standard_normal(count)
    return [
        Bend((low + high) / 2, (high - low) / 2, *each) for each in zip(waves, turns, strict=True)
    ]


def slips(radius: float, count: int, places: Array, spread: float) -> Array:
    """Of electrodes at these places, as (count, electrode, axis), in m."""
    white = np.random.default_rng(0).standard_normal((count, *places.shape))
    return roughness(spread) * _SLIP * radius * white


def tissues(
    points: Array, change: Array, radius: float, count: int, spread: float, lungs: bool
) -> Array:
    """(count, point): log conductivities at rest, of a body whose `lungs` make this `change`."""
    rng = np.random.default_rng(2)

    def fields(size: float, length: float) -> Array:
        waves = rng.standard_normal((points.shape[1], _WAVES)) / (length * radius)
        values = np.cos(points @ waves + rng.uniform(0, 2 * np.pi, _WAVES))
        return size * rng.standard_normal((count, _WAVES)) @ values.T / np.sqrt(_WAVES / 2)

    where = lungs * np.clip(3 * np.abs(change) / (np.abs(change).max() or 1.0) - 0.3, 0, 1)
    own = rng.normal(*_LUNGS, (count, 1)) + fields(*_PARTS)
    return roughness(spread) * fields(*_TISSUE) + where * own

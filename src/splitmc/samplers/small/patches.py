"""A Gaussian that fits a curved posterior near one point."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from splitmc._types import Array
from splitmc.linalg.roots import transposed_qr_factor
from splitmc.samplers.small.joint import Joint

_BEND = 1.5  # the most that the potential may pass its quadratic, one spread from the centre
_PAIRED_AXES = 4
_PROJECTIONS = 8


@dataclass(frozen=True, eq=False)
class Patch:
    """Its `axes` are rows, the widest first.

    Attributes:
        spreads: Along the axes, by the curvature at the centre.
        lengths: The same, cut short where the posterior bends away.
    """

    centre: Array
    value: float
    axes: Array
    spreads: Array
    lengths: Array

    @property
    def root(self) -> Array:
        """Lower triangular, with a positive diagonal."""
        return transposed_qr_factor(self.lengths[:, None] * self.axes)


def patch_at(joint: Joint, point: Array) -> Patch | None:
    """None where the model fails."""
    value, _, rows = joint.quadratic(point)
    if np.isnan(value):
        return None
    spreads, axes = _principal(rows)
    lengths = spreads.copy()
    bent = np.arange(joint.size)
    for _ in range(4):
        excess = (
            _rises(joint, point, value, lengths[bent, None] * axes[bent])
            - (lengths / spreads)[bent] ** 2 / 2
        )
        bent, excess = bent[excess > _BEND], excess[excess > _BEND]
        if not len(bent):
            break
        lengths[bent] *= _shrinkage(excess)
    if (lengths < spreads).any() and joint.size > 1:
        # A product of two unknowns bends along neither of them alone.
        pairs = np.array(list(combinations(range(min(joint.size, _PAIRED_AXES)), 2)))
        steps = (lengths[:, None] * axes)[pairs]
        excess = _rises(joint, point, value, steps.sum(axis=1) / np.sqrt(2)) - 0.5
        factors = np.ones(joint.size)
        for pair, factor in zip(
            pairs[excess > 2 * _BEND], _shrinkage(excess[excess > 2 * _BEND] / 2), strict=True
        ):
            factors[pair] = np.minimum(factors[pair], factor)
        lengths *= factors
    return Patch(point, value, axes, spreads, lengths)


def settled(joint: Joint, point: Array) -> tuple[Array, float]:
    """The point brought back to the posterior's ridge by Gauss–Newton steps, and its potential.

    Each step is the shortest that removes most of the misfit, so it hardly moves along the ridge.
    """
    value = np.nan
    for _ in range(_PROJECTIONS):
        value, gradient, rows = joint.quadratic(point)
        if np.isnan(value):
            break
        spreads, axes = _principal(rows)
        newton = spreads * (axes @ gradient)
        if newton @ newton < 3 * joint.size:
            break
        # Try the stiffest axis alone, then the two stiffest, and so on, and half of each.
        steps = np.cumsum(((spreads * newton)[:, None] * axes)[::-1], axis=0)
        trials = point - np.vstack([steps, steps / 3])
        values = np.nan_to_num(joint.potentials(trials), nan=np.inf)
        if not values.min() < value:
            break
        choice = np.flatnonzero(values <= values.min() + joint.size)[0]
        point, value = trials[choice], float(values[choice])
    return point, value


def _principal(rows: Array) -> tuple[Array, Array]:
    """The spreads and the axes of N(0, (I + RᵀR)⁻¹), the widest first."""
    _, values, axes = np.linalg.svd(np.vstack([rows, np.eye(rows.shape[1])]), full_matrices=False)
    return 1 / np.maximum(values[::-1], 1.0), axes[::-1]


def _rises(joint: Joint, point: Array, value: float, steps: Array) -> Array:
    """The mean rise of the potential on both sides. A side where the model fails is left out."""
    sides = joint.potentials(np.vstack([point + steps, point - steps])).reshape(2, -1) - value
    return np.nan_to_num(np.where(np.isnan(sides), sides[::-1], sides).mean(axis=0), nan=1e3)


def _shrinkage(excess: Array) -> Array:
    """A bend adds to the potential with the fourth power of the distance."""
    return np.maximum((0.6 * _BEND / excess) ** 0.25, 0.02)

"""A model's Jacobian by central differences, with steps that suit the precision of its output.

A solver's tolerance, single precision or a text file leave a relative error η in each value. The
best step is then about η^⅓ times the distance over which the model bends. That distance is taken as
the size of the unknown, but no more than its prior spread.
"""

from collections.abc import Callable
from math import comb

import numpy as np

from splitmc._types import Array
from splitmc.linalg.machine import spans

Many = Callable[[Array], Array]
"""The model's values for the rows of x."""

_EPSILON = float(np.finfo(float).eps)
_POINTS, _ORDER = 9, 5
_SMALLEST_SHARE, _LARGEST_STEP = 1e-3, 0.3  # of the prior's spread


class Differences:
    """It measures η once, near `centre`, so that the Jacobian depends on x alone.

    Args:
        spreads: The prior standard deviation of each unknown.
        weights: A factor on each value that makes them comparable.
    """

    def __init__(self, many: Many, centre: Array, spreads: Array, weights: Array) -> None:
        self._many, self._spreads, self._weights = many, spreads, weights
        self.precision = self._measured_precision(centre)

    def jacobian(self, x: Array, here: Array | None = None) -> Array:
        """(m, n). Given the values `here`, a precise model gets cheaper, one-sided steps."""
        one_sided = here is not None and self.precision < 1e-14
        share = self.precision ** (1 / 2 if one_sided else 1 / 3)
        steps, longest = share * self._sizes(x), self._spreads * min(1e3 * share, _LARGEST_STEP)
        steps = np.maximum(steps, 8 * _EPSILON * np.abs(x))
        columns = np.empty((len(x), len(self._weights)))
        for span in spans(len(x), max(1, min(64, 2**20 // len(x)))):
            which = np.arange(span.start, span.stop)
            for _ in range(3):
                base = here if one_sided else None
                columns[which], clearance = self._columns(x, which, steps[which], base)
                # A change that hardly stands out from the model's error needs a longer step.
                growth = np.minimum(self.precision ** (-1 / 3) / clearance, 300)
                again = (growth > 1) & (steps[which] < longest[which])
                which, growth = which[again], growth[again]
                if not len(which):
                    break
                steps[which] = np.minimum(3 * growth * steps[which], longest[which])
        return columns.T

    def _sizes(self, x: Array) -> Array:
        return np.clip(np.abs(x), _SMALLEST_SHARE * self._spreads, self._spreads)

    def _columns(
        self, x: Array, which: np.ndarray, steps: Array, here: Array | None
    ) -> tuple[Array, Array]:
        """Some columns, as rows, and each one's change over the model's error."""

        def moved(sign: int) -> tuple[Array, Array]:
            points, rows = np.tile(x, (len(which), 1)), np.arange(len(which))
            points[rows, which] += sign * steps
            return points[rows, which], self._many(points)

        sides = [moved(1)]
        if here is None or not np.isfinite(sides[0][1]).all():
            sides.append(moved(-1))
        else:
            sides.append((x[which], np.tile(here, (len(which), 1))))
        for places, values in sides:  # Beside a forbidden region, the other side serves alone.
            if (lost := ~np.isfinite(values).all(axis=1)).any():
                here = self._many(x[None])[0] if here is None else here
                places[lost], values[lost] = x[which][lost], here
        (above, high), (below, low) = sides
        with np.errstate(all="ignore"):
            change, size = (np.abs(v * self._weights).max(axis=1) for v in (high - low, high))
            clearance = np.maximum(change / (self.precision * size + 1e-300), 1e-300)
            return (high - low) / (above - below)[:, None], clearance

    def _measured_precision(self, centre: Array) -> float:
        """From high differences along a short line, which leave only the error (Moré, Wild, 2011).

        The line grows until the values change at most of its points, as rounded ones do not at
        first.
        """
        rng = np.random.default_rng(0)
        for distance in (0.01, 0.3, 1.0):
            x = centre + distance * self._sizes(centre) * rng.standard_normal(len(centre))
            direction = self._sizes(x) * rng.standard_normal(len(x))
            for spacing in np.geomspace(1e-6, 1e-1, 6):
                line = x + spacing * np.arange(_POINTS)[:, None] * direction
                values = self._many(line) * self._weights
                if not np.isfinite(values).all():
                    break
                if (np.diff(values, axis=0) != 0).any(axis=1).all():
                    rough = np.diff(values, _ORDER, axis=0) / np.abs(values).max()
                    error = np.sqrt(np.mean(rough**2, axis=0).max() / comb(2 * _ORDER, _ORDER))
                    return float(np.clip(error, _EPSILON, 1e-2))
        return _EPSILON

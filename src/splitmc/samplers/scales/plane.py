"""Independent draws from a density of one or two scores, by rejection under a tiled envelope."""

import warnings
from collections.abc import Callable
from itertools import product

import numpy as np

from splitmc._types import Array
from splitmc.errors import ConvergenceWarning

_REACH, _FIRST_TILES = 9.0, 24
_FLAT = 1.0  # the most that the log density may vary within a tile
_NEGLIGIBLE = 30.0
_MOST_TILES, _MOST_HALVINGS = 200_000, 40


class Tiling:
    """Tiles are halved until the density is nearly flat in each one that matters.

    Args:
        log_density: For points as rows.
        size: The number of scores.

    Attributes:
        mode: The best point that was seen.
    """

    def __init__(self, log_density: Callable[[Array], Array], size: int) -> None:
        self._log_density = log_density
        reach = _REACH
        self._cover(size, reach)
        while np.abs(self._centres).max() > 0.9 * reach and reach < 4 * _REACH:
            self._cover(size, reach := 2 * reach)  # The data have pulled far from the prior.
        weights = np.exp(self._tops - self._tops.max()) * self._widths**size
        self._shares = np.cumsum(weights) / weights.sum()

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        kept, size = np.empty((0, self._centres.shape[1])), self._centres.shape[1]
        while (wanted := 2 * (count - len(kept))) > 0:
            tiles = np.searchsorted(self._shares[:-1], rng.random(wanted))
            offsets = rng.random((wanted, size)) - 0.5
            points = self._centres[tiles] + self._widths[tiles, None] * offsets
            ratios = self._log_density(points) - self._tops[tiles]
            if ratios.max() > 0.05:
                warnings.warn(
                    "The posterior of the scales is sharper than its tiling, so their draws are "
                    "not exact. Use the sampler gibbs.",
                    ConvergenceWarning,
                    stacklevel=2,
                )
            kept = np.vstack([kept, points[ratios > -rng.standard_exponential(wanted)]])
        return kept[:count]

    def _cover(self, size: int, reach: float) -> None:
        width = 2 * reach / _FIRST_TILES
        line = width * (np.arange(_FIRST_TILES) + 0.5) - reach
        centres = np.array(list(product(line, repeat=size)))
        stencil = np.array(list(product((-0.5, 0.0, 0.5), repeat=size)))
        children = np.array(list(product((-0.25, 0.25), repeat=size)))
        best, done = -np.inf, []
        for halving in range(_MOST_HALVINGS + 1):
            points = (centres[:, None] + width * stencil).reshape(-1, size)
            # Neighbours share most of their points.
            steps = np.round((points + reach) / (width / 2))
            keys = steps @ np.array([1, 1j])[:size]
            _, firsts, places = np.unique(keys, return_index=True, return_inverse=True)
            values = np.nan_to_num(self._log_density(points[firsts]), nan=-1e300, neginf=-1e300)
            if values.max() > best:
                best, self.mode = values.max(), points[firsts[values.argmax()]]
            values = values[places].reshape(len(centres), -1)
            top, spread = values.max(axis=1), np.ptp(values, axis=1)
            # Between its points, a ridge may pass far higher through a tile that is steep.
            matters = top + spread / 2 > best - _NEGLIGIBLE
            # Far out in the tails, a loose envelope wastes few proposals.
            steep = matters & (spread > np.maximum(_FLAT, (best - top) / 3))
            if halving == _MOST_HALVINGS or steep.sum() * len(children) > _MOST_TILES:
                steep[:] = False
            flat = matters & ~steep
            tops = top + np.minimum(spread / 4, 3.0) + 0.01
            done.append((centres[flat], np.full(flat.sum(), width), tops[flat]))
            if not steep.any():
                break
            centres = (centres[steep, None] + width * children).reshape(-1, size)
            width /= 2
        centres, widths, tops = map(np.concatenate, zip(*done, strict=True))
        kept = tops > best - _NEGLIGIBLE
        self._centres, self._widths, self._tops = centres[kept], widths[kept], tops[kept]

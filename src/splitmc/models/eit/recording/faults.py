"""Bad frames and loose electrodes in a recording.

A fault is told from a change in the body by what no conductivity can do: break reciprocity, be
rough from channel to channel, keep to one electrode, or last a single frame. All is measured
against the median frame.
"""

import numpy as np
from scipy.ndimage import find_objects, label, median_filter

from splitmc._types import Array, Mask

_LOOSE_SHARE = 0.05  # An electrode that spoils more of the frames is left out of all.
_APART = 6.0  # how far an electrode's voltages stand out from the others', or a frame from the rest
_FEWEST_FOR_JUMPS = 15
_GROSS = 3.0


class Faults:
    """The tests, on one set of channels.

    Args:
        voltages: (frame, channel), all finite.
        uses: (electrode, channel), which electrodes take part in each.
        possible: (channel, k), columns that span the voltages of any conductivity.
        smooth: Columns for the changes that smooth fields and movement make, over the voltages.
    """

    def __init__(self, voltages: Array, uses: Mask, possible: Array, smooth: Array) -> None:
        self._voltages, self._uses = voltages, uses
        self._median = np.median(voltages, axis=0)
        self._scale = channel_scale(self._median)
        self._changes = (voltages - self._median) / self._scale
        self._possible, self._smooth = possible, smooth

    def spoiled(self) -> Mask:
        """(frame, electrode): where the voltages that use one electrode are unlike the others'."""
        changes, uses = self._changes, self._uses
        found = np.zeros((len(changes), len(uses)), dtype=bool)
        candidates = np.flatnonzero(uses.any(axis=1) & (uses.mean(axis=1) < 0.55))
        if not len(candidates):
            return found
        size, frames = _rms(changes), np.arange(len(changes))
        if len(self._possible) - self._possible.shape[1] >= 20:
            rest = np.abs(_rest(changes, self._possible / self._scale[:, None]))
            own = np.transpose([np.quantile(rest[:, uses[k]], 0.4, axis=1) for k in candidates])
            apart = own.max(axis=1) > _APART * np.quantile(rest, 0.3, axis=1) + 1e-5
            worst, errors = candidates[own.argmax(axis=1)], _rms(rest)
            # Unless it is always the same electrode, the usual noise may stand out by chance.
            always = np.bincount(worst[apart], minlength=len(uses)) > len(changes) / 2
            unusual = always[worst] | (errors > 3 * np.quantile(errors, 0.3))
            found[frames, worst] = apart & unusual & (errors > 0.25 * size)
        # Even a rod that touches an electrode changes the other voltages by a sixth as much.
        own, others = (
            np.sqrt(changes**2 @ m.T / m.sum(axis=1)) for m in (uses[candidates], ~uses[candidates])
        )
        found[:, candidates] |= own > np.maximum(2 * _APART * others, 0.05)
        rough = _rms(_rest(changes, self._smooth))
        if (large := np.flatnonzero(rough > np.maximum(0.25 * size, 0.02))).size:
            others = np.transpose(
                [
                    _rms(_rest(changes[large][:, ~uses[k]], self._smooth[~uses[k]]))
                    for k in candidates
                ]
            )
            found[large, candidates[others.argmin(axis=1)]] |= rough[large] > 4 * others.min(axis=1)
        return found

    def loose(self) -> int | None:
        """The electrode that spoils most frames, if it spoils many."""
        counts = self.spoiled().sum(axis=0)
        many = counts.max() > max(_LOOSE_SHARE * len(self._changes), 2)
        return int(counts.argmax()) if many else None

    def bad_frames(self) -> Mask:
        changes, size = self._changes, _rms(self._changes)
        level = (
            self._voltages
            @ (self._median / self._scale**2)
            / np.sum((self._median / self._scale) ** 2)
        )
        bad = self.spoiled().any(axis=1) | ~((level > 1 / _GROSS) & (level < _GROSS))
        rough = _rms(_rest(changes, self._smooth))
        bad |= rough > np.maximum(_APART * np.quantile(rough, 0.7), 0.3 * size) + 1e-5
        if len(changes) >= _FEWEST_FOR_JUMPS:
            jumps = _rms(changes - median_filter(changes, (7, 1), mode="mirror"))
            usual = max(_APART * np.quantile(jumps, 0.85), 0.3 * np.quantile(size, 0.85))
            # A quick movement has flanks, and a fault has none.
            for (run,) in find_objects(label(jumps > usual + 1e-5)[0]):
                around = [k for k in (run.start - 1, run.stop) if 0 <= k < len(jumps)]
                bad[run] |= jumps[run].min() > 4 * jumps[around].max()
        return bad


def channel_scale(voltages: Array) -> Array:
    """What each channel's changes are measured against. It keeps faint ones from standing out."""
    return np.abs(voltages) + 0.5 * np.median(np.abs(voltages))


def _rest(rows: Array, columns: Array) -> Array:
    """What the leading directions of `columns` leave of the rows, scaled to what noise would."""
    basis, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    basis = basis[:, sizes > 1e-9 * sizes[0]][:, : len(columns) - 1]
    return (rows - rows @ basis @ basis.T) / np.sqrt(1 - basis.shape[1] / len(columns))


def _rms(rows: Array) -> Array:
    return np.sqrt(np.mean(rows**2, axis=-1))

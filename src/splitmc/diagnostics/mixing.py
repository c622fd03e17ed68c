"""R-hat and effective sample sizes of many unknowns at once.

The formulas are those of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021), with ArviZ's
choice of details, and the tests hold them to ArviZ's results. ArviZ visits one unknown at a time,
which is too slow for a verdict that is asked for again and again while a run goes on.

Arrays are (unknown, chain, draw).
"""

from functools import lru_cache

import numpy as np
from scipy import fft, special

from splitmc._imports import old_arviz
from splitmc._types import Array

TAILS = (0.05, 0.95)
MIN_DRAWS = 4
RHAT_STRICT = 1.01
RHAT_WIDEST = 1.05
FALSE_ALARM = 0.01
"""The chance that a run which mixes well fails on the R-hat of any of its unknowns."""

FIGURES = np.dtype(
    [(name, np.float64) for name in ("rhat", "rhat_limit", "ess_bulk", "ess_tail", "ess_mean")]
)


def figures(x: Array, unknowns: int) -> np.ndarray:
    """One record of `FIGURES` for each row of finite draws, in a run with that many unknowns.

    R-hat compares the halves of all chains, so it exists for a single chain too.
    """
    halves = split(x)
    flat = halves.reshape(len(x), -1)
    ordered, order = _sorted(flat)
    middle = flat.shape[1] // 2
    distance = np.abs(flat - (ordered[:, [middle - 1]] + ordered[:, [middle]]) / 2)
    bulk = _normal_scores(ordered, order).reshape(halves.shape)
    folded = _normal_scores(*_sorted(distance)).reshape(halves.shape)
    if x.shape[2] % 2:  # The quantiles count the middle draw, which neither half has.
        ordered = np.sort(x.reshape(len(x), -1), axis=1)

    result = np.empty(len(x), FIGURES)
    result["rhat"] = np.fmax(_rhat(bulk), _rhat(folded))
    result["ess_bulk"] = ess(bulk)
    result["ess_tail"] = np.minimum(*(ess(halves <= _quantile(ordered, p)) for p in TAILS))
    result["ess_mean"] = ess(rescaled(halves))
    result["rhat_limit"] = RHAT_STRICT
    if (high := result["rhat"] > RHAT_STRICT).any():
        within = np.minimum(ess(centred(bulk[high])), ess(centred(folded[high])))
        result["rhat_limit"][high] = rhat_limit(within, halves.shape[1], halves.shape[2], unknowns)
    return result


def rhat_limit(ess_within: Array, halves: int, length: int, unknowns: int) -> Array:
    """The R-hat that chance alone may give one unknown among many.

    For M half chains of n draws from one distribution, R̂² ≈ 1 − 1/n + (M / ESS) χ²/(M − 1), with
    M − 1 degrees of freedom. The quantile of χ² shares `FALSE_ALARM` among the two R-hats (bulk and
    folded) of every unknown. The ESS is measured within the halves, because the usual one falls
    when chains disagree, and would excuse them. It is a noisy estimate, hence the margin of 1.5.
    """
    chi2 = special.chdtri(halves - 1, FALSE_ALARM / (2 * unknowns))
    squared = 1 - 1 / length + 1.5 * halves / ess_within * chi2 / (halves - 1)
    return np.clip(np.sqrt(squared), RHAT_STRICT, RHAT_WIDEST)


def split(x: np.ndarray) -> np.ndarray:
    """Each chain as two, first half then second, without the middle draw of an odd count."""
    count, chains, draws = x.shape
    even = np.delete(x, draws // 2, axis=2) if draws % 2 else x
    return even.reshape(count, 2 * chains, draws // 2)


def rank_shares(x: Array) -> Array:
    """The share of all values that lie below each one, with half of those that equal it."""
    ordered = np.sort(x, axis=None)
    return (ordered.searchsorted(x, "left") + ordered.searchsorted(x, "right")) / (2 * x.size)


def centred(x: np.ndarray) -> np.ndarray:
    return x - x.mean(axis=-1, keepdims=True)


def rescaled(x: Array) -> Array:
    """Each unknown mapped onto [0, 1], so that no unit under- or overflows its squares."""
    low, high = x.min(axis=(1, 2), keepdims=True), x.max(axis=(1, 2), keepdims=True)
    return (x - low) / np.where(high > low, high - low, 1)


def autocovariance(x: np.ndarray) -> np.ndarray:
    """The autocovariance about each chain's own mean, averaged over chains, as (unknown, lag)."""
    _, chains, draws = x.shape
    padded = fft.next_fast_len(2 * draws, real=True)
    parts = fft.rfft(centred(x), padded).view(x.dtype)
    squares = np.einsum("ucf,ucf->uf", parts, parts)
    return fft.irfft(squares[:, ::2] + squares[:, 1::2], padded)[:, :draws] / (chains * draws)


def ess(x: np.ndarray) -> Array:
    """The effective sample size of split chains of order one, by Geyer's monotone sequence."""
    x = x.astype(np.float32, copy=False)
    count, chains, draws = x.shape
    size = chains * draws
    covariance = autocovariance(x).astype(np.float64)
    variance = covariance[:, :1] + x.mean(axis=2).var(axis=1, ddof=1, keepdims=True)
    constant = x.min(axis=(1, 2)) == x.max(axis=(1, 2))
    variance[constant] = 1
    rho = 1 - (covariance[:, :1] * draws / (draws - 1) - covariance) / variance
    rho[:, 0] = 1

    lags = 2 * (max(draws - 3, 0) // 2 + 1)
    even = rho[:, 0:lags:2]
    pairs = even + rho[:, 1:lags:2]
    ended = pairs <= 0
    ended[:, -1] = True
    last = ended.argmax(axis=1)
    kept = np.arange(pairs.shape[1]) < last[:, None]
    total = np.sum(np.minimum.accumulate(pairs, axis=1), axis=1, where=kept)
    at_last = np.arange(count), last
    rest = np.where((even[at_last] > 0) | (pairs[at_last] >= 0), even[at_last], 0)
    tau = np.maximum(2 * total + rest - 1, 1 / np.log10(size))
    return np.where(constant, size, size / tau)


def _rhat(x: np.ndarray) -> Array:
    draws = x.shape[2]
    between = x.mean(axis=2).var(axis=1, ddof=1, dtype=np.float64)
    within = x.var(axis=2, ddof=1).mean(axis=1, dtype=np.float64)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.sqrt(between / within + 1 - 1 / draws)


def _sorted(rows: Array) -> tuple[Array, np.ndarray]:
    """The sorted rows, and where their values came from, as indices into the flattened array."""
    order = np.argsort(rows, axis=1)
    order += rows.shape[1] * np.arange(len(rows))[:, None]
    return rows.ravel()[order], order


def _normal_scores(ordered: Array, order: np.ndarray) -> np.ndarray:
    """Φ⁻¹((rank − 3/8)/(S + 1/4)) from sorted rows and their order. Ties share their mean rank."""
    count, size = ordered.shape
    table = _score_table(size)
    new = np.ones(ordered.shape, dtype=bool)
    np.not_equal(ordered[:, 1:], ordered[:, :-1], out=new[:, 1:])
    scores = table[::2]
    if not new.all():
        starts = np.flatnonzero(new)
        lengths = np.diff(starts, append=new.size)
        scores = np.repeat(table[2 * (starts % size) + lengths - 1], lengths).reshape(count, size)
    result = np.empty(ordered.size, dtype=np.float32)
    result[order] = scores
    return result


@lru_cache(maxsize=1)
def _score_table(size: int) -> np.ndarray:
    """The scores of the ranks 1, 1.5, 2, ..., size."""
    ranks = np.arange(2, 2 * size + 1) / 2
    return special.ndtri((ranks - 3 / 8) / (size + 1 / 4)).astype(np.float32)


def _quantile(ordered: Array, p: float) -> Array:
    """The quantile of sorted rows, rounded as the installed ArviZ rounds it.

    Between two equal draws ArviZ 0.x can land one bit below them, which moves a whole run of
    repeated draws out of the tail.
    """
    size = ordered.shape[1]
    position = size * p + (1 - p)
    k = int(position)
    share = position - k
    low, high = ordered[:, k - 1, None, None], ordered[:, k, None, None]
    return (1 - share) * low + share * high if old_arviz() else low + share * (high - low)

"""Look at every unknown of a run, and have ArviZ measure the worst ones."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from splitmc._imports import import_anywhere
from splitmc._types import Array, Mask
from splitmc.diagnostics import mixing
from splitmc.results.reading import Result

_PIECE_VALUES = 150_000  # small enough that one thread's temporaries stay in cache
_CANDIDATES = 3


@dataclass(frozen=True)
class Screen:
    """One entry for each unknown, field after field.

    Attributes:
        unknowns: The field and the flat index of each.
        finite: Whether all its draws are numbers.
        stuck: (unknown, chain): whether that chain never changed it, and should have.
        resting: Whether it keeps one value in all draws, in a field where that may happen.
        figures: Records of `mixing.FIGURES`, NaN where there are none.
    """

    unknowns: list[tuple[str, int]]
    finite: Mask
    stuck: Mask
    resting: Mask
    figures: np.ndarray


def screen(result: Result, ties: bool, restless: str = "") -> Screen:
    """Screen a Markov chain run of at least `mixing.MIN_DRAWS` draws.

    Whole numbers may keep their values while a chain moves, and with `ties` all unknowns may. A
    chain is then stuck only if the whole main field, or the `restless` one, stands still. R-hat
    judges the rest.
    """
    unknowns: list[tuple[str, int]] = []
    parts = []
    measure = partial(_measure, unknowns=result.unknowns)
    step = max(1, _PIECE_VALUES // (result.chains * result.draws))
    with ThreadPoolExecutor(min(4, os.cpu_count() or 1)) as pool:
        for name in result.fields:
            pieces: list[tuple[np.ndarray, ...]] = []
            for block in result.unknown_blocks(name):
                starts = range(0, block.shape[2], step)
                pieces += pool.map(measure, [block[:, :, i : i + step] for i in starts])
            finite, stuck, figures = map(np.concatenate, zip(*pieces, strict=True))
            resting = np.zeros_like(finite)
            if ties or result.fields[name].dtype.kind != "f":
                resting = finite & np.isnan(figures["ess_bulk"])
                stuck &= stuck.all(axis=0) & (name == (restless or result.main))
                resting &= ~stuck.any(axis=1)
            unknowns += [(name, index) for index in range(len(finite))]
            parts.append((finite, stuck, resting, figures))
    return Screen(unknowns, *map(np.concatenate, zip(*parts, strict=True)))


def _measure(piece: Array, unknowns: int) -> tuple[np.ndarray, ...]:
    x = np.ascontiguousarray(np.moveaxis(piece, 2, 0))
    low, high = x.min(axis=2), x.max(axis=2)
    finite = (np.isfinite(low) & np.isfinite(high)).all(axis=1)
    figures = np.full(len(x), np.nan, mixing.FIGURES)
    if finite.any():
        figures[finite] = mixing.figures(x if finite.all() else x[finite], unknowns)
    # The formulas give a full ESS to an unknown that never changes.
    figures[low.min(axis=1) == high.max(axis=1)] = np.nan
    return finite, (low == high) & finite[:, None], figures


def extremes(result: Result, screened: Screen) -> dict[str, float | None]:
    """The largest R-hat and the smallest of each ESS, as ArviZ itself gives them."""
    arviz = import_anywhere("arviz")
    measures: dict[str, Callable[[Array], Any]] = {
        "rhat": lambda x: arviz.rhat(x, method="rank"),
        "ess_bulk": lambda x: arviz.ess(x, method="bulk"),
        "ess_tail": lambda x: arviz.ess(x, method="tail", prob=mixing.TAILS),
        "ess_mean": lambda x: arviz.ess(mixing.rescaled(x[None])[0], method="mean"),
    }
    found: dict[str, float | None] = dict.fromkeys(measures)
    if result.chains == 1:
        del measures["rhat"]
    series: dict[int, Array] = {}
    for key, measure in measures.items():
        sign = -1 if key == "rhat" else 1
        scores = sign * screened.figures[key]
        values = []
        for i in np.argsort(scores)[: min(_CANDIDATES, np.count_nonzero(~np.isnan(scores)))]:
            if i not in series:
                series[i] = result.series(*screened.unknowns[i])
            with np.errstate(all="ignore"):
                values.append(sign * float(measure(series[i])))
        if values and np.isfinite(worst := np.fmin.reduce(values)):
            found[key] = float(sign * worst)
    return found

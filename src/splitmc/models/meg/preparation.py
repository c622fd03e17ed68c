"""From a recording to whitened data at one time or in a window, whatever the prior."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from splitmc._types import Array
from splitmc.errors import InputError
from splitmc.models.meg import timing
from splitmc.models.meg.inputs import Channels, Conditions, Covariance, LeadField, Response, listing
from splitmc.models.meg.matching import Match, match
from splitmc.models.meg.whitening import whitener
from splitmc.problems.validation import positive_number

MAX_UNKNOWNS = 20_000_000
"""The most values in one draw: sources × orientations × samples of the window."""

_HEAD_MOVED = 0.005


@dataclass(frozen=True)
class Prepared:
    """Data with unit noise, and the way there.

    Attributes:
        b: (whitened,) at one time, or (whitened, mode) in a window.
        times: Those of the chosen samples, in s.
        to_times: For a window, (mode, time).
        whiten: (whitened, channel in use). `whiten @ gain[used.lead]` is the lead field of `b`.
        patterns: (channel in use, whitened): from `b` back to the projected data.
        response: After the baseline was subtracted.
    """

    b: Array
    times: Array
    to_times: Array | None
    whiten: Array
    patterns: Array
    response: Response
    used: Match
    facts: dict[str, str]
    settings: dict[str, Any]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class Preparation:
    """A recording, with its noise and the choices that hold for all its conditions."""

    recording: Conditions
    cov: Covariance | None
    noise_std: float | None
    baseline: Any
    rank: int | None
    corrected: bool = True

    def prepare(
        self, lead: LeadField, condition: str | None, time: Any, window: Any, unknowns: int = 0
    ) -> Prepared:
        """`unknowns` is what a draw holds for each sample, which limits a window's length."""
        if time is not None and window is not None:
            raise InputError("Give a time (--time) or a window (--window), not both.")
        name = self.recording.find(condition)
        response = self.recording.response(name)
        quiet, baseline = timing.baseline_samples(response, self.baseline)
        samples = None
        if time is not None:
            samples = timing.nearest(response, time, "time", 1)
        elif window is not None:
            samples = timing.nearest(response, window, "window", 2)
            if len(samples) * unknowns > MAX_UNKNOWNS:
                raise InputError(
                    f"The window has {len(samples)} samples of {unknowns:,} unknowns, "
                    f"above the limit of {MAX_UNKNOWNS:,} in all. Shorten it, or downsample."
                )

        cov = self.cov or _white(response.channels, self.noise_std)
        used = match(lead.channels, response.channels, cov.channels, self.corrected)
        notes = [*response.notes, *used.notes, *_compare(lead, response)]
        check_finite(response.data[used.data], used, response.channels)
        if len(quiet):
            offset = response.data[:, quiet].mean(axis=1, keepdims=True)
            response = replace(response, data=response.data - offset)
        trials = positive_number(response.trials, f"The trial count of {response.channels.where}")
        single, patterns, rank_notes = whitener(response, cov, used, self.rank, self.corrected)
        whiten = np.sqrt(trials) * single
        data = whiten @ response.data[used.data]

        at_peak = samples is None and len(response.times) > 1
        samples = timing.peak(response.times, data) if samples is None else samples
        remark = " (the peak of the response)" * at_peak
        times, b, to_times = response.times[samples], data[:, samples[0]], None
        if len(samples) > 1:
            from_times, to_times = timing.time_basis(data[:, samples], data[:, response.times < 0])
            b = data[:, samples] @ from_times
            if len(to_times) < len(times):
                highest = len(to_times) / (2 * len(times) * np.diff(times).mean())
                remark = (
                    f", in {len(to_times)} modes: time courses are smoothed to {highest:.3g} Hz"
                )
        return Prepared(
            b,
            times,
            to_times,
            whiten,
            patterns / np.sqrt(trials),
            response,
            used,
            facts={
                "Condition": f"{name}, {trials:g} trial{'s' * (trials != 1)}".lstrip(", "),
                "Time": timing.milliseconds(times) + remark,
                "Baseline": baseline,
                "Channels": f"{len(used.names)}, whitened at rank {len(whiten)}",
            },
            settings={
                "condition": name,
                "trials": trials,
                "times": times[[0, -1]].tolist(),
                "baseline": response.times[quiet[[0, -1]]].tolist() if len(quiet) else None,
                "modes": b[0].size,
                "channels": len(used.names),
                "rank": len(whiten),
            },
            notes=(*notes, *rank_notes),
            warnings=used.warnings,
        )


def check_finite(rows: np.ndarray, used: Match, channels: Channels) -> None:
    """Refuse NaN in an array with a row for each channel in use."""
    finite = np.isfinite(rows).reshape(len(rows), -1).all(axis=1)
    if broken := [used.names[i] for i in np.flatnonzero(~finite)]:
        raise InputError(
            f"{channels.where} has NaN or infinite values in the channels {listing(broken, 3)}. "
            "Mark them as bad, or remove them."
        )


def _compare(lead: LeadField, response: Response) -> list[str]:
    """Whether the forward model was made for this recording."""
    data = response.channels.where
    grades = lead.compensation, response.compensation
    if None not in grades and grades[0] != grades[1]:
        raise InputError(
            f"{lead.channels.where} is for gradient compensation {grades[0]}, but {data} has "
            f"{grades[1]}. Compute the forward solution for these data."
        )
    if lead.head_position is None or response.head_position is None or None in grades:
        return []
    change = lead.head_position - response.head_position
    moved = np.linalg.norm(change[:3, 3]) + 0.1 * np.linalg.norm(change[:3, :3], 2)
    if moved < _HEAD_MOVED:
        return []
    return [
        f"The head lies up to {1000 * moved:.0f} mm from where it lies in {lead.channels.where}"
        ", which displaces the sources. Compute the forward solution for these data."
    ]


def _white(channels: Channels, noise_std: Any) -> Covariance:
    kinds = set(np.array(channels.kinds)[channels.good]) if channels.kinds else set()
    if len(kinds) > 1:
        raise InputError(
            f"{channels.where} has sensors of the types {', '.join(sorted(kinds))}, which one "
            "noise level cannot serve. Give a covariance with --cov."
        )
    same = replace(channels, where="noise_std", projections=None)
    return Covariance(same, noise_std**2 * np.eye(len(channels.good)))

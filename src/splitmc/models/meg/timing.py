"""The time axis: the baseline, the samples to localise, and the noise's correlation in time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.linalg import toeplitz

from splitmc._types import Array, Indices
from splitmc.errors import InputError
from splitmc.models.meg.inputs import Response
from splitmc.problems.validation import vector

_FEWEST_BASELINE_SAMPLES = 20
_STOP_BAND = 0.02


def milliseconds(times: Array | Sequence[float]) -> str:
    """One time, or the span of several."""
    first, last = (f"{round(1000 * time, 2) + 0:g}" for time in (times[0], times[-1]))
    return f"{first} ms" if len(times) == 1 else f"{first} to {last} ms"


def nearest(response: Response, seconds: Any, name: str, count: int) -> Indices:
    """The samples from the one nearest the first of `count` times to the one nearest the last."""
    wanted, times = vector(seconds, name), response.times
    if len(wanted) != count or wanted[0] > wanted[-1]:
        form = "one time" if count == 1 else "a start and then an end"
        raise InputError(f"{name} must be {form}, in seconds, not {seconds!r}.")
    margin = np.diff(times).max(initial=1e-3)
    if wanted[0] < times[0] - margin or wanted[-1] > times[-1] + margin:
        raise InputError(
            f"{name} {' '.join(f'{time:g}' for time in wanted)} lies outside "
            f"{response.channels.where}, which runs from {times[0]:.3g} to {times[-1]:.3g} s. "
            "Give times in seconds."
        )
    first, last = np.abs(times - wanted[[0, -1], None]).argmin(axis=1)
    return np.arange(first, last + 1)


def baseline_samples(response: Response, baseline: Any) -> tuple[Indices, str]:
    """The samples whose mean is subtracted, and a line that says so."""
    none = np.arange(0)
    if baseline is None or (isinstance(baseline, str) and baseline == "none"):
        return none, "not subtracted"
    if isinstance(baseline, str) and baseline == "auto":
        if response.has_baseline:
            return none, "as in the file"
        if response.times[0] >= 0 or len(response.times) == 1:
            return none, "not subtracted: no samples before the stimulus"
        samples = np.flatnonzero(response.times <= 1e-9)
    else:
        if isinstance(baseline, tuple | list) and len(baseline) == 2:
            ends = zip(baseline, response.times[[0, -1]], strict=True)
            baseline = [end if given is None else given for given, end in ends]
        samples = nearest(response, baseline, "baseline", 2)
    return samples, milliseconds(response.times[samples])


def peak(times: Array, whitened: Array) -> Indices:
    """The sample of the largest whitened power, after the stimulus if there are any such."""
    after = np.flatnonzero(times >= min(0, times[-1]))
    return after[[np.sum(whitened[:, after] ** 2, axis=0).argmax()]]


def time_basis(quiet: Array, count: int) -> tuple[Array, Array]:
    """(count, k) and (k, count): from a window's samples to uncorrelated ones, and back.

    Neighbouring samples share much of their noise, and counting them as independent would find
    sources in it. So the noise and the sources both get the correlation in time that the whitened
    samples before the stimulus, `quiet`, show. What a low-pass filter removed is dropped.
    """
    length = quiet.shape[1]
    if count == 1 or length < _FEWEST_BASELINE_SAMPLES or not np.ptp(quiet, axis=1).any():
        return np.eye(count), np.eye(count)
    # The taper keeps the slow noise from leaking into the filter's stop band.
    spectrum = np.abs(np.fft.rfft(quiet * np.hanning(length), length + max(length, count))) ** 2
    lags = np.fft.irfft(spectrum.sum(axis=0), length + max(length, count))[:count]
    variances, axes = np.linalg.eigh(toeplitz(lags / lags[0]))
    kept = variances > _STOP_BAND
    spread, axes = np.sqrt(variances[kept]), axes[:, kept]
    return axes / spread, (axes * spread).T

"""The time axis: the baseline, the samples to localise, and the noise's correlation in time."""

from typing import Any

import numpy as np
from scipy.fft import dct
from scipy.linalg import toeplitz
from scipy.special import chdtri

from splitmc._types import Array, Indices
from splitmc.errors import InputError
from splitmc.models.meg.inputs import Response
from splitmc.problems.validation import vector

_FEWEST_BASELINE_SAMPLES = 20
_STOP_BAND = 0.02  # A mode with less noise, where white noise has 1, was filtered away.
_CHANCE = 0.001  # that noise passes for signal in any mode


def milliseconds(times: Array) -> str:
    """One time, or the span of several."""
    first, last = (f"{round(1000 * time, 1) + 0:g}" for time in (times[0], times[-1]))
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
        samples = np.flatnonzero(response.times <= 0)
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


def time_basis(window: Array, quiet: Array) -> tuple[Array, Array]:
    """(sample, mode) and back: from a whitened window to a few modes with independent noise.

    The modes span the slowest cosines, up to the last one that holds signal. Faster ones would
    only tell every parcel that it is silent. Neighbouring samples also share much of their noise,
    and counting them as independent would find sources in it. So the noise and the sources both
    get the correlation in time that the samples before the stimulus, `quiet`, show.
    """
    count = window.shape[1]
    cosines = dct(np.eye(count), norm="ortho")
    correlation = cosines.T @ _noise_correlation(quiet, count) @ cosines
    spread = np.sqrt(np.maximum(np.diag(correlation), _STOP_BAND))
    kept = _modes_with_signal(window @ cosines / spread)
    variances, axes = np.linalg.eigh(correlation[:kept, :kept])
    passed = variances >= min(_STOP_BAND, variances[-1])
    spread, axes = np.sqrt(variances[passed]), cosines[:, :kept] @ axes[:, passed]
    return axes / spread, (axes * spread).T


def _noise_correlation(quiet: Array, count: int) -> Array:
    length = quiet.shape[1]
    if length < _FEWEST_BASELINE_SAMPLES or not np.ptp(quiet, axis=1).any():
        return np.eye(count)
    # The taper keeps the slow noise from leaking into a low-pass filter's stop band.
    size = length + max(length, count)
    spectrum = np.sum(np.abs(np.fft.rfft(quiet * np.hanning(length), size)) ** 2, axis=0)
    spectrum /= np.fft.irfft(spectrum, size)[0]
    # Subtracting the baseline hid its slowest noise, and put its mean's error into all samples.
    two_cycles = round(2 * size / length)
    offset = spectrum[two_cycles] / length
    if np.mean(quiet.mean(axis=1) ** 2) > offset * np.mean(quiet**2) / 4:
        return toeplitz(np.fft.irfft(spectrum, size)[:count])
    spectrum[:two_cycles] = np.maximum(spectrum[:two_cycles], spectrum[two_cycles])
    return toeplitz(np.fft.irfft(spectrum, size)[:count]) + offset


def _modes_with_signal(modes: Array) -> int:
    """How many columns reach to the last one in which the signal's field patterns stand out.

    Those patterns are the singular vectors above what noise alone gives, √rows + √columns.
    """
    _, values, courses = np.linalg.svd(modes, full_matrices=False)
    level = float(np.clip(np.median(np.mean(modes**2, axis=0)), 1, 2))
    patterns = int(np.sum(values > 1.1 * np.sqrt(level) * np.sqrt(modes.shape).sum()))
    power = values[:patterns] ** 2 @ courses[:patterns] ** 2
    limit = level * chdtri(max(patterns, 1), _CHANCE / len(power))
    loud = np.flatnonzero(power > 2 * limit)
    # A margin takes in the faint end of the signal's spectrum.
    return min(len(power), 3 + int(1.25 * loud[-1])) if len(loud) else len(power)

"""From a forward model, a recording, a noise covariance and an atlas to problems."""

from dataclasses import replace
from typing import Any

import numpy as np

from splitmc._types import Array
from splitmc.errors import InputError
from splitmc.models.meg import from_arrays, from_mne, timing
from splitmc.models.meg.fif_files import is_fif, read_fif
from splitmc.models.meg.inputs import Channels, Covariance, Response, listing
from splitmc.models.meg.parcels import Atlas
from splitmc.models.meg.result_layout import meg_layout
from splitmc.models.meg.whitening import Match, match, whitener
from splitmc.problems.dictionary import Dictionary
from splitmc.problems.group_sparse import GroupSparseProblem
from splitmc.problems.validation import count, positive_number

MAX_UNKNOWNS = 20_000_000
"""The most values in one draw: sources × orientations × samples of the window."""

_HEAD_MOVED = 0.005


class Study:
    """One subject's files, read once, for problems at any condition and time.

    Args:
        forward: A -fwd.fif file or a `Forward`; Brainstorm's head model; or a lead field as an
            array, a file or a mapping of variables.
        evoked: An -ave.fif or -epo.fif file, an `Evoked`, a list of them, or `Epochs`;
            Brainstorm's data file; or an array, a file or a mapping, as (channel, time).
        cov: The noise covariance of single trials, in the same forms.
        parcels: Two .annot or .label.gii files; a list of `Label`; Brainstorm's scouts; or one
            label for each source.
        noise_std: In place of `cov`, one standard deviation of single trials for all channels.
        baseline: (start, end) in seconds, or None. "auto" subtracts the mean before the stimulus,
            unless the data already have a baseline.
        rank: The rank of the data, over all sensor types. By default it is found from the numbers.
        free_orientation: Three unknowns for each source, in place of one along the normal.
        channels: Brainstorm's channel file, for its projectors and sensor types.

    Attributes:
        conditions: The names of the recording's conditions.
    """

    def __init__(
        self,
        forward: Any,
        evoked: Any,
        cov: Any = None,
        parcels: Any = None,
        *,
        noise_std: float | None = None,
        baseline: Any = "auto",
        rank: int | None = None,
        free_orientation: bool = False,
        channels: Any = None,
    ) -> None:
        if (cov is None) == (noise_std is None):
            raise InputError("Give exactly one of cov (--cov) and noise_std (--noise-std).")
        if parcels is None:
            raise InputError("Give the parcels: two annotations, or one label for each source.")
        self._baseline, self._free = baseline, free_orientation
        self._rank = None if rank is None else count(rank, "rank")
        self._noise_std = None if noise_std is None else positive_number(noise_std, "noise_std")
        atlas = Atlas(parcels)
        self._cov = None
        if cov is not None:
            self._cov = _read(cov, "cov", from_mne.covariance) or from_arrays.covariance(cov)
        recording = _read(evoked, "evoked", from_mne.recording)
        if recording and channels is not None:
            raise InputError(f"{recording.where} describes its own channels. Leave out --channels.")
        self._lead = _read(forward, "forward", from_mne.lead_field) or from_arrays.lead_field(
            forward, atlas.sources
        )
        self._recording = recording or from_arrays.recording(evoked, len(self._lead.gain), channels)
        self.conditions = list(self._recording.conditions)
        self._parcels = atlas.on(self._lead)
        self._gain = self._oriented()
        self._lead = replace(self._lead, gain=np.empty((0, 0, 0)))
        self._shared: tuple[bytes, Dictionary] | None = None

    def condition(self, name: str | None = None) -> str:
        """The recording's own spelling of a condition, which may be given in any letter case."""
        return self._recording.find(name)

    def check(self) -> None:
        """Refuse files that do not fit together, so that a batch need not fail run by run."""
        errors = []
        for name in self.conditions:
            try:
                self.problem(name)
                return
            except InputError as error:
                errors.append(error)
        raise errors[0]

    def problem(
        self,
        condition: str | None = None,
        *,
        time: float | None = None,
        window: tuple[float, float] | None = None,
        hyper_shape: Any = 1.0,
        hyper_scale: Any = None,
    ) -> GroupSparseProblem:
        """The whitened problem for one condition.

        Args:
            condition: Its name. It may be left out where the recording has only one.
            time: In seconds. By default, the peak of the response.
            window: In place of `time`, (start, end): all these samples share one θ.
            hyper_shape: β, as for `GroupSparseProblem`.
            hyper_scale: ϑ, likewise.
        """
        if time is not None and window is not None:
            raise InputError("Give a time (--time) or a window (--window), not both.")
        name = self.condition(condition)
        response = self._recording.response(name)
        quiet, baseline = timing.baseline_samples(response, self._baseline)
        samples = None
        if time is not None:
            samples = timing.nearest(response, time, "time", 1)
        elif window is not None:
            samples = timing.nearest(response, window, "window", 2)
            if len(samples) * self._gain.shape[1] > MAX_UNKNOWNS:
                raise InputError(
                    f"The window has {len(samples)} samples of {self._gain.shape[1]:,} unknowns, "
                    f"above the limit of {MAX_UNKNOWNS:,} in all. Shorten it, or downsample."
                )

        cov = self._cov or _white(response.channels, self._noise_std)
        used = match(self._lead.channels, response.channels, cov.channels)
        notes = [*response.notes, *self._parcels.notes, *used.notes, *self._compare(response)]
        _check_finite(response.data[used.data], used, response.channels)
        if len(quiet):
            offset = response.data[:, quiet].mean(axis=1, keepdims=True)
            response = replace(response, data=response.data - offset)
        trials = positive_number(response.trials, f"The trial count of {response.channels.where}")
        single, rank_notes = whitener(response, cov, used, self._rank)
        notes += rank_notes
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
        dictionary = self._dictionary(whiten, used)
        problem = GroupSparseProblem._from_whitened(dictionary, b, hyper_shape, hyper_scale)

        orientation = "free" if self._free else "fixed"
        facts = {
            "Condition": f"{name}, {trials:g} trial{'s' * (trials != 1)}".lstrip(", "),
            "Time": timing.milliseconds(times) + remark,
            "Baseline": baseline,
            "Channels": f"{len(used.names)}, whitened at rank {len(whiten)}",
            "Sources": f"{len(self._parcels.sources):,} of {orientation} orientation, in "
            f"{len(dictionary.labels)} parcels",
        }
        settings = {
            "condition": name,
            "trials": trials,
            "times": times[[0, -1]].tolist(),
            "baseline": response.times[quiet[[0, -1]]].tolist() if len(quiet) else None,
            "modes": b[0].size,
            "channels": len(used.names),
            "rank": len(whiten),
            "free_orientation": bool(self._free),
        }
        layout = meg_layout(problem, self._lead, self._parcels.sources, times, to_times)
        problem.layout = replace(layout, facts=facts, notes=tuple(notes), settings=settings)
        return problem

    def _oriented(self) -> Array:
        """The lead field of the parcels' sources, with one column for each unknown."""
        lead, sources = self._lead, self._parcels.sources
        gain, free = lead.gain[:, sources], lead.gain.shape[2] == 3
        if self._free and not free:
            raise InputError(
                f"{lead.channels.where} has fixed orientations. Give one with free orientations, "
                "or leave out --free-orientation."
            )
        if free and not self._free:
            if lead.normals is None or not lead.normals[sources].any(axis=1).all():
                raise InputError(
                    f"{lead.channels.where} has three orientations for each source, and no normals "
                    "to fix them to. Use --free-orientation."
                )
            gain = np.einsum("csx,sx->cs", gain, lead.normals[sources])
        return np.asarray(gain.reshape(len(gain), -1), dtype=np.float64)

    def _dictionary(self, whiten: Array, used: Match) -> Dictionary:
        """The whitened lead field. Problems with the same whitener share it, and its SVDs."""
        key = whiten.tobytes() + used.lead.tobytes()
        if self._shared is None or self._shared[0] != key:
            self._shared, gain = None, self._gain[used.lead]
            _check_finite(gain, used, self._lead.channels)
            groups = np.repeat(self._parcels.names, 3 if self._free else 1)
            self._shared = (key, Dictionary(whiten @ gain, groups))
        return self._shared[1]

    def _compare(self, response: Response) -> list[str]:
        """Whether the forward model was made for this recording."""
        lead, data = self._lead, response.channels.where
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


def _read(source: Any, role: str, convert: Any) -> Any:
    """What a FIF file or an object of MNE's holds, and None for any other source."""
    where = from_arrays.describe(source, role)
    if is_fif(source):
        return convert(read_fif(source, role), where)
    return convert(source, where) if from_mne.is_mne(source) else None


def _white(channels: Channels, noise_std: Any) -> Covariance:
    kinds = set(np.array(channels.kinds)[channels.good]) if channels.kinds else set()
    if len(kinds) > 1:
        raise InputError(
            f"{channels.where} has sensors of the types {', '.join(sorted(kinds))}, which one "
            "noise level cannot serve. Give a covariance with --cov."
        )
    same = replace(channels, where="noise_std", projections=None)
    return Covariance(same, noise_std**2 * np.eye(len(channels.good)))


def _check_finite(rows: Array, used: Match, channels: Channels) -> None:
    if broken := [used.names[i] for i in np.flatnonzero(~np.isfinite(rows).all(axis=1))]:
        raise InputError(
            f"{channels.where} has NaN or infinite values in the channels {listing(broken, 3)}. "
            "Mark them as bad, or remove them."
        )

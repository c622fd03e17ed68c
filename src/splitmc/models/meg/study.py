"""From a forward model, a recording, a noise covariance and an atlas to problems."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from splitmc._types import Array
from splitmc.errors import InputError
from splitmc.models.meg import from_arrays, from_mne
from splitmc.models.meg.earlier import EarlierProblem
from splitmc.models.meg.fif_files import is_fif, read_fif
from splitmc.models.meg.parcels import Atlas, Parcels
from splitmc.models.meg.preparation import Preparation, Prepared, check_finite
from splitmc.models.meg.result_layout import meg_layout
from splitmc.models.meg.scenery import SCENERY_UNITS, scenery
from splitmc.problems.dictionary import Dictionary
from splitmc.problems.group_sparse import GroupSparseProblem
from splitmc.problems.layout import Layout
from splitmc.problems.validation import count, positive_number


class Study:
    """One subject's files, read once, for problems at any condition and time.

    Args:
        forward: A -fwd.fif file or a `Forward`; Brainstorm's head model; or a lead field as an
            array, a file or a mapping of variables.
        evoked: An -ave.fif or -epo.fif file, an `Evoked`, a list of them, or `Epochs`;
            Brainstorm's data file; or an array, a file or a mapping, as (channel, time).
        cov: The noise covariance of single trials, in the same forms.
        parcels: Two .annot or .label.gii files; a list of `Label`; Brainstorm's scouts; an atlas
            volume; or one label for each source. Without them, all sources are in use.
        noise_std: In place of `cov`, one standard deviation of single trials for all channels.
        baseline: (start, end) in seconds, or None. "auto" subtracts the mean before the stimulus,
            unless the data already have a baseline.
        rank: The rank of the data, over all sensor types. By default it is found from the numbers.
        free_orientation: Three unknowns for each source, in place of one along the normal.
        loose: For patches: the variance of a moment across the normal, where that along it is 1.
        channels: Brainstorm's channel file, for its projectors and sensor types.

    Attributes:
        conditions: The names of the recording's conditions.
    """

    _corrected = True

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
        loose: float | None = None,
    ) -> None:
        if (cov is None) == (noise_std is None):
            raise InputError("Give exactly one of cov (--cov) and noise_std (--noise-std).")
        self._loose = _checked_loose(loose, free_orientation)
        corrected = self._corrected
        self._uncorrected = partial(
            _UncorrectedStudy,
            forward,
            evoked,
            cov,
            parcels,
            noise_std=noise_std,
            baseline=baseline,
            rank=rank,
            free_orientation=free_orientation,
            channels=channels,
        )
        read = partial(_read, corrected=corrected)
        rank = None if rank is None else count(rank, "rank")
        noise_std = None if noise_std is None else positive_number(noise_std, "noise_std")
        atlas = None if parcels is None else Atlas(parcels, corrected)
        if cov is not None:
            cov = read(cov, "cov", from_mne.covariance) or from_arrays.covariance(cov)
        recording = read(evoked, "evoked", from_mne.recording)
        if recording and channels is not None:
            raise InputError(f"{recording.where} describes its own channels. Leave out --channels.")
        lead = read(forward, "forward", from_mne.lead_field) or from_arrays.lead_field(
            forward, atlas.sources if atlas else None, corrected
        )
        recording = recording or from_arrays.recording(evoked, len(lead.gain), channels)
        self._preparation = Preparation(recording, cov, noise_std, baseline, rank, corrected)
        self.conditions = list(recording.conditions)
        self._parcels = atlas.on(lead) if atlas else None
        self._sources = self._parcels.sources if self._parcels else np.arange(lead.gain.shape[1])
        self._free = bool(free_orientation)
        if (self._free or self._loose) and lead.gain.shape[2] == 1:
            raise InputError(
                f"{lead.channels.where} has fixed orientations. Give one with free orientations, "
                f"or leave out {'--free-orientation' if self._free else '--loose'}."
            )
        # The gain keeps only the sources in use. All else is for every source of the forward model.
        mesh = lead.mesh or (atlas.mesh(lead) if atlas else None)
        self._lead = replace(lead, gain=lead.gain[:, self._sources], mesh=mesh)
        self._shared: tuple[bytes, Any] | None = None

    def condition(self, name: str | None = None) -> str:
        """The recording's own spelling of a condition, which may be given in any letter case."""
        return self._preparation.recording.find(name)

    def check(self, prior: str = "parcels") -> None:
        """Refuse files that do not fit together, so that a batch need not fail run by run."""
        errors = []
        for name in self.conditions:
            try:
                self.problem(name, prior=prior)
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
        prior: str = "parcels",
    ) -> Any:
        """The whitened problem for one condition.

        Args:
            condition: Its name. It may be left out where the recording has only one.
            time: In seconds. By default, the peak of the response.
            window: In place of `time`, (start, end): all these samples share their sources.
            hyper_shape: β, as for `GroupSparseProblem`.
            hyper_scale: ϑ, likewise.
            prior: "parcels", for a `GroupSparseProblem` with one variance θ for each parcel, or
                "patches", for an unknown number of small patches anywhere.
        """
        if prior == "patches":
            if hyper_scale is not None or not np.array_equal(hyper_shape, 1):
                raise InputError("hyper_shape and hyper_scale belong to parcels. Leave them out.")
            return self._patches(self._preparation.prepare(self._lead, condition, time, window))
        if prior != "parcels":
            raise InputError(f'prior must be "parcels" or "patches", not {prior!r}.')
        if self._loose:
            raise InputError("--loose needs --prior patches. For parcels use --free-orientation.")
        if (parcels := self._parcels) is None:
            raise InputError(
                "Give the parcels: two annotations, or one label for each source, or use "
                "--prior patches."
            )
        choices = {
            "time": time,
            "window": window,
            "hyper_shape": hyper_shape,
            "hyper_scale": hyper_scale,
        }
        earlier = EarlierProblem(lambda: self._uncorrected().problem(condition, **choices))
        unknowns = len(self._sources) * (3 if self._free else 1)
        with earlier.despite_refusal():
            self._check_normals()
            prepared = self._preparation.prepare(self._lead, condition, time, window, unknowns)
        dictionary = self._whitened("parcels", prepared, partial(self._dictionary, parcels))
        problem = GroupSparseProblem._from_whitened(
            dictionary, prepared.b, hyper_shape, hyper_scale
        )
        layout = meg_layout(problem, self._lead, self._sources, prepared.times, prepared.to_times)
        sources = (
            f"{len(self._sources):,} of {'free' if self._free else 'fixed'} orientation, in "
            f"{len(dictionary.labels)} parcels"
        )
        layout = replace(layout, facts={"Sources": sources}, earlier=earlier)
        problem.layout = self._described(layout, prepared)
        return problem

    def _patches(self, prepared: Prepared) -> Any:
        from splitmc.models.meg import patches

        lead, sources, loose = self._lead, self._sources, 1.0 if self._free else self._loose
        space = self._whitened("patches", prepared, partial(patches.space_of, lead, sources, loose))
        names = self._parcels.names if self._parcels else None
        problem = patches.patch_problem(space, prepared, lead, sources, names)
        problem.layout = self._described(problem.layout, prepared)
        return problem

    def _described(self, layout: Layout, prepared: Prepared) -> Layout:
        """A prior's layout, with all that the inputs add to it."""
        parcels = self._parcels
        return replace(
            layout,
            units=SCENERY_UNITS | dict(layout.units),
            scenery=scenery(self._lead, self._sources, prepared) | dict(layout.scenery),
            facts=prepared.facts | dict(layout.facts),
            settings={**prepared.settings, "free_orientation": self._free, **layout.settings},
            notes=(*(parcels.notes if parcels else ()), *prepared.notes, *layout.notes),
            warnings=(*(parcels.warnings if parcels else ()), *prepared.warnings, *layout.warnings),
        )

    def _check_normals(self) -> None:
        """Refuse to fix orientations where some sources have none."""
        lead = self._lead
        if self._free or lead.gain.shape[2] == 1:
            return
        mixed = lead.volume and lead.mesh is not None
        if mixed or lead.normals is None or not lead.normals[self._sources].any(axis=1).all():
            raise InputError(
                f"{lead.channels.where} has three orientations for each source, and no normals "
                f"to fix {'those in its volume' if mixed else 'them'} to. Use --free-orientation."
            )

    def _whitened(self, prior: str, prepared: Prepared, make: Callable[[Array, Array], Any]) -> Any:
        """A prior's form of the lead field. Problems with the same whitener share it."""
        key = prior.encode() + prepared.whiten.tobytes() + prepared.used.lead.tobytes()
        if self._shared is None or self._shared[0] != key:
            self._shared, gain = None, self._lead.gain[prepared.used.lead]
            check_finite(gain, prepared.used, self._lead.channels)
            self._shared = (key, make(gain, prepared.whiten))
        return self._shared[1]

    def _dictionary(self, parcels: Parcels, gain: Array, whiten: Array) -> Dictionary:
        if gain.shape[2] == 3 and not self._free and self._lead.normals is not None:
            gain = np.einsum("csx,sx->cs", gain, self._lead.normals[self._sources])
        gain = np.asarray(gain.reshape(len(gain), -1), dtype=np.float64)
        return Dictionary(whiten @ gain, np.repeat(parcels.names, 3 if self._free else 1))


def _checked_loose(loose: Any, free: bool) -> float:
    if loose is None or (np.isscalar(loose) and loose == 0):
        return 0.0
    if free:
        raise InputError("Give --loose or --free-orientation, not both.")
    if (value := positive_number(loose, "loose")) > 1:
        raise InputError(f"loose must lie between 0 (fixed) and 1 (free), not {value:g}.")
    return value


class _UncorrectedStudy(Study):
    """The files as the first release read them."""

    _corrected = False


def _read(source: Any, role: str, convert: Any, corrected: bool) -> Any:
    """What a FIF file or an object of MNE's holds, and None for any other source."""
    where = from_arrays.describe(source, role)
    if is_fif(source):
        return convert(read_fif(source, role), where, corrected)
    return convert(source, where, corrected) if from_mne.is_mne(source) else None

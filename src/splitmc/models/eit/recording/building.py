"""From a recording to the problem of all its frames."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from splitmc._types import Mask
from splitmc.errors import InputError
from splitmc.files.paths import PathLike
from splitmc.linalg.machine import require_memory, serial_blas
from splitmc.models.eit.checks.channels import at_currents_of
from splitmc.models.eit.checks.plausibility import check_pair
from splitmc.models.eit.geometry.tank import Recording
from splitmc.models.eit.imaging import setup_and_reference, setup_for_array
from splitmc.models.eit.inputs.recordings import read_recordings
from splitmc.models.eit.inputs.setup import Setup
from splitmc.models.eit.likelihood.tank_models import tank_models
from splitmc.models.eit.recording.fitting import fit_series
from splitmc.models.eit.recording.frames import Usable, usable_frames
from splitmc.models.eit.recording.layout import series_layout
from splitmc.models.eit.recording.linear_model import LinearModel
from splitmc.models.eit.recording.waves import Waves
from splitmc.models.eit.recording.wording import FittedRecording
from splitmc.models.eit.screening import Screening
from splitmc.models.eit.settings import ImagingSettings
from splitmc.problems.series.modes import modes_of
from splitmc.problems.series.problem import SeriesProblem
from splitmc.problems.validation import count

_SINGLE_FRAMES_ONLY = ("contrast", "drift", "model_error", "full_model")


def series(
    recording: Any,
    reference: Any = None,
    *,
    setup: Setup | PathLike | None = None,
    reference_frames: Iterable[int] = (),
    drop_electrodes: Iterable[int] = (),
    elements: int | None = None,
    prior_std: float | None = None,
    correlation_length: float | None = None,
    noise_std: float | None = None,
    trust_setup: bool = False,
) -> SeriesProblem:
    """The posterior of the change in every frame of a recording, for `sample`.

    Args:
        recording: A file of many frames, an instrument's folder, what `read_recordings` returns,
            or, with `setup`, an array that is laid out like such a file.
        reference: As for `problem`. By default it is the mean frame.
        reference_frames: Or else the mean of these frames, counted from 1.
        setup, drop_electrodes, elements, noise_std, trust_setup: As for `problem`.
        prior_std, correlation_length: The smooth prior's, for a typical frame's change.
    """
    settings = ImagingSettings(
        drop_electrodes=drop_electrodes,
        elements=elements,
        prior_std=prior_std,
        correlation_length=correlation_length,
        noise_std=noise_std,
        trust_setup=trust_setup,
    )
    setup, empty = setup_and_reference(setup, reference)
    if isinstance(recording, PathLike):
        recording = read_recordings(recording, setup)
    elif not (
        isinstance(recording, list | tuple) and recording and isinstance(recording[0], Recording)
    ):
        setup = setup_for_array(setup, "voltages")
        recording = setup.frames(np.ma.asarray(recording), "recording", "recording", "recording")
    return series_problem(recording, empty, list(reference_frames), settings)


def check_series(settings: ImagingSettings, has_reference: bool, chosen: Sequence[int]) -> None:
    """Refuse what cannot go with a series."""
    if has_reference and chosen:
        raise InputError("Give a reference or reference frames, not both.")
    if settings.prior != "smooth":
        raise InputError(
            "A series has the smooth prior. For sharp objects, image frames one by one."
        )
    for name in _SINGLE_FRAMES_ONLY:
        if getattr(settings, name) is not getattr(ImagingSettings, name):
            raise InputError(f"{name} applies to single frames, not to a series. Leave it out.")


@serial_blas()
def series_problem(
    frames: Sequence[Recording],
    reference: Recording | None,
    chosen: Sequence[int],
    settings: ImagingSettings,
    deadline: float | None = None,
) -> SeriesProblem:
    check_series(settings, reference is not None, chosen)
    frames = [at_currents_of(frames[0], frame) for frame in frames]
    first, tank = _first(frames, reference is not None, chosen), frames[0].tank
    models = tank_models(tank, settings.elements)
    # The faults go first, or a loose electrode would look like a wrong set-up.
    usable = usable_frames([first, *frames[1:]], Screening(None, settings), models)
    base, among = _reference(usable, reference, chosen)
    # A frame with a clear change shows whether ratios to the reference suit it.
    sizes = np.nansum((usable.voltages - base.voltages) ** 2, axis=(1, 2))
    probe = replace(usable.typical, voltages=usable.voltages[sizes.argsort()[len(sizes) * 9 // 10]])
    screened = Screening(base, settings, units=False).screened(probe, lambda _: models)
    models = screened.calibration.models
    model = LinearModel(models, screened, usable.voltages, settings.noise_std)
    # A reference from elsewhere is one more frame, with no change.
    data, changes = (
        np.pad(a, ((0, len(among) - len(a)), (0, 0))) for a in (model.data, model.changes)
    )
    modes, waves = modes_of(data, among), Waves(models)
    fitted = fit_series(model, modes, waves, models, settings)
    found = FittedRecording(frames, usable, screened, model, modes, waves, fitted, models)
    elements = models.mesh.unknown if waves.is_plane else len(models.model.grid.cells)
    stated = asdict(settings) | {"elements": elements, "reference_frames": list(chosen)}
    contrast, layout = series_layout(found, changes, stated, reference is not None)
    return SeriesProblem(fitted.posterior, contrast, layout)


def _first(frames: Sequence[Recording], has_reference: bool, chosen: Sequence[int]) -> Recording:
    """The first frame under the recording's name, once the frames are known to make a series."""
    first = frames[0]
    source = first.source.rpartition(", frame ")[0] or first.source
    if len(frames) < 2 and not has_reference:
        raise InputError(
            f"{source} holds one frame, so there is no change to image. Give a reference."
        )
    for number in chosen:
        if count(number, "A reference frame") > len(frames):
            raise InputError(
                f"{source} has {len(frames):,} frames, so frame {number:,} cannot be a reference."
            )
    for frame in frames:
        if frame.currents is not first.currents or frame.measurements is not first.measurements:
            check_pair(frame, first)
    require_memory(
        80.0 * len(frames) * first.voltages.size, f"A series of {len(frames):,} frames", "Split it."
    )
    return replace(first, source=source)


def _reference(
    usable: Usable, reference: Recording | None, chosen: Sequence[int]
) -> tuple[Recording, Mask]:
    """The reference, and the frames whose mean it is. One from elsewhere comes after the last."""
    if reference is not None:
        return at_currents_of(usable.typical, reference), np.append(
            np.zeros(len(usable.numbers), bool), True
        )
    among = np.isin(usable.numbers + 1, chosen) if chosen else np.ones(len(usable.numbers), bool)
    if not among.any():
        raise InputError("All the reference frames are bad, and were left out. Choose others.")
    return replace(usable.typical, voltages=usable.voltages[among].mean(axis=0)), among

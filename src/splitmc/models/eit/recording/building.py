"""From a recording to the problem of all its frames."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np

from splitmc._types import Array, Mask
from splitmc.errors import InputError
from splitmc.files.paths import PathLike
from splitmc.linalg.machine import require_memory, serial_blas
from splitmc.models.eit.checks.channels import at_currents_of
from splitmc.models.eit.checks.plausibility import check_pair
from splitmc.models.eit.geometry.tank import Recording, Tank
from splitmc.models.eit.imaging import one_frame, tank_models
from splitmc.models.eit.inputs.recordings import read_recordings
from splitmc.models.eit.inputs.setup import Setup
from splitmc.models.eit.inputs.setup_file import read_setup
from splitmc.models.eit.presentation import LENGTHS, tank_constants
from splitmc.models.eit.recording import breathing, wording
from splitmc.models.eit.recording.fitting import fit_series
from splitmc.models.eit.recording.frames import Usable, usable_frames
from splitmc.models.eit.recording.linear_model import LinearModel
from splitmc.models.eit.recording.moments import FrameMoments
from splitmc.models.eit.recording.tidal import QUANTILES, Tidal
from splitmc.models.eit.recording.waves import Waves
from splitmc.models.eit.screening import Screening
from splitmc.models.eit.settings import ImagingSettings
from splitmc.problems.layout import Layout, Measurements
from splitmc.problems.series.modes import modes_of
from splitmc.problems.series.problem import SeriesProblem
from splitmc.problems.validation import count

_SINGLE_FRAMES_ONLY = ("contrast", "drift", "model_error")
_DIMS = {
    "tidal_change": ("pixel",),
    "peak_change": ("pixel",),
    "share": ("region",),
    "centre_of_ventilation": ("axis",),
}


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
    if setup is not None and not isinstance(setup, Setup):
        setup = read_setup(setup)
    if isinstance(recording, PathLike):
        recording = read_recordings(recording, setup)
    elif not (
        isinstance(recording, list | tuple) and recording and isinstance(recording[0], Recording)
    ):
        if setup is None:
            raise InputError("An array of voltages needs setup=, which describes the tank.")
        recording = setup.frames(np.ma.asarray(recording), "recording", "recording", "recording")
    empty = None if reference is None else one_frame(reference, setup, "reference")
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
        if getattr(settings, name) is not None:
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
    usable = usable_frames([first, *frames[1:]], Screening(None, settings), models)
    base, among = _reference(usable, reference, chosen)
    # A frame with a clear change shows whether ratios to the reference suit it.
    sizes = np.nansum((usable.voltages - base.voltages) ** 2, axis=(1, 2))
    probe = replace(usable.typical, voltages=usable.voltages[sizes.argsort()[len(sizes) * 9 // 10]])
    screened = Screening(base, settings, units=False).screened(probe, lambda _: models)
    model = LinearModel(models, screened, usable.voltages, settings.noise_std)
    # A reference from elsewhere is one more frame, with no change.
    data, changes = (
        np.pad(a, ((0, len(among) - len(a)), (0, 0))) for a in (model.data, model.changes)
    )
    constants, modes = tank_constants(tank, model.space.used), modes_of(data, among)
    waves = Waves(tank.boundary, constants["bounds"][1])
    fitted = fit_series(model, modes, waves, models.mesh, settings, tank.boundary)
    posterior, film = fitted.posterior, FrameMoments(fitted, modes, usable.numbers)

    breaths = film.breaths(tank)
    constants |= film.constants(frames) | _outline(tank, waves.inside, len(breaths) > 0)
    contrast, shown = film.weights[film.peak], "peak frame"
    fields: Any = partial(_peak_fields, fitted.pixels)
    field = fitted.triangles @ (contrast @ posterior.best_means())
    if len(breaths):
        tidal = Tidal(fitted, model, modes, breaths, tank.boundary, waves.pixels)
        contrast, fields, shown = tidal.contrast, tidal.fields, "mean breath"
        constants |= tidal.each_breath()
        constants["breath_frames"] = ("breath", "phase"), usable.numbers[breaths]
    found = wording.Findings(
        len(frames),
        usable,
        screened,
        model,
        modes,
        fitted,
        model.nonlinearity(field),
        film.peak,
        len(breaths),
    )
    reach, chosen = model.voltages(posterior.A), list(chosen)
    layout = Layout(
        model="eit_series",
        fields=fields,
        dims=_DIMS,
        coords={"region": breathing.REGIONS, "axis": breathing.AXES, "quantile": QUANTILES},
        units=dict.fromkeys(LENGTHS, "m") | {"time": "s"},
        constants=constants,
        settings=asdict(settings) | {"elements": models.mesh.unknown, "reference_frames": chosen},
        facts=wording.facts(found, settings, reference is not None, chosen),
        notes=(*screened.notes, *wording.notes(found)),
        warnings=(*screened.warnings, *wording.warnings(found)),
        measurements=Measurements(
            modes.weights @ contrast[:-1] @ (changes - changes.mean(axis=0)),
            lambda x: reach @ x[:-1],
            f"Change of voltage in the {shown} (V)",
        ),
    )
    return SeriesProblem(posterior, contrast, layout)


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


def _outline(tank: Tank, inside: Mask, breathes: bool) -> dict[str, tuple[tuple[str, ...], Any]]:
    corners = tank.boundary.corners
    return {
        "inside": (("row", "column"), inside.astype(np.int8)),
        "outline": (("corner", "xy"), corners[:: -(-len(corners) // 400)]),
        "body": ((), np.int8(breathes or tank.subject == "body")),
    }


def _peak_fields(pixels: Array, variables: dict[str, Array]) -> dict[str, Array]:
    return {"peak_change": (variables["x"][:, :-1] @ pixels.T).astype(np.float32)}

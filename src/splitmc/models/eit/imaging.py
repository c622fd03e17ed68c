"""From frames of voltages to problems that `sample` takes."""

from collections.abc import Iterable
from dataclasses import asdict, fields, replace
from functools import lru_cache
from typing import Any

import numpy as np

from splitmc._types import Array
from splitmc.errors import InputError
from splitmc.files.paths import PathLike
from splitmc.linalg.machine import serial_blas
from splitmc.models.eit.checks.plausibility import check_fit, check_pair
from splitmc.models.eit.electrode_model import homogeneous_transfer
from splitmc.models.eit.geometry.tank import Recording, Tank
from splitmc.models.eit.inputs.recordings import drop_electrodes, read_recordings
from splitmc.models.eit.inputs.setup import Setup
from splitmc.models.eit.inputs.setup_file import read_setup
from splitmc.models.eit.likelihood.calibration import Calibration, TankModels
from splitmc.models.eit.likelihood.frame import Likelihood
from splitmc.models.eit.presentation import electrode_notes, fitted_facts, tank_layout
from splitmc.models.eit.priors.inclusions import InclusionImage
from splitmc.models.eit.priors.smooth import SmoothImage
from splitmc.models.eit.settings import ImagingSettings
from splitmc.problems.nonlinear import NonlinearProblem

_PRIORS: dict[str, type[SmoothImage | InclusionImage]] = {
    "smooth": SmoothImage,
    "inclusions": InclusionImage,
}
_ELEMENTS = 2200
_ELEMENTS_PER_ELECTRODE = 60
# The standard deviation of the log background, about that of the homogeneous fit.
_LEVEL_STD = {"given": 1e-4, "reference": 0.1, "absolute": 0.3}


def problem(
    voltages: Any,
    reference: Any = None,
    *,
    setup: Setup | PathLike | None = None,
    prior: str = "smooth",
    drop_electrodes: Iterable[int] = (),
    elements: int | None = None,
    prior_std: float | None = None,
    correlation_length: float | None = None,
    contrast: float = 2.0,
    background: float | None = None,
    contact_impedance: Any = None,
    drift: float | None = None,
    noise_std: float | None = None,
    model_error: float | None = None,
    trust_setup: bool = False,
) -> NonlinearProblem:
    """The posterior of a tank's conductivity. What is left at None comes from the data.

    Args:
        voltages: One frame: a file, a frame from `read_recordings`, or, with `setup`, an array
            that is laid out like a voltage file.
        reference: The same for the tank with liquid alone. Without it, imaging is absolute.
        setup: A set-up file, or what `read_setup` returns. KTC2023 and KIT4 files need none.
        prior: "smooth", or "inclusions" for a few sharp-edged objects.
        drop_electrodes: Electrodes to leave out, counted from 1.
        elements: About how many triangles the mesh has, unless the set-up brings its own.
        prior_std: The smooth prior's standard deviation of log conductivity: 0.7.
        correlation_length: The prior's, in m: a quarter of the tank's radius.
        contrast: The factor from the background beyond which a triangle counts as an inclusion.
        background: The liquid's conductivity in S/m (S without a depth), in the reference if any.
        contact_impedance: In ohm m² (ohm m without a depth): a number, or one per electrode.
        drift: The liquid's relative change since the reference, such as -0.03.
        noise_std: The instrument's error on each voltage, in V.
        model_error: The model's error on each independent voltage, in V.
        trust_setup: Skip the search for a wrong order, sign or unit of the voltages.
    """
    given = locals()
    settings = ImagingSettings(**{key.name: given[key.name] for key in fields(ImagingSettings)})
    if setup is not None and not isinstance(setup, Setup):
        setup = read_setup(setup)
    frame = one_frame(voltages, setup, "voltages")
    empty = None if reference is None else one_frame(reference, setup, "reference")
    return Imager(empty, settings).problem(frame)


def one_frame(source: Any, setup: Setup | None, role: str) -> Recording:
    """The frame that `source` stands for. Several frames of a reference are averaged."""
    if isinstance(source, Recording):
        return source
    if not isinstance(source, PathLike):
        if setup is None:
            raise InputError(f"An array of {role} needs setup=, which describes the tank.")
        return setup.recording(source, role)
    frames = read_recordings(source, setup)
    if len(frames) > 1 and role != "reference":
        raise InputError(f"{source} holds {len(frames)} frames. Pick one from read_recordings.")
    voltages = np.ma.masked_invalid([frame.voltages for frame in frames])
    return replace(frames[0], voltages=voltages.mean(axis=0).filled(np.nan))


class Imager:
    """Makes the problems of many frames, which share the mesh and the fit to the reference."""

    def __init__(self, reference: Recording | None, settings: ImagingSettings) -> None:
        if reference is None and settings.drift is not None:
            raise InputError("A drift is a change since the reference. Give one, or leave it out.")
        self._settings = settings
        self._models: TankModels | None = None
        self._transfer = lru_cache(maxsize=1)(homogeneous_transfer)
        self._reference = reference and self._checked(reference)
        self._calibration: Calibration | None = None

    # The fits make thousands of small products, which threads only slow on a busy machine.
    @serial_blas()
    def problem(self, recording: Recording, deadline: float | None = None) -> NonlinearProblem:
        settings, reference, tank = self._settings, self._reference, recording.tank
        recording = self._checked(recording)
        if reference is not None:
            check_pair(recording, reference)
        models = self._models_for(tank)
        if reference is None:
            calibration = Calibration(models, recording, settings, is_reference=False)
        else:
            self._calibration = calibration = self._calibration or Calibration(
                models, reference, settings, is_reference=True
            )
        likelihood = Likelihood(models, recording, calibration, settings)

        level = "absolute" if reference is None else "reference"
        if (settings.background if reference is None else settings.drift) is not None:
            level = "given"
        image = _PRIORS[settings.prior](models, settings, _LEVEL_STD[level])
        x = image.learn(likelihood, deadline)
        scale = likelihood.liquid.conductivity / (tank.depth or 1.0)
        known = level == "given"

        def shown(variables: dict[str, Array]) -> dict[str, Array]:
            field, background = image.shown(variables["x"])
            result = {"conductivity": scale * np.exp(field)}
            return result if known else result | {"background": scale * np.exp(background)}

        found = 0.0 if known else image.shown(x[None])[1][0]
        layout = tank_layout(
            tank,
            image.mesh,
            likelihood.space.used,
            settings.contrast,
            shown,
            {"background": ((), scale)} if known else None,
            settings=asdict(settings) | {"elements": image.mesh.unknown},
            facts=fitted_facts(tank, likelihood, settings, found, reference is not None),
            notes=electrode_notes(recording, likelihood.space),
            measurements=likelihood.measurements(image.fields),
        )
        return image.problem(likelihood, layout)

    def _checked(self, recording: Recording) -> Recording:
        """The frame without the dropped electrodes, once it is known to fit its set-up."""
        if self._settings.drop_electrodes:
            recording = drop_electrodes(recording, self._settings.drop_electrodes)
        if not self._settings.trust_setup:
            check_fit(recording, self._transfer(recording.tank), self._settings.background)
        return recording

    def _models_for(self, tank: Tank) -> TankModels:
        elements = self._settings.elements
        if elements is not None and tank.mesh is not None:
            raise InputError("The set-up brings its own mesh, so elements cannot be chosen.")
        last = self._models
        if last is None or not _alike(last.tank, tank):
            default = max(_ELEMENTS, _ELEMENTS_PER_ELECTRODE * tank.count)
            self._models = last = TankModels(tank, elements or default)
        return last


def _alike(first: Tank, second: Tank) -> bool:
    return first is second or (
        np.array_equal(first.ends, second.ends)
        and np.array_equal(first.boundary.corners, second.boundary.corners)
    )

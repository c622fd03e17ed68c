"""From frames of voltages to problems that `sample` takes."""

from collections.abc import Iterable
from dataclasses import asdict, fields, replace
from functools import partial
from typing import Any

import numpy as np

from splitmc._types import Array
from splitmc.errors import InputError
from splitmc.files.paths import PathLike
from splitmc.linalg.machine import serial_blas
from splitmc.models.eit.checks.doubts import doubts_of_change
from splitmc.models.eit.geometry.solid.tank import SolidTank
from splitmc.models.eit.geometry.tank import AnyTank, Recording, Tank
from splitmc.models.eit.inputs.recordings import read_recordings
from splitmc.models.eit.inputs.setup import Setup
from splitmc.models.eit.inputs.setup_file import as_setup
from splitmc.models.eit.likelihood.frame import Likelihood
from splitmc.models.eit.likelihood.solid import SolidLikelihood
from splitmc.models.eit.likelihood.tank_models import Models, tank_models
from splitmc.models.eit.presentation import (
    electrode_notes,
    fitted_facts,
    solid_facts,
    solid_notes,
    tank_layout,
)
from splitmc.models.eit.priors.inclusions import InclusionImage
from splitmc.models.eit.priors.objects import ObjectImage
from splitmc.models.eit.priors.smooth import CORRELATION_LENGTH, STD, SmoothImage
from splitmc.models.eit.screening import Screening
from splitmc.models.eit.settings import USUAL_CONTRAST, ImagingSettings
from splitmc.problems.layout import with_notes
from splitmc.problems.nonlinear import NonlinearProblem
from splitmc.problems.objects.problem import ObjectProblem

_PRIORS: dict[str, type[SmoothImage | InclusionImage | ObjectImage]] = {
    "smooth": SmoothImage,
    "inclusions": InclusionImage,
    "objects": ObjectImage,
}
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
    contrast: float = USUAL_CONTRAST,
    background: float | None = None,
    contact_impedance: Any = None,
    drift: float | None = None,
    noise_std: float | None = None,
    model_error: float | None = None,
    trust_setup: bool = False,
    full_model: bool = False,
) -> NonlinearProblem | ObjectProblem:
    """The posterior of a tank's conductivity. What is left at None comes from the data.

    Args:
        voltages: One frame: a file, a frame from `read_recordings`, or, with `setup`, an array
            that is laid out like a voltage file.
        reference: The same for the tank with liquid alone. Without it, imaging is absolute.
        setup: A set-up file, or what `read_setup` returns. KTC2023 and KIT4 files need none.
        prior: "smooth", "objects" for a few solid ones, or "inclusions" for any sharp regions.
        drop_electrodes: Electrodes to leave out, counted from 1.
        elements: About how many triangles or tetrahedra the mesh has on which the sampler solves.
        prior_std: The smooth prior's standard deviation of log conductivity.
        correlation_length: The prior's, in m. For inclusions it is a quarter of the tank's radius.
        contrast: The factor from the background beyond which a triangle counts as an inclusion.
            Left out, it is 2, or under the smooth prior what suits the change.
        background: The liquid's conductivity in S/m (S without a depth), in the reference if any.
        contact_impedance: In ohm m² (ohm m without a depth): a number, or one per electrode.
        drift: The liquid's relative change since the reference, such as -0.03.
        noise_std: The instrument's error on each voltage, in V.
        model_error: The model's error on each independent voltage, in V.
        trust_setup: Skip the search for a wrong order, sign or unit of the voltages.
        full_model: In 3-D, sample the nonlinear posterior even where the change is weak.
    """
    given = locals()
    settings = ImagingSettings(**{key.name: given[key.name] for key in fields(ImagingSettings)})
    setup, empty = setup_and_reference(setup, reference)
    return Imager(empty, settings).problem(one_frame(voltages, setup, "voltages"))


def setup_and_reference(
    setup: Setup | PathLike | None, reference: Any
) -> tuple[Setup | None, Recording | None]:
    """Both, from any of the forms in which users give them."""
    setup = as_setup(setup)
    return setup, None if reference is None else one_frame(reference, setup, "reference")


def setup_for_array(setup: Setup | None, role: str) -> Setup:
    if setup is None:
        raise InputError(f"An array of {role} needs setup=, which describes the tank.")
    return setup


def one_frame(source: Any, setup: Setup | None, role: str) -> Recording:
    """The frame that `source` stands for. Several frames of a reference are averaged."""
    if isinstance(source, Recording):
        return source
    if not isinstance(source, PathLike):
        return setup_for_array(setup, role).recording(source, role)
    frames = read_recordings(source, setup)
    if len(frames) > 1 and role != "reference":
        raise InputError(f"{source} holds {len(frames)} frames. Pick one from read_recordings.")
    voltages = np.ma.masked_invalid([frame.voltages for frame in frames])
    return replace(frames[0], voltages=voltages.mean(axis=0).filled(np.nan))


class Imager:
    """Makes the problems of many frames, which share the mesh and the fit to the reference.

    Args:
        basic: Leaves out movement and all corrections of the voltages, as the first release did.
    """

    def __init__(
        self, reference: Recording | None, settings: ImagingSettings, basic: bool = False
    ) -> None:
        if reference is None and settings.drift is not None:
            raise InputError("A drift is a change since the reference. Give one, or leave it out.")
        self._reference, self._settings, self._basic = reference, settings, basic
        self._models: Models | None = None
        self._screening = Screening(reference, settings, corrects=not basic)

    # The fits make thousands of small products, which threads only slow on a busy machine.
    @serial_blas()
    def problem(
        self, frame: Recording, deadline: float | None = None
    ) -> NonlinearProblem | ObjectProblem:
        settings, reference, tank = self._settings, self._reference, frame.tank
        if (solid := isinstance(tank, SolidTank)) and settings.prior == "objects":
            raise InputError(
                "The prior of objects draws outlines in the plane, and this set-up is 3-D. Use "
                "--prior inclusions for objects with sharp edges, or --prior smooth."
            )
        screened = self._screening.screened(frame, self._models_for)
        models, recording = screened.calibration.models, screened.recording
        likelihood = (SolidLikelihood if solid else Likelihood)(
            models, recording, screened.calibration, settings, screened.gains, not self._basic
        )

        level = "absolute" if reference is None else "reference"
        if (settings.background if reference is None else settings.drift) is not None:
            level = "given"
        image = _PRIORS[settings.prior](models, settings, _LEVEL_STD[level])
        x = image.learn(likelihood, deadline)
        scale = likelihood.liquid.conductivity / (tank.depth or 1.0)
        known = level == "given"

        def shown(variables: dict[str, Array]) -> dict[str, Array]:
            drawn = image.drawn(variables)
            result = {"conductivity": scale * np.exp(drawn.pop("x"))}
            background = {"background": scale * np.exp(drawn.pop("background"))}
            return result | ({} if known else background) | drawn

        found = 0.0 if known else image.drawn({"x": x[None]})["background"][0]
        facts = fitted_facts(tank, likelihood, settings, found, reference is not None)
        contrast = settings.contrast or image.contrast(x)
        if settings.contrast is None and contrast != USUAL_CONTRAST:
            beyond = f"{contrast - 1:.1%}" if contrast < 1.5 else f"a factor of {contrast:g}"
            facts["Counts as changed"] = f"beyond {beyond} (from the data)"
        if getattr(image, "quiet_wall", False):
            facts["Prior"] = "little changes by the wall (from the data)"
        elements = len(models.model.grid.cells) if solid else image.mesh.unknown
        alone = self._basic or solid or not image.in_first_release
        layout = tank_layout(
            tank,
            image.mesh,
            likelihood.space.used,
            contrast,
            shown,
            {"background": ((), scale)} if known else None,
            settings=asdict(settings) | {"elements": elements, "contrast": contrast},
            facts=facts | solid_facts(models, likelihood),
            notes=(
                *screened.notes,
                *solid_notes(tank),
                *electrode_notes(recording, likelihood.space, bool(screened.gains)),
            ),
            warnings=(*screened.warnings, *doubts_of_change(likelihood.unexplained)),
            measurements=likelihood.measurements(image.model(likelihood)),
            earlier=None if alone else partial(_earlier, frame, reference, settings),
        )
        built = image.problem(likelihood, layout)
        if isinstance(built, NonlinearProblem):
            built.affine = isinstance(likelihood, SolidLikelihood) and likelihood.linear
            built.lone_vjp = True
        return built

    def _models_for(self, tank: AnyTank) -> Models:
        if self._models is None or not _alike(self._models.tank, tank):
            self._models = tank_models(tank, self._settings.elements)
        return self._models


def _earlier(
    frame: Recording, reference: Recording | None, settings: ImagingSettings
) -> NonlinearProblem | ObjectProblem:
    """The problem of the first release, whose runs go on with it."""
    radius = frame.tank.boundary.radius
    settings = replace(
        settings,
        prior_std=settings.prior_std or (STD if settings.prior == "smooth" else None),
        correlation_length=settings.correlation_length or CORRELATION_LENGTH * radius,
        contrast=settings.contrast or float(USUAL_CONTRAST),
    )
    built = Imager(reference, settings, basic=True).problem(frame)
    note = (
        "An earlier release began this run, so it goes on with that release's model, which learns "
        "no scales, gains or movement, and notices no overload. Start afresh to have those."
    )
    built.layout = with_notes(built.layout, note)
    return built


def _alike(first: AnyTank, second: AnyTank) -> bool:
    if isinstance(first, SolidTank) and isinstance(second, SolidTank):
        return first.shape is second.shape and first.pads is second.pads
    return (
        isinstance(first, Tank)
        and isinstance(second, Tank)
        and np.array_equal(first.ends, second.ends)
        and np.array_equal(first.boundary.corners, second.boundary.corners)
    )

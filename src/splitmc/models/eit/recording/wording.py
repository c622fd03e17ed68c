"""What the summary says of a series."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from splitmc.models.eit.checks.doubts import doubts_of_change
from splitmc.models.eit.geometry.tank import Recording
from splitmc.models.eit.likelihood.error_shapes import WITHOUT_CAUSE
from splitmc.models.eit.likelihood.tank_models import Models
from splitmc.models.eit.presentation import (
    body_facts,
    data_in_words,
    in_unit,
    marked,
    solid_facts,
    solid_notes,
)
from splitmc.models.eit.recording.fitting import Fitted
from splitmc.models.eit.recording.frames import Usable, listed
from splitmc.models.eit.recording.linear_model import LinearModel
from splitmc.models.eit.recording.waves import Waves
from splitmc.models.eit.screening import Screened
from splitmc.problems.series.modes import Modes

_NONLINEAR = 0.15
_MANY_BAD = 0.2


class FittedRecording(NamedTuple):
    """A recording, and all that was fitted to it."""

    frames: Sequence[Recording]
    usable: Usable
    screened: Screened
    model: LinearModel
    modes: Modes
    waves: Waves
    fitted: Fitted
    models: Models


class Peak(NamedTuple):
    """The frame that changed most, counted from 1, and how far from linear it is."""

    number: int
    nonlinearity: float


def facts(
    found: FittedRecording, peak: Peak, settings: Mapping[str, Any], has_reference: bool
) -> dict[str, str]:
    chosen = settings["reference_frames"]
    space, used = found.model.space, len(found.usable.numbers)
    reference = f"the mean of frames {listed(sorted({*chosen}))}" if chosen else "the mean frame"
    noise = f"{in_unit(found.model.noise, 'V')} on a typical voltage"
    return {
        "Data": f"{used:,} frame{'s' * (used > 1)} of {data_in_words(space)}",
        "Reference": "given" if has_reference else reference,
        "Noise": marked(noise, settings["noise_std"]),
        **body_facts(found.screened.gains, found.fitted.posterior.sizes),
        "Prior": "little changes by the wall" if found.fitted.quiet_wall else "even up to the wall",
        **solid_facts(found.models),
        "Linearisation": f"off by {peak.nonlinearity:.0%} of the signal in frame "
        f"{peak.number:,}, which changed most",
    }


def notes(found: FittedRecording, breathes: bool) -> Iterator[str]:
    subject = found.screened.recording.tank.subject
    yield from solid_notes(found.models.tank, breathes)
    if not found.modes.stand_out:
        yield "No change stands out from the noise."
    if breathes and not subject:
        yield (
            "The recording breathes, so it is shown as a chest seen from the feet. If it is a "
            'tank\'s, set subject = "tank" under [domain].'
        )


def warnings(found: FittedRecording, peak: Peak) -> Iterator[str]:
    if peak.nonlinearity > _NONLINEAR:
        yield (
            f"The change is too strong for a series: in frame {peak.number:,} the full model "
            f"departs from the linear one by {peak.nonlinearity:.0%} of the signal. Places are "
            "roughly right, but sizes and intervals are not. Image such frames without --series."
        )
    if (bad := 1 - len(found.usable.numbers) / len(found.frames)) > _MANY_BAD:
        yield f"{bad:.0%} of the frames were left out. Check the contacts, and the set-up."
    if found.modes.stand_out:
        posterior = found.fitted.posterior
        cell, y = posterior.cells[posterior.chances.argmax()], posterior.data[0]
        pull = cell.axes @ (posterior.noiseless(cell)[0][0] / cell.values)
        shapes = (
            posterior.sizes[k] * found.model.errors[k]
            for k in posterior.sizes
            if k in WITHOUT_CAUSE
        )
        held = sum((y @ shape) @ (pull @ shape) for shape in shapes)
        yield from doubts_of_change(float(held / np.sum(y**2)))

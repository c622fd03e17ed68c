"""What the result of a series holds: its frames, and its mean breath or else its peak frame."""

from functools import partial
from typing import Any

import numpy as np

from splitmc._types import Array
from splitmc.models.eit.geometry.tank import AnyTank
from splitmc.models.eit.presentation import LENGTHS, tank_constants, unknown_constants
from splitmc.models.eit.recording import breathing, wording
from splitmc.models.eit.recording.moments import FrameMoments
from splitmc.models.eit.recording.tidal import QUANTILES, Tidal
from splitmc.problems.layout import Entries, Layout, Measurements

_DIMS = {
    "tidal_change": ("pixel",),
    "peak_change": ("pixel",),
    "share": ("region",),
    "centre_of_ventilation": ("axis",),
}


def series_layout(
    found: wording.FittedRecording, changes: Array, settings: dict[str, Any], has_reference: bool
) -> tuple[Array, Layout]:
    """The modes' weights in the one image that is drawn, and the layout.

    Args:
        changes: (frame, channel), in V, for the rows from which the modes were made.
    """
    frames, usable, screened, model, modes, waves, fitted, models = found
    tank, posterior = frames[0].tank, fitted.posterior
    film = FrameMoments(fitted, modes, usable.numbers)
    breaths = film.breaths(tank)
    constants = tank_constants(tank, model.space.used) | film.constants(frames)
    if waves.is_plane:
        constants["inside"] = ("row", "column"), waves.inside.astype(np.int8)
    else:
        constants |= unknown_constants(models.mesh)
    constants |= _outline(tank, len(breaths) > 0)
    contrast, shown = film.weights[film.peak], "peak frame"
    fields: Any = partial(_peak_fields, fitted.pixels)
    nonlinearity = model.nonlinearity(fitted.cells @ (contrast @ posterior.best_means()))
    if len(breaths):
        tidal = Tidal(fitted, model, modes, breaths, tank.boundary, waves.pixels)
        contrast, fields, shown = tidal.contrast, tidal.fields, "mean breath"
        constants |= tidal.each_breath()
        constants["breath_frames"] = ("breath", "phase"), usable.numbers[breaths]
    peak = wording.Peak(int(usable.numbers[film.peak]) + 1, nonlinearity)
    reach = model.voltages(posterior.A)
    return contrast, Layout(
        model="eit_series" if waves.is_plane else "eit_solid_series",
        fields=fields,
        dims=_DIMS,
        coords={"region": breathing.REGIONS, "axis": breathing.AXES, "quantile": QUANTILES},
        units=dict.fromkeys(LENGTHS, "m") | {"time": "s"},
        constants=constants,
        settings=settings,
        facts=wording.facts(found, peak, settings, has_reference),
        notes=(*screened.notes, *wording.notes(found, len(breaths) > 0)),
        warnings=(*screened.warnings, *wording.warnings(found, peak)),
        measurements=Measurements(
            modes.weights @ contrast[:-1] @ (changes - changes.mean(axis=0)),
            lambda x: reach @ x[:-1],
            f"Change of voltage in the {shown} (V)",
        ),
    )


def _outline(tank: AnyTank, breathes: bool) -> Entries:
    corners = tank.boundary.corners
    return {
        "outline": (("corner", "xy"), corners[:: -(-len(corners) // 400)]),
        "body": ((), np.int8(breathes or tank.subject == "body")),
    }


def _peak_fields(pixels: Array, variables: dict[str, Array]) -> dict[str, Array]:
    return {"peak_change": (variables["x"][:, :-1] @ pixels.T).astype(np.float32)}

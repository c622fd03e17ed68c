"""The errors that bodies and their instruments add, each as columns of independent data."""

import numpy as np

from splitmc._types import Array
from splitmc.linalg.roots import symmetric_factor
from splitmc.models.eit.electrode_model import ElectrodeModel
from splitmc.models.eit.geometry.tank import Recording
from splitmc.models.eit.likelihood.calibration import Liquid, TankModels
from splitmc.models.eit.likelihood.gains import Gains
from splitmc.models.eit.likelihood.independent import IndependentSpace
from splitmc.stages import stage

OPTIONAL = ("raw", "relative", "electrodes", "wall")
"""The kinds that stay only where the data speak for them, in the order in which they are tried."""

WITHOUT_CAUSE = ("white", "relative", "raw", "instrument")
"""The kinds that explain nothing."""

SHAPES = 40


@stage("moving the electrodes")
def error_shapes(
    models: TankModels,
    space: IndependentSpace,
    recording: Recording,
    liquid: Liquid,
    gains: Gains | None,
) -> dict[str, Array]:
    """A wall that bends and single electrodes that move, per metre; a share of each voltage; and
    with gains, a volt on each channel as it was read."""
    slopes = models.movement.slopes(liquid.conductances(models.model))
    moves = np.transpose([space.of_transfer(slope) for slope in slopes])
    each = {"relative": _voltages(models.model, recording, liquid, 0.0)}
    if gains:
        each["raw"] = gains.factors
    shapes = {}
    for name, sizes in each.items():
        rows = (space.directions * np.where(space.made, sizes, 0).T[..., None]).reshape(
            -1, space.size
        )
        shapes[name] = symmetric_factor(rows.T @ rows)
    return shapes | {"electrodes": moves, "wall": moves @ models.movement.together()}


@stage("trying other shapes")
def shape_errors(
    models: TankModels,
    space: IndependentSpace,
    recording: Recording,
    liquid: Liquid,
    gains: Gains,
    field: Array,
) -> Array:
    """How the ratios that this field makes differ in bodies of other shapes and tissues."""

    def ratios(model: ElectrodeModel, tissue: Array | float) -> Array:
        changed, resting = (
            _voltages(model, recording, liquid, f) for f in (tissue + field, tissue)
        )
        # A voltage that lies near zero in this shape has no useful ratio.
        return (changed - resting) * resting / (resting**2 + (0.1 * even) ** 2 + 1e-300)

    even, centroids = _voltages(models.model, recording, liquid, 0.0), models.mesh.centroids
    usual = ratios(models.model, 0.0)
    errors = [
        space.of_voltages((ratios(model, tissue(centroids)[:, 0]) - usual) * even)
        for model, tissue in models.movement.shapes(SHAPES, gains.shape_spread)
    ]
    return np.nan_to_num(np.transpose(errors)) / np.sqrt(SHAPES)


def _voltages(
    model: ElectrodeModel, recording: Recording, liquid: Liquid, field: Array | float
) -> Array:
    transfer = model.solve(liquid.conductances(model, field)).transfer
    return recording.measurements.T @ transfer @ recording.currents

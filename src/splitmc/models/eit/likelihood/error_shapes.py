"""The errors that bodies and their instruments add, each as columns of independent data."""

import numpy as np

from splitmc._types import Array
from splitmc.linalg.roots import symmetric_factor
from splitmc.models.eit.electrode_model import ElectrodeModel
from splitmc.models.eit.geometry.tank import Recording
from splitmc.models.eit.inputs.protocols import protocol_of
from splitmc.models.eit.likelihood.bodies import tissues
from splitmc.models.eit.likelihood.calibration import Liquid
from splitmc.models.eit.likelihood.gains import Gains
from splitmc.models.eit.likelihood.independent import IndependentSpace
from splitmc.models.eit.likelihood.tank_models import Models
from splitmc.stages import stage

OPTIONAL = ("raw", "relative", "electrodes", "wall")
"""The kinds that stay only where the data speak for them, in the order in which they are tried."""

WITHOUT_CAUSE = ("white", "relative", "raw", "instrument")
"""The kinds that explain nothing."""

SHAPES, _DRAWS_PER_DATUM = 60, 5


@stage("moving the electrodes")
def error_shapes(
    models: Models,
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
    models: Models,
    space: IndependentSpace,
    recording: Recording,
    liquid: Liquid,
    gains: Gains,
    field: Array,
    lungs: bool = False,
) -> Array:
    """(shape, tissue, datum): how the ratios that this field makes differ in other bodies.

    With `lungs`, what changes also conducts less than its surroundings at rest.
    """

    def ratios(model: ElectrodeModel, tissue: Array | float) -> Array:
        changed, resting = (
            _voltages(model, recording, liquid, f) for f in (tissue + field, tissue)
        )
        # A voltage that lies near zero in this shape has no useful ratio.
        return (changed - resting) * resting / (resting**2 + (0.1 * even) ** 2 + 1e-300)

    even, centroids = _voltages(models.model, recording, liquid, 0.0), models.mesh.centroids
    usual = ratios(models.model, 0.0)
    # With fewer draws than data, the data would seem to tell which of them is right.
    each, spread = -(-_DRAWS_PER_DATUM * space.size // SHAPES), gains.shape_spread
    change, radius = field - np.median(field), models.tank.boundary.radius
    fillings = np.split(tissues(centroids, change, radius, each * SHAPES, spread, lungs), SHAPES)
    errors = [
        [space.of_voltages((ratios(model, tissue) - usual) * even) for tissue in own]
        for model, own in zip(models.movement.shapes(SHAPES, spread), fillings, strict=True)
    ]
    return np.nan_to_num(errors)


def covariance_of(errors: Array) -> Array:
    """The mean square of `shape_errors`."""
    rows = errors.reshape(-1, errors.shape[-1])
    return rows.T @ rows / len(rows)


def _voltages(
    model: ElectrodeModel, recording: Recording, liquid: Liquid, field: Array | float
) -> Array:
    return protocol_of(recording).voltages(liquid.transfer(model, field))

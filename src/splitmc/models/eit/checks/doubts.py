"""Warnings for a model that has had to absorb too much.

Gains, contacts and errors of learned size make any voltages fit, so the residual proves nothing.
"""

from collections.abc import Iterator

import numpy as np

from splitmc.models.eit.checks.misfit import HomogeneousTank
from splitmc.models.eit.geometry.tank import Recording, Tank
from splitmc.models.eit.inputs.protocols import pairs, protocol_of
from splitmc.models.eit.likelihood.independent import IndependentSpace

_WRONG_SIGNS = 0.12
_FAR_LIQUID = 4.0
_UNLIKE = {"reference": 0.25, "ratios": 0.85, "absolute": 0.6}
_UNEXPLAINED = 0.5


def doubts_of_tank(
    tank: HomogeneousTank, recording: Recording, conductivity: float, role: str
) -> Iterator[str]:
    """What speaks against the set-up.

    Args:
        recording: The reference if there is one, before any gains are taken out.
        conductivity: That of the sheet, as the model has fitted it.
        role: "reference", "ratios" where only ratios to the reference count, or "absolute".
    """
    misfit = tank.misfit(protocol_of(recording), recording.voltages)
    if (miss := min(misfit.squares, misfit.compressed)) > 0.1:
        space = IndependentSpace(recording, recording.made)
        plane, even = isinstance(recording.tank, Tank), misfit.resistance * tank.transfer
        if plane and _wrong_signs(space, recording, even) > _WRONG_SIGNS:
            yield (
                f"No ring of electrodes fits {recording.source}: many voltages have a sign that "
                "no plane tank gives, whatever its shape and contents. The electrodes may lie at "
                "several heights, which needs a 3-D set-up, or in another order. The picture is "
                "probably wrong."
            )
            return
        # Gains of single channels break reciprocity, and a wrong geometry does not.
        gains = role == "ratios" and space.disagreement(recording.voltages) > 0.2
        if miss > _UNLIKE[role] and not gains:
            yield (
                f"{recording.source} is unlike an even tank of this set-up, by {miss:.0%}, and the "
                "model's errors have had to absorb that. Check the shape, and the electrodes' "
                "places and heights. The picture may be distorted."
            )
    factor = conductivity * misfit.resistance
    if role != "ratios" and not 1 / _FAR_LIQUID < factor < _FAR_LIQUID:
        yield (
            f"The background is {factor:.3g} times what the undriven voltages of "
            f"{recording.source} suggest, so the model has bent to fit values that it should not "
            "trust. Check the voltages on driven electrodes. The picture may be wrong."
        )


def doubts_of_change(unexplained: float) -> Iterator[str]:
    """`unexplained` is the share of the change that only errors without a cause account for."""
    if unexplained > _UNEXPLAINED:
        yield (
            f"Neither conductivity nor movement explains {min(unexplained, 1):.0%} of the change, "
            "though it is well above the noise. The model's errors have had to absorb it. Check "
            "the set-up, the contacts, and that the reference belongs to these voltages."
        )


def _wrong_signs(space: IndependentSpace, recording: Recording, even: np.ndarray) -> float:
    """The share of the voltages between separate pairs of neighbours that is clearly positive.

    For electrodes round any plane conductor all are negative (Curtis and Morrow, 2000). What the
    protocol does not determine is taken from the transfer matrix of an `even` tank.
    """
    order = recording.tank.order
    used = order[space.used[order]]
    ring = np.eye(len(even))[:, used] @ pairs(len(used))
    first, second = np.nonzero(np.triu(np.abs(ring).T @ np.abs(ring) == 0))
    if len(first) < 5:
        return 0.0
    rows = space.readout(ring[:, first], ring[:, second])
    estimator = rows @ np.linalg.pinv(space.from_entries)
    data = space.of_voltages(recording.voltages)
    values = rows @ space.entries(even) + estimator @ (data - space.of_transfer(even))
    noise = space.disagreement(recording.voltages) * np.sqrt(
        np.mean(space.ungrounded(recording.voltages)[space.made] ** 2)
    )
    wrong = values > 4 * noise * np.linalg.norm(estimator, axis=1)
    return float(values[wrong].sum() / np.abs(values).sum())

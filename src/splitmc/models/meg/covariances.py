"""Whether a matrix can be the covariance of the channels in use, once they are projected."""

import numpy as np

from splitmc._types import Array, Mask
from splitmc.errors import InputError
from splitmc.models.meg.inputs import ELECTRODES, listing
from splitmc.models.meg.matching import Match

_NEGATIVE = -1e-5  # an eigenvalue beyond rounding, as a share of the largest
_FLAT = 1e-12  # a variance that is only rounding, as a share of the usual one


def checked_covariance(
    matrix: Array, projector: Array, used: Match, where: str
) -> tuple[Array, Array, list[str]]:
    """The covariance to use, a positive noise level for each channel, and notes.

    MNE regularises each type of sensor by itself, under the projections, and leaves the entries
    between types as they were. Such a matrix is a covariance only once it is projected, or, if
    the projections have changed since, without those entries.
    """
    if not np.isfinite(matrix).all():
        raise InputError(f"{where} holds NaN or infinite values. Estimate it again.")
    kinds, variances = np.array(used.kinds), np.diag(matrix).copy()
    references = _references(variances, kinds)
    variances[references] = np.diag(projector @ matrix @ projector.T)[references]
    if flat := [used.names[i] for i in np.flatnonzero(variances <= 0)]:
        raise InputError(
            f"{where} is not positive definite: it has no positive variance for the channels "
            f"{listing(flat, 3)}. Mark them as bad, or estimate it again."
        )
    notes = [
        f"{used.names[i]} has no noise in {where}, so it is taken for the reference electrode. "
        "If it is broken instead, mark it as bad."
        for i in np.flatnonzero(references)
    ]
    spread = np.sqrt(variances)
    scale = np.outer(spread, spread)
    if np.abs((matrix - matrix.T) / scale).max() > 1e-4:
        raise InputError(f"{where} is not symmetric. Give the covariance, not a factor of it.")

    def is_positive(candidate: Array) -> bool:
        forms = (candidate, projector @ candidate @ projector.T)
        spectra = (np.linalg.eigvalsh(form / scale) for form in forms)
        return any(values[0] >= _NEGATIVE * values[-1] for values in spectra)

    if is_positive(matrix):
        return matrix, spread, notes
    for blocks in (np.where(np.isin(kinds, ELECTRODES), kinds, ""), kinds):
        if is_positive(apart := matrix * (blocks[:, None] == blocks)):
            note = (
                f"The entries of {where} between types of sensor do not fit those within them, as "
                "after each type was regularised by itself. They are left out."
            )
            return apart, spread, [*notes, note]
    raise InputError(
        f"{where} is not positive definite: its correlations have the eigenvalue "
        f"{np.linalg.eigvalsh(matrix / scale)[0]:.2g}. Estimate it again."
    )


def _references(variances: Array, kinds: np.ndarray) -> Mask:
    """The electrodes that are the only flat ones of their type."""
    found = np.full(len(kinds), False)
    for kind in set(ELECTRODES) & set(kinds.tolist()):
        flat = (kinds == kind) & (np.abs(variances) <= _FLAT * np.median(variances[kinds == kind]))
        found |= flat & (flat.sum() == 1)
    return found

"""How far voltages are from those of a homogeneous tank, in two measures.

Neither is enough alone. Least squares is thrown off by an object at the wall, which multiplies a
few voltages many times over. The compressed measure shrugs that off, but is thrown off by noise,
in which the small voltages may drown. Honest data do well in at least one.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from splitmc._types import Array, Mask
from splitmc.models.eit.inputs.protocols import Protocol, ground_of


class Misfit(NamedTuple):
    """Residuals relative to the spread of the data: 0 is a perfect fit, and 1 none at all."""

    squares: float
    compressed: float
    resistance: float  # of the sheet, in ohms
    freedom: int  # the number of values beyond what was fitted


class HomogeneousTank:
    """Fits V = ρ Mᵀ R I + Mᵀ diag(z) I + ground, for a resistance ρ and contact resistances z."""

    def __init__(self, transfer: Array) -> None:
        self.transfer = transfer
        # Electrodes may conduct better than stated, but no pattern has a negative power. So z may
        # fall to minus the smallest eigenvalue of ρ R, the ground's apart.
        self._slack = np.linalg.eigvalsh(transfer)[1]

    def predict(self, protocol: Protocol) -> Array:
        return protocol.voltages(self.transfer)

    def misfit(self, protocol: Protocol, voltages: Array) -> Misfit:
        made, predicted = ~np.isnan(voltages), self.predict(protocol)
        squares, resistance, freedom = self._least_squares(protocol, voltages, predicted, made)
        # What contact resistances do not touch. The nodes of a wave have no signal, and stay out.
        quiet = made & ~protocol.driven & protocol.few_driven
        if quiet.sum() < made.sum() / 4:
            return Misfit(squares, squares, resistance, freedom)
        data, model = (ungrounded(protocol, v, quiet)[quiet] for v in (voltages, predicted))
        if not (data.any() and model.any()):
            return Misfit(squares, squares, resistance, freedom)
        resistance = np.abs(data).sum() / np.abs(model).sum()
        data, model = _compressed(data), _compressed(model)
        return Misfit(squares, _relative(data - model, data), resistance, freedom)

    def _least_squares(
        self, protocol: Protocol, voltages: Array, predicted: Array, made: Mask
    ) -> tuple[float, float, int]:
        """Solve the normal equations, whose contact terms have closed forms in M and I."""
        M, I, ground = protocol.measurements, protocol.currents, ground_of(protocol, made)  # noqa: E741
        data = ungrounded(protocol, voltages, made)
        base = ungrounded(protocol, predicted - self._slack * M.T @ I, made)
        # The term of electrode l is the outer product of M[l] and I[l], where made.
        mixed = np.array([((M[k] * M) @ made * I) @ I[k] for k in range(len(M))])
        shared = (M @ ground) * I
        side, right = (((M @ v) * I).sum(axis=1) for v in (base, data))
        gram = np.block([[np.vdot(base, base), side], [side[:, None], mixed - shared @ shared.T]])
        right = np.append(np.vdot(base, data), right)
        scale = np.sqrt(np.maximum(np.diag(gram), 0))
        used = scale > 1e-6 * scale.max()
        weights = np.zeros(len(gram))
        if used.any():
            unit = gram[np.ix_(used, used)] / np.outer(scale[used], scale[used])
            factor = np.linalg.cholesky(unit + 1e-4**2 * np.eye(len(unit)))
            target = np.linalg.solve(factor, right[used] / scale[used])
            weights[used] = nnls(factor.T, target, maxiter=50 * len(unit))[0] / scale[used]
        fitted = weights[0] * base + ungrounded(protocol, M.T @ (weights[1:, None] * I), made)
        freedom = made.sum() - used.sum() - ground.any(axis=0).sum()
        resistance = weights[0] or np.abs(data).sum() / (np.abs(predicted[made]).sum() or 1.0)
        return _relative((data - fitted)[made], data[made]), resistance, int(freedom)


def ungrounded(protocol: Protocol, voltages: Array, made: Mask) -> Array:
    """The voltages without what each pattern's unknown ground could explain; 0 where not made."""
    ground, voltages = ground_of(protocol, made), np.where(made, voltages, 0.0)
    return voltages - ground * (ground * voltages).sum(axis=0)


def _compressed(values: Array) -> Array:
    """Linear up to the typical size, and logarithmic above it."""
    sizes = np.abs(values)
    return np.arcsinh(values / max(np.median(sizes), 0.05 * sizes.mean()))


def _relative(residual: Array, data: Array) -> float:
    """Voltages that are all alike, as with four electrodes, get a tenth of their size as spread."""
    spread = max(np.linalg.norm(data - data.mean()), 0.1 * np.linalg.norm(data))
    return float(np.linalg.norm(residual) / spread) if spread else 1.0

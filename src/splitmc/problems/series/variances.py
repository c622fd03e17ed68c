"""How the variance of the modes divides among a field and several kinds of error.

Mode k has the data y ~ N(0, λ S + I), with S = A Γ(ℓ) Aᵀ + Σ c² C over the errors. So the errors
grow with the signal, and one eigendecomposition of S serves all modes. Their log evidences are
weighted by their power. The many faint modes of a recording are mostly the instrument's wandering,
and would otherwise set the errors of the few strong ones.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from splitmc._types import Array
from splitmc.problems.scales.scale import Scales
from splitmc.problems.series.modes import Modes

Spectrum = Callable[[float], Array]
"""From a correlation length to the diagonal of Γ, for a field of standard deviation 1."""

WORTHWHILE = 3.0
"""The rise of the log evidence for which an optional kind of error is kept."""

_FAINT = 0.01  # the weight below which a mode has no say
# An error's root mean square over the field's, in the data.
_LEAST, _LEAST_KEPT, _START, _MOST = np.log([1e-4, 0.01, 0.05, 10.0])


def says(modes: Modes) -> Array:
    """Each mode's weight in the evidence."""
    power = (modes.data**2).sum(axis=1) + 1e-300
    return np.where(power > _FAINT * power.max(), power / power.max(), 0.0)


def eigenpairs(S: Array) -> tuple[Array, Array]:
    """With the eigenvalues held above rounding."""
    values, axes = np.linalg.eigh(S)
    return np.maximum(values, 1e-14 * values[-1]), axes


def amplitudes(squares: Array, values: Array, largest: float | None = None) -> Array:
    """The likeliest λ for each row of squared data along S's eigenvectors.

    It is at least that at which the `largest` eigenvalue would reach the noise.
    """
    least = 1 / (largest or values.max())
    found = np.maximum(squares.sum(axis=1) / values.sum(), least)
    for _ in range(40):
        total = np.outer(found, values) + 1
        found *= (squares * values / total**2).sum(axis=1) / (values / total).sum(axis=1)
        found = np.maximum(found, least)
    return found


@dataclass(frozen=True, eq=False)
class Variances:
    """The `length` and the `sizes` c that minimise `misfit`, and the `errors` Σ c² C."""

    length: float
    sizes: dict[str, float]
    errors: Array
    misfit: float


def fit_variances(
    A: Array,
    spectrum: Spectrum,
    length: float | Array,
    shapes: Mapping[str, Array],
    optional: Collection[str],
    known: Array | float,
    modes: Modes,
) -> Variances:
    """Fit them, and leave out each `optional` error that the others can stand in for.

    Args:
        length: A number, or the table of its prior.
        shapes: For each error, columns whose product with standard normals it is.
        known: The covariance of errors whose size is not to be fitted.
    """
    covariances = {name: shape @ shape.T for name, shape in shapes.items() if shape.any()}
    best = _fitted(A, spectrum, length, covariances, optional, known, modes)
    for name in (name for name in optional if name in covariances):
        fewer = {key: covariances[key] for key in best.sizes if key != name}
        trial = _fitted(A, spectrum, length, fewer, optional, known, modes, best)
        best = trial if trial.misfit < best.misfit + WORTHWHILE else best
    return best


def _fitted(
    A: Array,
    spectrum: Spectrum,
    length: float | Array,
    covariances: Mapping[str, Array],
    optional: Collection[str],
    known: Array | float,
    modes: Modes,
    start: Variances | None = None,
) -> Variances:
    scales = Scales({"length": length} if isinstance(length, np.ndarray) else {})
    heard = says(modes) > 0
    weights, data = says(modes)[heard], modes.data[heard]

    def length_at(score: float) -> float:
        return float(np.exp(scales.log(0, score)) if scales.size else length)

    signal = (A**2).sum(axis=0) @ spectrum(length_at(0.0))
    units = np.array([np.sqrt(signal / np.trace(C)) for C in covariances.values()])
    stack = np.reshape(list(covariances.values()), (-1, len(A), len(A)))

    def misfit(p: Array) -> tuple[float, Array]:
        squares = (units * np.exp(p[1:])) ** 2
        S = A * spectrum(length_at(p[0])) @ A.T + np.tensordot(squares, stack, 1) + known
        values, axes = eigenpairs(S)
        y = data @ axes
        powers = amplitudes(y**2, values)
        total = np.outer(powers, values) + 1
        pulls = y / total
        slope = np.diag(weights * powers @ (1 / total)) - pulls.T * (weights * powers) @ pulls
        # A λ at its floor moves with the largest eigenvalue.
        pushes = weights * powers * ((1 / total - pulls**2) @ values)
        slope[-1, -1] -= pushes[powers <= 1 / values[-1]].sum() / values[-1]
        slope = axes @ slope @ axes.T / 2
        change = (spectrum(length_at(p[0] + 0.01)) - spectrum(length_at(p[0] - 0.01))) / 0.02
        by_length = (slope @ A * A).sum(axis=0) @ change + p[0]
        value = (weights @ (y * pulls + np.log(total)).sum(axis=1) + p[0] ** 2) / 2
        return value, np.append(by_length, 2 * squares * np.tensordot(stack, slope, 2))

    p = np.append(0.0, np.full(len(units), _START))
    if start:
        p[0] = scales.score(0, np.log(start.length)) if scales.size else 0.0
        p[1:] = np.maximum(np.log([start.sizes[name] for name in covariances] / units), _LEAST_KEPT)
    bounds = [(-5, 5), *((_LEAST if k in optional else _LEAST_KEPT, _MOST) for k in covariances)]
    found = minimize(misfit, p, jac=True, bounds=bounds, method="L-BFGS-B", options={"ftol": 1e-6})
    sizes = units * np.exp(found.x[1:])
    return Variances(
        length_at(found.x[0]),
        dict(zip(covariances, sizes.tolist(), strict=True)),
        np.tensordot(sizes**2, stack, 1) + known,
        float(found.fun),
    )

"""What the electrode model gets wrong, as Gaussian errors of the independent data.

Redundant voltages agree with each other however wrong the model is, so these errors cannot be read
off a residual. Each has a shape, and a size that maximises the evidence of the linearised problem,
but never falls below what the tank itself shows.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.linalg import lapack

from splitmc._types import Array
from splitmc.problems.series.variances import WORTHWHILE

_ROUNDS = 15


@dataclass(frozen=True, eq=False)
class Term:
    """The error `size` × `shape` @ (standard normals). Without a shape it is white.

    Attributes:
        least: The smallest size that the fit may choose. None keeps `size` as it is.
    """

    size: float
    least: float | None = None
    shape: Array | None = None

    def covariance(self, count: int) -> Array:
        return self.size**2 * (np.eye(count) if self.shape is None else self.shape @ self.shape.T)


def total_covariance(terms: dict[str, Term], known: Array) -> Array:
    return sum((term.covariance(len(known)) for term in terms.values()), known)


def fit_sizes(terms: dict[str, Term], known: Array, data: Array) -> tuple[dict[str, Term], Array]:
    """The terms under which data ~ N(0, known + their covariances) is likeliest, and Σ⁻¹ data.

    Each round multiplies a variance by the squares found along its shape over those expected
    (MacKay, 1992).
    """
    for _ in range(_ROUNDS):
        whitener = whitener_of(total_covariance(terms, known))
        white = whitener @ data
        updated = {}
        for name, term in terms.items():
            if term.least is not None:
                seen = whitener if term.shape is None else whitener @ term.shape
                ratio = np.linalg.norm(white @ seen) / (np.linalg.norm(seen) + 1e-300)
                updated[name] = replace(term, size=max(term.least, float(term.size * ratio)))
        settled = all(
            abs(t.size - terms[name].size) <= 0.03 * t.size for name, t in updated.items()
        )
        if settled:
            break
        terms = terms | updated
    return terms, white @ whitener


def surprise(terms: dict[str, Term], known: Array, data: Array) -> float:
    """The negative log evidence."""
    whitener = whitener_of(total_covariance(terms, known))
    return float(np.sum((whitener @ data) ** 2) / 2 - np.log(whitener.diagonal()).sum())


def pruned(
    terms: dict[str, Term], optional: Iterable[str], known: Array, data: Array
) -> dict[str, Term]:
    """The terms without each optional one that the others can stand in for."""
    misfit = partial(surprise, known=known, data=data)
    for name in [name for name in optional if name in terms]:
        limit, rest = misfit(terms) + WORTHWHILE, {k: t for k, t in terms.items() if k != name}
        if misfit(rest) < limit or misfit(rest := fit_sizes(rest, known, data)[0]) < limit:
            terms = rest
    return terms


def whitener_of(covariance: Array) -> Array:
    """W with WᵀW = the inverse of the covariance."""
    rounding = 1e-14 * np.trace(covariance) * np.eye(len(covariance))
    return lapack.dtrtri(np.linalg.cholesky(covariance + rounding), lower=True)[0]

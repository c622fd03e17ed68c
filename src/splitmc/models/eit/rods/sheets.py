"""What objects add to the transfer matrix of a round tank.

A conductive object acts as a sheet of charge on its outline, and a resistive one as a sheet of
vortices, which is a charge times i. The density is a Fourier series in the angle of the outline's
conformal map. Its coefficients X for all patterns solve T X = U, and R changes by −Uᵀ X. U holds
the patterns' potentials on the outlines. The symmetric T is a sum of three parts:

- each object by itself: ±((I − C) / 2 + (I − C)(I + C)⁻¹ / (c − 1)), for the contrast c and
  Grunsky's matrix C. It is exact, however thin the object;
- each pair in free space, by the trapezoidal rule after two integrations by parts;
- the wall's echo, through the sheets' moments.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from splitmc._types import Array, Indices
from splitmc.models.eit.rods import kernels
from splitmc.models.eit.rods.disc import Disc
from splitmc.problems.objects import outlines
from splitmc.problems.objects.family import CONTRAST, SHAPE, Solids
from splitmc.problems.objects.outlines import Points

ORDERS_PER_MODE = 3
_SOFT = 0.25  # Outlines that are closer than this over the number of modes see each other blurred.


class _Rule(NamedTuple):
    """The trapezoidal rule. `trace` takes a series to the points and then the tangents.

    `charges` (mode, point) has each mode's density with its weight, and `dipoles` its integral.
    `weighted` is the transpose of that, times the factor of free space, −1/2π.
    """

    trace: Points
    charges: Array
    dipoles: Array
    weighted: Array


@cache
def _rule(terms: int) -> _Rule:
    modes = np.arange(1, terms // 2 + 1)
    count = 4 * len(modes)
    waves = outlines.waves(terms, count)
    turns = np.exp(2j * np.pi / count * np.outer(np.arange(count), modes))
    turns *= 2 * np.sqrt(np.pi * modes) / count
    charges, dipoles = (each.view(float).T.copy() for each in (turns, turns / (1j * modes)))
    trace = np.hstack([waves, 1j * outlines.powers(terms)[:, None] * waves])
    return _Rule(trace, charges, dipoles, dipoles.T.copy() / (-2 * np.pi))


@cache
def _pairs(count: int) -> tuple[Indices, Indices]:
    return np.tril_indices(count, -1)


class Sheets:
    """The solution for one scene.

    Attributes:
        change: Of the transfer matrix between the disc's patterns, for a conductivity of 1.
    """

    def __init__(self, disc: Disc, kinds: tuple[int, ...], solids: Solids) -> None:
        series = solids.series / disc.radius
        series[:, 0] -= disc.centre / disc.radius
        (count, terms), rule = series.shape, _rule(series.shape[1])
        size, orders = terms - 1, ORDERS_PER_MODE * (terms // 2)
        self._disc, self._solids, self._rule = disc, solids, rule
        self._soft = (2 * _SOFT / size) ** 4
        self._signs = signs = np.array(kinds, dtype=float)
        self._turns = turns = np.where(signs > 0, 1, 1j)[:, None]
        both = series @ rule.trace
        self._z, self._t = z, t = both[:, : 2 * size].copy(), turns * both[:, 2 * size :]

        # Each power holds its object's factor of 1 or i.
        self._powers = kernels.power_table(z.ravel(), np.repeat(turns, 2 * size), orders + 1)
        moments = rule.charges @ self._powers.view(float).reshape(count, 2 * size, -1)
        V = moments.reshape(count * size, -1)[:, 2:]
        echoes, drive = V @ disc.echo[: 2 * orders, : 2 * orders], disc.drive[: 2 * orders]
        T, U = echoes @ V.T, V @ drive

        self._leaks = 1 / np.expm1(solids.log_contrasts)
        between = rule.dipoles @ kernels.coupling(z, t, self._soft) @ rule.weighted
        self._G = kernels.add_blocks(T, solids.grunsky.matrices, signs, self._leaks, between)
        X = lapack.dgesv(T.T, U, overwrite_a=True)[2]
        self._X = np.ascontiguousarray(X).reshape(count, size, -1)
        self._wall = X.T @ echoes - drive.T  # Minus each pattern's potential, less the sheets' own.
        self.change = -U.T @ X

    def pull_back(self, weights: Array) -> Array:
        """(object, unknown): the derivative of Σ weights ∘ change, for symmetric weights."""
        X, G, rule, (count, size, _) = self._X, self._G, self._rule, self._X.shape
        Y = X @ weights
        loads = rule.charges.T @ (2 * Y.reshape(count * size, -1) @ self._wall).reshape(
            count, size, -1
        )
        by_z = kernels.power_sums(loads.reshape(len(self._powers), -1).view(complex), self._powers)
        i, j = _pairs(count)
        shares = rule.weighted @ (2 * Y[i] @ X[j].mT) @ rule.dipoles
        more, by_t = kernels.coupling_pull(self._z, self._t, self._soft, shares)
        by_z = by_z.reshape(count, -1) + more
        by_series = np.hstack([by_z, self._turns * by_t]) @ rule.trace.T

        S = self._signs[:, None, None] * Y @ X.mT
        leaking = G @ S
        by_C = -S / 2 - 2 * self._leaks[:, None, None] * leaking @ G
        found = (by_series[:, None] @ self._solids.moves)[:, 0].real / self._disc.radius
        found[:, SHAPE] += self._solids.grunsky.pull_back(by_C)
        found[:, CONTRAST] += self._leak_slopes() * np.einsum("kii->k", 2 * leaking - S)
        return found

    def slopes(self) -> Array:
        """(object, unknown, pattern, pattern), from the force on each sheet.

        Where outlines nearly touch, that differs a little from the derivative of the sums.
        """
        X, rule, (count, size, _) = self._X, self._rule, self._X.shape
        moves = self._solids.moves / self._disc.radius
        shifts = self._turns[:, None] * moves.mT @ rule.trace[:, : 2 * size]
        found = np.empty((count, moves.shape[2], X.shape[2], X.shape[2]))
        for k in range(count):
            fields = self.fields(self._z[k], without=k)
            tests = (shifts[k, :, None] * rule.charges).view(float).reshape(-1, 4 * size)
            forces = tests @ fields.T.conj().copy().view(float).T
            C, inner, sign = self._solids.grunsky.changes(k), self._G[k] @ X[k], self._signs[k]
            forces = forces.reshape(moves.shape[2], size, -1)
            forces[SHAPE] -= sign * (C @ X[k] / 4 + self._leaks[k] * self._G[k] @ C @ inner)
            half = X[k].T @ forces
            half[CONTRAST] += sign * self._leak_slopes()[k] * X[k].T @ (inner - X[k] / 2)
            found[k] = half + half.mT
        return found

    def fields(self, points: Points, without: int | None = None) -> Points:
        """(point, pattern): minus ∂u/∂x − i ∂u/∂y at points of the unit disc."""
        found = wall_fields(points, self._wall)
        for k in range(len(self._z)):
            if k != without:
                squares = (self._z[k][:, None] - points).conj() ** 2
                kernel = self._t[k][:, None] * squares / (np.abs(squares) ** 2 + self._soft)
                dipoles = self._X[k].T @ self._rule.dipoles / (2 * np.pi)
                found += (dipoles @ kernel.view(float)).view(complex).T
        return found

    def _leak_slopes(self) -> Array:
        return -self._leaks * (1 + self._leaks) * self._solids.steepness


def wall_fields(points: Points, potentials: Array) -> Points:
    """(point, pattern): ∂u/∂x − i ∂u/∂y, for each pattern's u as a form in the moments."""
    terms = np.ascontiguousarray(potentials).view(complex).conj()
    powers = kernels.power_table(points, np.ones(len(points), complex), terms.shape[1])
    return powers @ (terms * np.arange(1, terms.shape[1] + 1)).T

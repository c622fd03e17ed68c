"""The posterior of all modes in closed form, on a lattice of the field's two scales.

Mode k is x ~ N(0, a² τ² Γ(ℓ)), with the data y = A x + N(0, a² C) + N(0, I). The powers a² are
scaled so that τ is the spread of a typical frame's change. With S = τ² A Γ Aᵀ + C, the
noiseless data s have a diagonal posterior along S's eigenvectors, and x given s is B s plus a part
that no data see. One more mode, without data, stands for all that is left of a frame.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax

from splitmc._types import Array
from splitmc.linalg.roots import symmetric_factor
from splitmc.problems.scales.scale import Scales
from splitmc.problems.series.modes import Modes
from splitmc.problems.series.variances import Spectrum, Variances, amplitudes, eigenpairs, says

_SPACING = 0.7  # of the lattice, in standard deviations
_NEGLIGIBLE = 7.0  # the fall of the log density at which it ends


@dataclass(frozen=True, eq=False)
class Cell:
    """The scores `h` of the sampled scales, both scales, and the eigenvalues and `axes` of S."""

    h: Array
    std: float
    length: float
    values: Array
    axes: Array
    misfit: float


class SeriesPosterior:
    """All that follows from the fitted variances.

    Args:
        scales: Those of `prior_scale` and `correlation_length` that are sampled.
        std: τ, if it is not.

    Attributes:
        powers: a², for each mode and for the rest.
        errors: C.
        sizes: Those of the errors in a typical frame.
        cells, chances: The lattice, and each cell's probability.
        steps: Its edges, as columns.
    """

    def __init__(
        self,
        A: Array,
        spectrum: Spectrum,
        fit: Variances,
        modes: Modes,
        scales: Scales,
        std: float | None = None,
    ) -> None:
        self.A, self.spectrum, self.scales = A, spectrum, scales
        S = A * spectrum(fit.length) @ A.T + fit.errors
        values, axes = eigenpairs(S)
        self.data = np.pad(modes.data, ((0, 1), (0, 0)))
        powers = amplitudes((self.data @ axes) ** 2, values)
        # The modes have taken all of the frames along their own data, so the rest shows elsewhere.
        self._taken, left = np.split(
            np.linalg.qr(modes.data.T, "complete")[0], [len(modes.data)], 1
        )
        if left.size:
            own, turn = eigenpairs(left.T @ S @ left)
            squares = np.einsum("ij,ij->j", left @ turn, modes.rest @ left @ turn)
            powers[-1] = amplitudes(squares[None], own, values[-1])[0]
        typical = np.mean(modes.changes**2 @ powers) or 1.0
        self.powers, self.errors = powers / typical, typical * fit.errors
        self._error_root = symmetric_factor(self.errors)
        self.sizes = {name: value * typical**0.5 for name, value in fit.sizes.items()}
        self._says = np.append(says(modes), 0.0)
        self._fitted = {"prior_scale": std or typical**0.5, "correlation_length": fit.length}
        self.cells, self.steps = self._lattice(len(A))
        self.chances = softmax([-cell.misfit for cell in self.cells])

    def noiseless(self, cell: Cell) -> tuple[Array, Array]:
        """The mean and the variance of s, as (mode, eigenvector)."""
        signal = np.outer(self.powers, cell.values)
        kept = signal / (signal + 1)
        taken = ((self._taken.T @ cell.axes) ** 2).sum(axis=0)
        rest = taken * kept[-1] + (1 - taken) * signal[-1]
        return kept * (self.data @ cell.axes), np.vstack([kept[:-1], rest])

    def moments(self, rows: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation of rows @ x, as (mode, row), over all cells."""
        mean, square = np.zeros((2, len(self.data), len(rows)))
        for chance, cell, B, unseen in self._seen_through(rows):
            centres, variances = self.noiseless(cell)
            own = centres @ B.T
            mean += chance * own
            square += chance * (own**2 + variances @ (B**2).T + np.outer(self.powers, unseen))
        return mean, np.sqrt(np.maximum(square - mean**2, 0))

    def best_means(self) -> Array:
        """Each mode's mean of x in the likeliest cell."""
        cell = self.cells[self.chances.argmax()]
        pulls = self.noiseless(cell)[0] / cell.values @ cell.axes.T
        return pulls @ self.A * self._variances(cell)

    def estimator(self, rows: Array) -> Array:
        """From data of the strongest mode to the mean of rows @ x, in the likeliest cell."""
        cell = self.cells[self.chances.argmax()]
        cross = rows * self._variances(cell) @ self.A.T
        return cross @ cell.axes / (cell.values + 1 / self.powers.max()) @ cell.axes.T

    def draws(self, cell: Cell, contrast: Array, rng: np.random.Generator, count: int) -> Array:
        """Of Σ contrast × x over the modes, given the cell's scales, as (count, n)."""
        variances = self._variances(cell)
        centres, spreads = self.noiseless(cell)
        size, (m, n) = np.sqrt(contrast**2 @ self.powers), self.A.shape
        s = contrast @ centres + np.sqrt(contrast**2 @ spreads) * rng.standard_normal((count, m))
        free = size * np.sqrt(variances) * rng.standard_normal((count, n))
        errors = size * rng.standard_normal((count, m)) @ self._error_root.T
        pulls = (s - (free @ self.A.T + errors) @ cell.axes) / cell.values
        return free + pulls @ cell.axes.T @ self.A * variances

    def few_draws(self, rows: Array, rng: np.random.Generator, count: int) -> Array:
        """Of rows @ x for a few rows, in one random cell, as (count, mode, row)."""
        cell = self.cells[rng.choice(len(self.cells), p=self.chances)]
        variances = self._variances(cell)
        B = rows * variances @ self.A.T @ cell.axes / cell.values
        unseen = rows * variances @ rows.T - B * cell.values @ B.T
        centres, spreads = self.noiseless(cell)
        covariances = B * spreads[:, None] @ B.T + self.powers[:, None, None] * unseen
        roots = symmetric_factor(covariances)
        white = rng.standard_normal((count, len(roots), len(rows), 1))
        return centres @ B.T + (roots @ white)[..., 0]

    def _variances(self, cell: Cell) -> Array:
        """The diagonal of τ² Γ(ℓ)."""
        return cell.std**2 * self.spectrum(cell.length)

    def _seen_through(self, rows: Array) -> Iterator[tuple[float, Cell, Array, Array]]:
        """For each cell its chance, rows @ B, and the variance along the rows that s leaves."""

        @lru_cache(maxsize=1)
        def products(length: float) -> tuple[Array, Array]:
            variances = self.spectrum(length)
            return rows @ (self.A * variances).T, rows**2 @ variances

        for index in np.argsort([cell.length for cell in self.cells]):
            cell = self.cells[index]
            cross, total = products(cell.length)
            B = cell.std**2 * cross @ cell.axes / cell.values
            yield self.chances[index], cell, B, cell.std**2 * total - B**2 @ cell.values

    def _cell(self, h: Array) -> Cell:
        found = self._fitted | self.scales.named(self.scales.logs(h))
        std, length = float(found["prior_scale"]), float(found["correlation_length"])
        values, axes = eigenpairs(
            self.A * (std**2 * self.spectrum(length)) @ self.A.T + self.errors
        )
        total = np.outer(self.powers, values) + 1
        misfit = self._says @ ((self.data @ axes) ** 2 / total + np.log(total)).sum(axis=1) + h @ h
        return Cell(h, std, length, values, axes, float(misfit) / 2)

    def _lattice(self, size: int) -> tuple[list[Cell], Array]:
        """It spreads from the mode for as long as cells have weight. Rows share their length."""
        scales, unit = self.scales, np.eye(self.scales.size)
        if not scales.size:
            return [self._cell(np.empty(0))], unit

        def misfit(h: Array) -> float:
            return self._cell(h).misfit

        start = scales.scores(np.log([self._fitted[name] for name in scales.tables]))
        mode = minimize(misfit, start, method="BFGS", options={"eps": 1e-4, "gtol": 0.05}).x
        near = 0.02 * unit
        slopes = [
            [misfit(mode + a + b) - misfit(mode + a - b) for b in near] for a in (*near, *-near)
        ]
        values, axes = np.linalg.eigh(np.subtract(*np.split(np.array(slopes), 2)) / 0.04**2)
        covariance = axes / np.maximum(values, 0.5) @ axes.T
        spacing = _SPACING if size <= 200 else 1.5 * _SPACING  # where a cell costs far more
        steps = spacing * np.linalg.cholesky(covariance[::-1, ::-1])[::-1, ::-1]
        cells: dict[tuple[int, ...], Cell] = {}
        waiting, best = [(0,) * scales.size], np.inf
        while waiting:
            if (place := waiting.pop(0)) not in cells:
                cells[place] = cell = self._cell(mode + steps @ place)
                if cell.misfit < (best := min(best, cell.misfit)) + _NEGLIGIBLE:
                    waiting += [tuple((place + e).astype(int).tolist()) for e in (*unit, *-unit)]
        return [cell for cell in cells.values() if cell.misfit < best + _NEGLIGIBLE], steps

"""The independent part of a frame's voltages.

Every voltage is a linear function of the symmetric transfer matrix, so most protocols repeat
themselves many times over. The likelihood works in the space that is left.
"""

import numpy as np
from scipy.linalg import helmert

from splitmc._types import Array, Mask
from splitmc.errors import InputError
from splitmc.linalg.machine import require_memory
from splitmc.models.eit.geometry.tank import Recording
from splitmc.models.eit.inputs.protocols import ground_of, in_use, protocol_of


class IndependentSpace:
    """Orthonormal coordinates, in V, for the voltages that some transfer matrix R can produce.

    Attributes:
        made: (M, P), the measurements that count.
        used: (L,), the electrodes that take part in them.
        basis: (L, r), orthonormal currents on those electrodes. The "entries" of R are the upper
            triangle of basisᵀ R basis.
        upper: The rows and columns of those entries.
        projectors: (P, M, M). Each takes from one pattern's voltages what is missing and what an
            unknown ground could explain.
        directions: (P, M, k), the voltages along each coordinate.
        from_entries: (k, entries), the coordinates of R's voltages.
        redundant: How many more voltages there are than coordinates.
    """

    def __init__(self, recording: Recording, made: Mask) -> None:
        M, currents = recording.measurements, recording.currents
        self.made = made
        self.used: Mask = np.asarray(in_use(M)[:, made.any(axis=1)].any(axis=1))
        self.used |= in_use(currents)[:, made.any(axis=0)].any(axis=1)
        self.basis = np.zeros((len(M), self.used.sum() - 1))
        self.basis[self.used] = helmert(self.used.sum()).T
        self.upper = np.triu_indices(self.basis.shape[1])
        require_memory(
            48.0 * made.size * len(self.upper[0]),
            f"The likelihood of {made.size:,} voltages on {self.used.sum()} electrodes",
            "Use fewer patterns, or leave electrodes out with --drop-electrodes.",
        )
        ground = ground_of(protocol_of(recording), made).T
        self.projectors = made.T[:, None] * np.eye(len(made)) - ground[:, None] * ground[:, :, None]

        design = self.projectors @ self.readout(M, currents.T[:, :, None])
        flat = design.reshape(made.size, -1)
        squares, vectors = np.linalg.eigh(flat.T @ flat)
        keep = squares > 1e-11 * squares[-1]
        if keep.sum() < 2:
            raise InputError(f"{recording.source} holds fewer than two independent measurements.")
        self.directions = design @ (vectors[:, keep] / np.sqrt(squares[keep]))
        self.from_entries = np.ascontiguousarray((vectors[:, keep] * np.sqrt(squares[keep])).T)
        self.size = int(keep.sum())
        self.redundant = round(np.trace(self.projectors.sum(axis=0))) - self.size

    @property
    def shows_errors(self) -> bool:
        """Whether enough voltages are redundant for their disagreement to mean something."""
        return bool(self.redundant >= 5)

    def readout(self, meters: Array, drives: Array) -> Array:
        """From R's entries to the voltage of each column of `meters` under that of `drives`."""
        (a, b), meters, drives = self.upper, meters.mT @ self.basis, drives.mT @ self.basis
        return meters[..., a] * drives[..., b] + (a != b) * meters[..., b] * drives[..., a]

    def entries(self, transfer: Array) -> Array:
        return (self.basis.T @ transfer @ self.basis)[self.upper]

    def weights(self, by_entry: Array) -> Array:
        """The symmetric W with Σ W ∘ R = by_entry · entries(R)."""
        return self.basis @ self.weights_in_basis(by_entry) @ self.basis.T

    def weights_in_basis(self, by_entry: Array) -> Array:
        """The same for basisᵀ R basis."""
        half = np.zeros((self.basis.shape[1],) * 2)
        half[self.upper] = by_entry / 2
        return half + half.T

    def of_transfer(self, transfer: Array) -> Array:
        return self.from_entries @ self.entries(transfer)

    def of_voltages(self, voltages: Array) -> Array:
        """The coordinates of (M, P) voltages, by plain least squares."""
        return np.tensordot(np.where(self.made, voltages, 0).T, self.directions, 2)

    def voltages(self, coordinates: Array) -> Array:
        return (self.directions @ coordinates).T

    def unexplained(self, voltages: Array) -> Array:
        """The part of `ungrounded` voltages that no transfer matrix can produce."""
        return voltages - self.voltages(self.of_voltages(voltages))

    def disagreement(self, voltages: Array) -> float:
        """The error of a voltage that the redundant ones show, over the voltages' typical size."""
        data = self.ungrounded(voltages)
        rest = self.unexplained(data)
        if not (self.shows_errors and data.any()):
            return 0.0
        return float(np.sqrt(np.sum(rest**2) / self.redundant / np.mean(data[self.made] ** 2)))

    def ungrounded(self, voltages: Array) -> Array:
        """(M, P) voltages, or a stack of them, after the `projectors`."""
        known = np.where(self.made, voltages, 0)
        if known.ndim == 2:
            return np.einsum("pij,jp->ip", self.projectors, known)
        return (self.projectors @ known.T).T

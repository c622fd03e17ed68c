"""A simulated box with plates, by finite volumes. It shares no code with the package."""

from dataclasses import dataclass
from itertools import permutations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu


@dataclass
class SimulatedBox:
    """From the origin to `sides`, in cubes of `step`. The square plates have these `centres`."""

    sides: tuple
    centres: np.ndarray
    width: float
    step: float = 0.01
    conductivity: float = 0.1
    contact_impedance: float = 0.01

    def transfer(self, balls=()):
        """Potentials with mean zero from currents. A ball is (centre, radius, factor)."""
        counts, h = np.rint(np.divide(self.sides, self.step)).astype(int), self.step
        index = np.arange(counts.prod()).reshape(counts)
        places = (np.indices(counts).reshape(3, -1).T + 0.5) * h
        sigma = np.full(index.size, self.conductivity)
        for centre, radius, factor in balls:
            sigma[np.linalg.norm(places - centre, axis=1) < radius] *= factor
        links = []
        for axis in range(3):
            a, b = (np.delete(index, end, axis).ravel() for end in (-1, 0))
            links.append((a, b, 2 * h / (1 / sigma[a] + 1 / sigma[b])))
        for k, centre in enumerate(self.centres):
            offsets = np.abs(places - centre)
            covered = np.clip((self.width / 2 - offsets) / h + 0.5, 0, 1)
            axis = np.minimum(centre, self.sides - centre).argmin()
            covered[:, axis] = offsets[:, axis] < h
            a = np.flatnonzero(shares := covered.prod(axis=1))
            resistance = self.contact_impedance + h / 2 / sigma[a]
            links.append((a, np.full(len(a), index.size + k), h * h * shares[a] / resistance))
        a, b, weights = map(np.concatenate, zip(*links, strict=True))
        count = len(self.centres)
        nodes = sp.eye_array(index.size + count, format="csr")
        drops = nodes[a] - nodes[b]
        matrix = sp.csc_array(drops.T @ sp.diags_array(weights) @ drops)[1:, 1:]
        centring = np.eye(count) - 1 / count
        sources = np.vstack([np.zeros((index.size - 1, count)), centring])
        factor = splu(matrix, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        return centring @ factor.solve(sources)[-count:]


def two_rings(side=0.12, heights=(0.03, 0.09)):
    """16 places on the walls of a square tank, anticlockwise and by turns low and high."""
    along = side * np.array([0.25, 0.25, 0.75, 0.75])
    zero, end = np.zeros(4), np.full(4, side)
    walls = [(along, zero), (end, along), (side - along, end), (zero, side - along)]
    return np.column_stack([np.hstack(walls).T, np.resize(heights, 16)])


def cube_mesh(sides, counts):
    """Nodes and tetrahedra of a box from the origin, six to a cube and all of positive volume."""
    shape = np.add(counts, 1)
    nodes = np.indices(shape).reshape(3, -1).T * np.divide(sides, counts)
    first = np.arange(shape.prod()).reshape(shape)[:-1, :-1, :-1].reshape(-1, 1)
    strides = shape[1] * shape[2], shape[2], 1
    cells = np.vstack([first + np.cumsum([0, *way]) for way in permutations(strides)])
    turned = np.linalg.det(nodes[cells[:, 1:]] - nodes[cells[:, :1]]) < 0
    cells[turned, :2] = cells[turned, 1::-1]
    return nodes, cells

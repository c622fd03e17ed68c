"""A mesh of tetrahedra, and its refinement."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from splitmc._types import Array, Indices, Mask
from splitmc.models.eit.geometry.filling import Spacing

EDGES = np.array([[0, 1], [0, 2], [0, 3], [1, 2], [1, 3], [2, 3]])
FACES = np.array([[1, 2, 3], [0, 3, 2], [0, 1, 3], [0, 2, 1]])
"""Face k lies opposite corner k, and turns anticlockwise from outside if the volume is positive."""


def signed_volumes(corners: Array) -> Array:
    """For (..., 4, 3) corners."""
    a, b, c = (corners[..., k, :] - corners[..., 0, :] for k in (1, 2, 3))
    return np.einsum("...i,...i", np.cross(a, b), c) / 6


def area_vectors(corners: Array) -> Array:
    """For (k, 3, 3) corners of triangles."""
    return np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]) / 2


def oriented(nodes: Array, cells: Indices) -> Indices:
    """The same cells, all with a positive volume."""
    return np.where(signed_volumes(nodes[cells])[:, None] > 0, cells, cells[:, [1, 0, 2, 3]])


def edges_of(cells: Indices) -> tuple[Indices, Indices]:
    """Each edge's two nodes, and each cell's six edges."""
    ends, count = np.sort(cells[:, EDGES], axis=2), cells.max() + 1
    keys, index = np.unique(ends[..., 0] * count + ends[..., 1], return_inverse=True)
    return np.column_stack(np.divmod(keys, count)), index.reshape(-1, 6)


def paired_faces(cells: Indices) -> tuple[Indices, Mask]:
    """All faces, as 4 × cell + k, with equal ones side by side; and which equal the next."""
    faces = np.sort(cells[:, FACES].reshape(-1, 3), axis=1)
    order = np.lexsort((faces[:, 2], faces[:, 0] * (cells.max() + 1) + faces[:, 1]))
    return order, np.append((np.diff(faces[order], axis=0) == 0).all(axis=1), False)


def outer_faces(cells: Indices) -> Indices:
    """(face, 3): the nodes of the faces that belong to one cell alone."""
    order, twin = paired_faces(cells)
    return cells[:, FACES].reshape(-1, 3)[np.sort(order[~(twin | np.roll(twin, 1))])]


@dataclass(frozen=True, eq=False)
class Tetrahedra:
    """Cells of positive volume.

    Attributes:
        contacts: (electrode, node), the area through which an electrode touches a node.
    """

    nodes: Array
    cells: Indices
    contacts: sp.csr_array | None = None

    @cached_property
    def volumes(self) -> Array:
        return signed_volumes(self.nodes[self.cells])

    @cached_property
    def surface(self) -> Indices:
        return outer_faces(self.cells)

    @cached_property
    def outward(self) -> Array:
        """For each face of the `surface`, its normal times its area."""
        return area_vectors(self.nodes[self.surface])

    @cached_property
    def owners(self) -> Indices:
        """The electrode that each node touches, or −1."""
        owners = np.full(len(self.nodes), -1)
        if self.contacts is not None:
            touch = self.contacts.tocoo()
            owners[touch.col] = touch.row
        return owners

    def face_contacts(self, owners: Indices, count: int) -> Array:
        """(electrode, node), from the faces whose three nodes have that electrode as owner."""
        own, contacts = owners[self.surface], np.zeros((count, len(self.nodes)))
        under = (own[:, 0] >= 0) & (np.ptp(own, axis=1) == 0)
        thirds = np.linalg.norm(self.outward[under], axis=1, keepdims=True) / 3
        np.add.at(contacts, (own[under], self.surface[under]), thirds)
        return contacts

    def refined(self, spacing: Spacing) -> "Tetrahedra":
        """With edges halved until none is too long. Any contacts keep their faces.

        Halving an edge halves all cells around it, so the mesh stays conforming. A cell is only
        ever cut through its longest edge, which keeps it in shape (Rivara, 1991).
        """
        nodes, cells, owners = self.nodes, self.cells.copy(), self.owners
        unit, busy = np.ptp(nodes, axis=0).max(), np.ones(len(nodes), bool)
        while (near := np.flatnonzero(busy[cells].any(axis=1))).size:
            ends, own = edges_of(cells[near])
            whole, middles = busy[ends].any(axis=1), nodes[ends].mean(axis=1)
            lengths = np.linalg.norm(nodes[ends[:, 0]] - nodes[ends[:, 1]], axis=1)
            wanted = lengths > spacing(middles)
            # Equal lengths go by the edges' order, whatever the rounding.
            rank = np.rint(lengths / unit * 1e6 + 0.123) * len(ends) + np.arange(len(ends))
            which = rank[own].argmax(axis=1)
            longest = own[np.arange(len(own)), which]
            while not wanted[more := longest[wanted[own].any(axis=1)]].all():
                wanted[more] = True
            busy[:] = False
            busy[ends[wanted]] = True
            wanted &= whole & (np.bincount(longest, None, len(ends)) == np.bincount(own.ravel()))
            cut = np.flatnonzero(wanted[longest])
            new, halves = len(nodes) + np.cumsum(wanted)[longest[cut]] - 1, cells[near[cut]]
            cells[near[cut], EDGES[which[cut], 0]] = new
            halves[np.arange(len(cut)), EDGES[which[cut], 1]] = new
            nodes, cells = np.vstack([nodes, middles[wanted]]), np.vstack([cells, halves])
            busy = np.append(busy, np.ones(wanted.sum(), bool))
            first, second = owners[ends[wanted]].T
            owners = np.append(owners, np.where(first == second, first, -1))
        if self.contacts is None:
            return Tetrahedra(nodes, cells)
        contacts = Tetrahedra(nodes, cells).face_contacts(owners, self.contacts.shape[0])
        points = ~contacts.any(axis=1)
        contacts[points, : len(self.nodes)] = self.contacts.toarray()[points]
        return Tetrahedra(nodes, cells, sp.csr_array(contacts))

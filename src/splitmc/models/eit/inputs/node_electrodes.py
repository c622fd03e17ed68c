"""Electrodes that a mesh brings as sets of its nodes."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from splitmc._types import Array, Indices
from splitmc.models.eit.geometry.boundary import Boundary
from splitmc.models.eit.geometry.solid.pads import Pads, frames
from splitmc.models.eit.geometry.solid.shapes import Meshed
from splitmc.models.eit.geometry.solid.tetrahedra import Tetrahedra

_POINT = 0.3  # The width of an electrode that is one node, in edges there.


def on_wall(boundary: Boundary, nodes: Array, electrodes: list[Indices]) -> tuple[Array, Array]:
    """The centres as arc lengths, and the widths."""
    centres, widths, length = [], [], boundary.length
    for own in electrodes:
        arcs = boundary.locate(nodes[own])
        arcs = arcs[0] + (arcs - arcs[0] + length / 2) % length - length / 2
        edge = np.partition(np.linalg.norm(boundary.corners - nodes[own[0]], axis=1), 1)[1]
        centres.append((arcs.min() + arcs.max()) / 2 % length)
        widths.append(np.ptp(arcs) or _POINT * edge)
    return np.array(centres), np.array(widths)


def on_surface(mesh: Tetrahedra, electrodes: list[Indices]) -> tuple[Meshed, Pads]:
    """The shape with these contacts, and the discs or plates that are most like them."""
    owners, normals = np.full(len(mesh.nodes), -1), np.empty((len(electrodes), 3))
    for k, own in enumerate(electrodes):
        owners[own] = k
    contacts = mesh.face_contacts(owners, len(electrodes))
    for k, own in enumerate(electrodes):
        under = owners[mesh.surface] == k
        if not (faces := under.all(axis=1)).any():
            sizes = np.linalg.norm(mesh.outward[faces := under.any(axis=1)], axis=1)
            contacts[k, own] = 2 * _POINT**2 * sizes.mean()
        # The normals of a band round the whole shape cancel.
        normals[k] = mesh.outward[faces].sum(axis=0) + 1e-6 * mesh.outward[faces.argmax()]
    areas, axes = contacts.sum(axis=1), frames(normals / np.linalg.norm(normals, axis=1)[:, None])
    centres = contacts @ mesh.nodes / areas[:, None]
    sides = [np.ptp(mesh.nodes[own] @ axes[k, :2].T, axis=0) for k, own in enumerate(electrodes)]
    halves = np.maximum(sides, np.sqrt(areas)[:, None] / 4) / 2
    points = np.array(list(map(len, electrodes))) == 1
    halves[points] = np.sqrt(areas[points, None]) / 2
    pads = Pads(centres, axes, halves, areas, areas < 3.6 * halves.prod(axis=1))
    return Meshed(replace(mesh, contacts=sp.csr_array(contacts))), pads

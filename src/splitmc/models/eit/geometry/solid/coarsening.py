"""A coarser mesh of the same shape, by drawing nodes into their neighbours."""

import numpy as np
import scipy.sparse as sp

from splitmc._types import Array, Indices, Mask
from splitmc.models.eit.geometry.boundary import sides_of
from splitmc.models.eit.geometry.filling import Spacing
from splitmc.models.eit.geometry.solid.tetrahedra import (
    EDGES,
    Tetrahedra,
    area_vectors,
    edges_of,
    signed_volumes,
)

_ROUNDS = 60
_WORST = 0.12  # the quality to which a cell may fall, where a regular one has 1
_DENT = 0.04  # how far a face may turn, in radians


def coarsened(mesh: Tetrahedra, wanted: int, spacing: Spacing) -> Tetrahedra:
    """With about `wanted` cells, or as few as keep the shape. Contacts move with their nodes."""
    assert mesh.contacts is not None
    nodes, cells, faces = mesh.nodes, mesh.cells, mesh.surface
    electrode, areas = mesh.owners, mesh.contacts.sum(axis=0)
    lengths, rng = spacing(nodes), np.random.default_rng(0)
    for _ in range(_ROUNDS):
        if len(cells) < 1.15 * wanted:
            break
        source, target = _proposed(nodes, cells, faces, electrode, lengths, rng)
        moved = np.arange(len(nodes))
        moved[source] = target
        spoilt = _spoilt(nodes, cells, faces, moved)
        moved[spoilt] = np.flatnonzero(spoilt)
        areas = np.bincount(moved, areas, len(nodes))
        cells, faces = (new[_whole(new)] for new in (moved[cells], moved[faces]))
    used, cells = np.unique(cells, return_inverse=True)
    on = np.flatnonzero(electrode[used] >= 0)
    entries = areas[used[on]], (electrode[used[on]], on)
    contacts = sp.csr_array(entries, shape=(mesh.contacts.shape[0], len(used)))
    return Tetrahedra(nodes[used], cells.reshape(-1, 4), contacts)


def _proposed(
    nodes: Array,
    cells: Indices,
    faces: Indices,
    electrode: Indices,
    lengths: Array,
    rng: np.random.Generator,
) -> tuple[Indices, Indices]:
    """Nodes of which no two share a cell, and a close neighbour for each.

    A node of the surface stays on it, and one under an electrode stays under that.
    """
    ends, count = edges_of(cells)[0], len(nodes)
    a, b = np.vstack([ends, ends[:, ::-1]]).T
    outer = sp.csr_array((np.ones(faces.size), sides_of(faces)), (count, count))
    allowed = (np.diff(outer.indptr)[a] == 0) | (outer[a, b] > 0)
    allowed &= (electrode[a] < 0) | (electrode[a] == electrode[b])
    shortness = np.linalg.norm(nodes[a] - nodes[b], axis=1) / lengths[a]
    # Chance gives a node whose best move is refused another in the next round.
    cost = np.where(allowed & (shortness < 0.75), shortness * rng.uniform(0.6, 1.4, len(a)), np.inf)
    best = np.full(count, np.inf)
    np.minimum.at(best, a, cost)
    chosen, waiting = np.zeros(count, bool), np.isfinite(best)
    turn = best * rng.uniform(0.5, 1.5, count)
    for _ in range(4):
        first = waiting.copy()
        first[a[waiting[b] & (turn[b] < turn[a])]] = False
        chosen |= first
        waiting &= ~first
        waiting[b[first[a]]] = False
    picks = chosen[a] & (cost == best[a])
    return a[picks], b[picks]


def _spoilt(nodes: Array, cells: Indices, faces: Indices, moved: Indices) -> Mask:
    """The nodes whose move would flatten a cell, or bend the surface."""
    spoilt, goes = np.zeros(len(nodes), bool), moved != np.arange(len(nodes))
    old = cells[goes[cells].any(axis=1) & _whole(moved[cells])]
    before, after = _quality(nodes[old]), _quality(nodes[moved[old]])
    least = np.full(len(nodes), _WORST)
    np.minimum.at(least, old[goes[old]], before)
    spoilt[old[goes[old]][after < least[old[goes[old]]]]] = True
    old = faces[goes[faces].any(axis=1) & _whole(moved[faces])]
    before, after = area_vectors(nodes[old]), area_vectors(nodes[moved[old]])
    sizes = np.linalg.norm(before, axis=1) * np.linalg.norm(after, axis=1)
    spoilt[old[np.vecdot(before, after) <= np.cos(_DENT) * sizes]] = True
    return spoilt


def _whole(rows: Indices) -> Mask:
    return np.diff(np.sort(rows, axis=1), axis=1).min(axis=1) > 0


def _quality(corners: Array) -> Array:
    squares = ((corners[:, EDGES[:, 0]] - corners[:, EDGES[:, 1]]) ** 2).sum(axis=2).mean(axis=1)
    return 6 * np.sqrt(2) * signed_volumes(corners) / squares**1.5

"""Tetrahedra for a solid tank, finer at the electrodes.

A prism is a plane mesh in layers. Large plates get lines of nodes along their edges, with thin
cells beside them. Around all other electrodes the cells are halved.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from splitmc._types import Array, Indices, Mask
from splitmc.linalg.machine import require_memory
from splitmc.models.eit.geometry.filling import Spacing, graded_mesh, subdivided
from splitmc.models.eit.geometry.solid.coarsening import coarsened
from splitmc.models.eit.geometry.solid.pads import Pads
from splitmc.models.eit.geometry.solid.shapes import Prism
from splitmc.models.eit.geometry.solid.tank import SolidTank
from splitmc.models.eit.geometry.solid.tetrahedra import Tetrahedra, oriented

CELLS_PER_ELECTRODE = 400
_DETAIL = 1.5  # edges across an electrode, in a mesh with that many cells for each
# Linear elements pass the current at an edge as if the electrode reached further, by about this
# share of a cell. So its outermost nodes lie that far inside.
_INSET = 0.3
_GRADING = 0.9


def solid_mesh(tank: SolidTank, cells: int) -> Tetrahedra:
    """A mesh of about that many, with its contacts. A user's own keeps all its nodes."""
    shape, pads = tank.shape, tank.pads
    detail = max(_DETAIL * (cells / tank.count / CELLS_PER_ELECTRODE) ** (1 / 3), 1.0)
    step = _step(shape.volume, cells)
    if isinstance(shape, Prism):
        for _ in range(3):
            base, aligned = _layers(shape, pads, step, step * min(1.0, 1.1 / detail))
            room = cells - 110 * detail**3 * np.sum(~aligned)
            step *= (len(base.cells) / max(room, cells / 2)) ** (1 / 3)
        mesh = base.refined(partial(_near_rims, pads, ~aligned, detail, step))
    else:
        mesh = shape.mesh.refined(_own_spacing(pads, detail, step))
    return replace(mesh, contacts=pads.contacts(mesh)) if mesh.contacts is None else mesh


def rough_mesh(tank: SolidTank, cells: int, fine: Tetrahedra | None = None) -> Tetrahedra:
    """The same, but that a user's mesh, or its `fine` refinement, loses nodes."""
    if isinstance(tank.shape, Prism):
        return solid_mesh(tank, cells)
    mesh, step = fine or solid_mesh(tank, cells), _step(tank.shape.volume, cells)
    return coarsened(mesh, cells, _own_spacing(tank.pads, _DETAIL, step))


def require_room(cells: int, electrodes: int, remedy: str) -> None:
    """Refuse a mesh whose model would not fit in memory: its assembly, factor and fields."""
    needed = (2000 + 40 * electrodes) * cells + 20 * cells ** (4 / 3)
    require_memory(needed, f"A model of {cells:,} tetrahedra", remedy)


def _step(volume: float, cells: int) -> float:
    return float(6 * volume / cells) ** (1 / 3)


def _own_spacing(pads: Pads, detail: float, step: float) -> Spacing:
    """That for a user's mesh, in which no electrode lies along lines of nodes."""
    every = np.ones(len(pads.centres), bool)
    return lambda points: np.minimum(_near_rims(pads, every, detail, step, points), 2 * step)


def _near_rims(pads: Pads, which: Mask, detail: float, step: float, points: Array) -> Array:
    wanted = np.full(len(points), np.inf)
    for k in np.flatnonzero(which).tolist():
        near = (
            np.abs(points - pads.centres[k]).max(axis=1) < pads.halves[k].sum() + 2 * detail * step
        )
        depths = (points[near] - pads.centres[k]) @ pads.axes[k, 2]
        own = min(2 * pads.halves[k].min(), 2.5 * step) / detail
        own += np.hypot(pads.beyond(k, points[near]), depths) * min(1.0, 2.4 / detail)
        wanted[near] = np.minimum(wanted[near], own)
    return wanted


def _layers(prism: Prism, pads: Pads, step: float, finest: float) -> tuple[Tetrahedra, Mask]:
    """The mesh, and which electrodes have their edges along its lines."""
    wall, bounds = prism.boundary, prism.bounds
    upright = pads.axes[:, 2, 2] == 0
    aligned = ~pads.round & (pads.halves.min(axis=1) > 1.2 * finest) & (upright | prism.is_box)
    inner = np.where(aligned[:, None], pads.halves - _INSET * finest, 0)

    def along(axis: int) -> Array:
        low, high = bounds[axis]
        middles, reach = pads.centres[:, axis], np.abs(pads.axes[:, :2, axis])
        ends, stops = (
            middles + np.outer([-1, 1], np.vecdot(h, reach)) for h in (pads.halves, inner)
        )
        # A plate that reaches the end of the tank has no edge there.
        within = np.minimum(ends - low, high - ends) > 1e-6 * (high - low)
        edges = stops[within & aligned]
        return _lines(low, high, edges, middles[~aligned], step, finest)

    if prism.is_box:
        nodes, triangles = _rectangles(along(0), along(1))
    else:
        arcs = wall.locate(pads.centres[upright, :2])
        halves = np.where(aligned, pads.areas / pads.halves[:, 1] / 4 - _INSET * finest, 0)[upright]
        edges = (arcs + np.outer([-1, 1], halves))[:, aligned[upright]].ravel() % wall.length
        middles = np.append(arcs[~aligned[upright]] % wall.length, [0.0] * (not upright.any()))
        stops = _merged(edges, middles, np.empty(0), step, finest, wall.length)
        nodes, triangles = graded_mesh(wall, stops, wall.point(edges), step, finest, _GRADING / 2)
    return _extruded(nodes, triangles, along(2)), aligned


def _merged(
    edges: Array, middles: Array, kept: Array, step: float, finest: float, period: float = np.inf
) -> Array:
    """The places for nodes: those `kept`, and each further one that has room."""
    for stops, room in ((edges, 0.95 * _INSET * finest), (middles, 0.55 * step)):
        for stop in stops:
            gaps = np.abs(kept - stop)
            if np.all(np.minimum(gaps, period - gaps) > room):
                kept = np.append(kept, stop)
    return np.sort(kept)


def _lines(
    low: float, high: float, edges: Array, middles: Array, step: float, finest: float
) -> Array:
    stops = _merged(edges, middles, np.array([low, high]), step, finest)
    probes = np.linspace(stops[:-1], stops[1:], 65, axis=1)
    gaps = np.abs((probes[:, 1:, None] + probes[:, :-1, None]) / 2 - edges).min(2, initial=np.inf)
    sums = np.cumsum(np.diff(probes) / np.minimum(step, finest / 2 + _GRADING * gaps), axis=1)
    # A gap between two plates is one cell, and the whole is at least three.
    least = np.ceil(3 * np.diff(stops) / (high - low) - 0.01)
    counts = np.where(np.diff(stops) < finest, 1, np.rint(sums[:, -1])).clip(least).clip(1)
    return np.append(subdivided(probes, sums, counts.astype(int)), high)


def _rectangles(x: Array, y: Array) -> tuple[Array, Indices]:
    first = np.arange(len(x) * len(y)).reshape(len(y), -1)[:-1, :-1].reshape(-1, 1)
    triangles = np.vstack([first + np.array([0, side, len(x) + 1]) for side in (1, len(x))])
    return np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2), triangles


def _extruded(nodes: Array, triangles: Indices, levels: Array) -> Tetrahedra:
    """Each prism is cut in three. Going by the nodes' numbers makes neighbours' cuts agree."""
    count = len(nodes)
    ladder = np.sort(triangles, axis=1)[:, [0, 1, 2, 0, 1, 2]] + np.repeat([0, count], 3)
    layer = np.vstack([ladder[:, k : k + 4] for k in range(3)])
    cells = (layer + count * np.arange(len(levels) - 1)[:, None, None]).reshape(-1, 4)
    points = np.column_stack([np.tile(nodes, (len(levels), 1)), np.repeat(levels, count)])
    return Tetrahedra(points, oriented(points, cells))

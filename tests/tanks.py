"""Simulated EIT tanks. The mesh, the solver and the patterns share no code with the package."""

from dataclasses import dataclass
from functools import cache, cached_property

import meshio
import numpy as np
import scipy.sparse as sp
from matplotlib.path import Path as Polygon
from scipy.sparse.linalg import splu
from scipy.spatial import Delaunay, KDTree


def disc(radius, points=384):
    angles = np.linspace(0, 2 * np.pi, points, endpoint=False)
    return radius * np.column_stack([np.cos(angles), np.sin(angles)])


def chest(points=384):
    """An outline 0.3 m wide, with a dent at the spine."""
    t = np.linspace(0, 2 * np.pi, points, endpoint=False)
    dent = 1 - 0.15 * np.exp(-(((t - 1.5 * np.pi) / 0.3) ** 2))
    return np.column_stack([0.15 * np.cos(t), 0.105 * np.sin(t) * dent])


def triangulate(wall, across):
    """Nodes and triangles of a polygon: its corners first, then a grid with `across` columns."""
    low, high = wall.min(axis=0), wall.max(axis=0)
    step = (high - low).max() / across
    x, y = np.meshgrid(np.arange(low[0], high[0], step), np.arange(low[1], high[1], 0.87 * step))
    x[::2] += step / 2
    grid, polygon = np.column_stack([x.ravel(), y.ravel()]), Polygon(wall)
    keep = polygon.contains_points(grid) & (KDTree(wall).query(grid)[0] > 0.6 * step)
    nodes = np.vstack([wall, grid[keep]])
    triangles = Delaunay(nodes).simplices
    return nodes, triangles[polygon.contains_points(nodes[triangles].mean(axis=1))]


def pair_patterns(count, skip=0):
    """Column k is +1 at electrode k and −1 at electrode k + skip + 1."""
    patterns = np.zeros((count, count))
    for k in range(count):
        patterns[k, k], patterns[(k + skip + 1) % count, k] = 1, -1
    return patterns


def waves(count):
    """All cosines, then all sines."""
    theta = 2 * np.pi * np.arange(count) / count
    cosines = [np.cos(k * theta) for k in range(1, count // 2 + 1)]
    return np.transpose(cosines + [np.sin(k * theta) for k in range(1, (count + 1) // 2)])


def undriven(measurements, currents):
    """Which measurements use no electrode that carries current."""
    return np.abs(measurements).T @ np.abs(currents) == 0


@dataclass
class SimulatedTank:
    """The complete electrode model. `degrees` are the directions of the electrodes' centres."""

    wall: np.ndarray
    degrees: np.ndarray
    width: float
    depth: float = 0.05
    conductivity: float = 0.1
    contact_impedance: float | np.ndarray = 1e-3
    across: int = 60

    @cached_property
    def mesh(self):
        return triangulate(self.wall, self.across)

    @cached_property
    def _arcs(self):
        """The arc lengths of the corners, and of the electrodes' centres."""
        closed = np.vstack([self.wall, self.wall[:1]])
        arcs = np.append(0, np.hypot(*np.diff(closed, axis=0).T).cumsum())
        angles = np.unwrap(np.arctan2(*(closed - self.wall.mean(axis=0)).T[::-1]))
        wanted = (np.radians(self.degrees) - angles[0]) % (2 * np.pi) + angles[0]
        return arcs, np.interp(wanted, angles, arcs)

    @property
    def positions(self):
        arcs, centres = self._arcs
        return np.transpose([np.interp(centres, arcs, np.append(c, c[0])) for c in self.wall.T])

    def potentials(self, currents, inclusions=(), factors=1.0):
        """The electrodes' potentials, with mean zero. An inclusion is (x, y, radius, factor), and
        `factors` may hold one for each triangle."""
        nodes, triangles = self.mesh
        corners, n, count = nodes[triangles], len(nodes), len(self.degrees)
        sheet = np.full(len(triangles), self.conductivity * self.depth) * factors
        for x, y, radius, factor in inclusions:
            sheet[np.hypot(*(corners.mean(axis=1) - [x, y]).T) < radius] *= factor
        sides = np.roll(corners, 1, axis=1) - np.roll(corners, -1, axis=1)
        local = sides @ sides.transpose(0, 2, 1)
        local *= (sheet / (2 * np.abs(np.linalg.det(sides[:, :2]))))[:, None, None]
        indices = np.repeat(triangles, 3, axis=1).ravel(), np.tile(triangles, 3).ravel()
        matrix = sp.coo_array((local.ravel(), indices), shape=(n + count,) * 2)

        # Each wall node meets an electrode over the part of its stretch of wall that is covered.
        arcs, centres = self._arcs
        length, ahead = arcs[-1], np.diff(arcs) / 2
        offsets = (arcs[:-1] - centres[:, None] + length / 2) % length - length / 2
        covered = np.minimum(offsets + ahead, self.width / 2)
        covered -= np.maximum(offsets - np.roll(ahead, 1), -self.width / 2)
        electrode, node = np.nonzero(covered > 0)
        contact = covered * self.depth / np.reshape(self.contact_impedance, (-1, 1))
        identity = sp.eye_array(n + count, format="csr")
        drops = identity[node] - identity[n + electrode]
        matrix = matrix + drops.T @ sp.diags_array(contact[electrode, node]) @ drops

        sources = np.vstack([np.zeros((n - 1, currents.shape[1])), currents])
        potentials = splu(sp.csc_array(matrix)[1:, 1:]).solve(sources)[-count:]
        return potentials - potentials.mean(axis=0)


def write_mesh(path, nodes, cells, kind="triangle"):
    points = np.pad(nodes, ((0, 0), (0, 3 - nodes.shape[1])))
    form = "gmsh22" if path.suffix == ".msh" else None
    meshio.write(path, meshio.Mesh(points, [(kind, cells)]), form)
    return str(path)


def pyeit_voltages(inclusions=(), count=16, **protocol):
    """The voltages of pyEIT's own solver for its unit disc, and its electrodes' positions."""
    import pyeit.eit.protocol
    from pyeit.eit.fem import EITForward

    mesh = _pyeit_mesh(count)
    conductivity = np.ones(len(mesh.element))
    for x, y, radius, factor in inclusions:
        conductivity[np.hypot(*(mesh.elem_centers[:, :2] - [x, y]).T) < radius] *= factor
    solver = EITForward(mesh, pyeit.eit.protocol.create(count, **protocol))
    return solver.solve_eit(conductivity), mesh.node[mesh.el_pos, :2]


@cache
def _pyeit_mesh(count):
    import pyeit.mesh

    return pyeit.mesh.create(count, h0=0.08)


def write_setup(folder, **sections):
    """Write a set-up file. Its sections default to a disc of 16 electrodes, all adjacent."""
    sections = {
        "domain": {"radius": 0.15, "depth": 0.05},
        "electrodes": {"count": 16, "width": 0.02},
        "measurement": {"currents": "adjacent", "voltages": "adjacent", "amplitude": 1e-3},
    } | sections
    lines = []
    for name, values in sections.items():
        lines.append(f"[{name}]")
        for key, value in values.items():
            text = repr(np.asarray(value).tolist())
            lines.append(f"{key} = {text.lower() if isinstance(value, bool) else text}")
    path = folder / "tank.toml"
    path.write_text("\n".join(lines), encoding="utf-8")
    return path

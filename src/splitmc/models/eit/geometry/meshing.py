"""Triangle meshes that are refined where the current density is singular: at electrode edges."""

import numpy as np
from scipy.spatial import KDTree

from splitmc._types import Array
from splitmc.models.eit.geometry.boundary import unit_vectors
from splitmc.models.eit.geometry.filling import fill, scatter, triangle_density, wall_nodes
from splitmc.models.eit.geometry.mesh import Mesh
from splitmc.models.eit.geometry.tank import Tank

_GRADING = 0.35  # How fast the spacing may grow with distance.


def tank_mesh(tank: Tank, elements: int) -> Mesh:
    """A mesh of about `elements` triangles, all of them unknown."""
    boundary = tank.boundary
    ends = tank.ends.ravel()
    corners = KDTree(boundary.point(ends))
    probes = scatter(boundary, 4000)
    reach = corners.query(probes)[0]

    def graded(distance: Array, coarse: float) -> Array:
        return np.minimum(coarse, 0.3 * coarse + _GRADING * distance)

    coarse = np.sqrt(boundary.area / elements)
    for _ in range(20):
        count = boundary.area * triangle_density(graded(reach, coarse))
        coarse *= np.sqrt(count / elements)

    def spacing(points: Array) -> Array:
        return graded(corners.query(points)[0], coarse)

    wall = wall_nodes(boundary, ends, spacing)
    inner = max((elements + 3 - len(wall)) // 2, len(wall) // 2)
    return Mesh.whole(*fill([wall], inner, spacing))


def collared_disc(tank: Tank, share: float, elements: int, collar_elements: int) -> Mesh:
    """A disc with even unknown triangles inside `share` of its radius, and a known collar."""
    boundary = tank.boundary
    radius = share * boundary.radius
    coarse = radius * np.sqrt(4 * np.pi / np.sqrt(3) / elements)
    around = round(2 * np.pi * radius / coarse)
    around += (around - elements) % 2
    angles = np.linspace(0, 2 * np.pi, around, endpoint=False)
    ring = radius * unit_vectors(angles)
    core = fill([ring], (elements + 2 - around) // 2, lambda points: np.full(len(points), coarse))

    ends = tank.ends.ravel()
    corners = KDTree(boundary.point(ends))
    probes = scatter(boundary, 8000)
    probes = probes[np.hypot(*probes.T) > radius]

    def spacing(points: Array) -> Array:
        """`coarse` at the ring, and falling toward the wall and again toward the electrodes."""
        outward = np.clip((np.hypot(*points.T) - radius) / (boundary.radius - radius), 0, 1)
        near = fine * (0.6 + _GRADING * corners.query(points)[0] / fine)
        return coarse * (1 - outward) + np.minimum(near, 1.4 * fine) * outward

    fine = coarse / 4
    for _ in range(30):
        count = boundary.area * (1 - share**2) * triangle_density(spacing(probes))
        fine = min(coarse, fine * count / collar_elements)
    wall = wall_nodes(boundary, ends, spacing, parity=(collar_elements - around) % 2)
    inner = max((collar_elements - around - len(wall)) // 2, 0)
    nodes, triangles = fill([ring, wall], inner, spacing)
    triangles = np.where(triangles < around, triangles, triangles - around + len(core[0]))
    return Mesh(np.vstack([core[0], nodes[around:]]), np.vstack([core[1], triangles]), elements)

"""Straight-ray tomography in the plane, on pixels or on a triangle mesh."""

from splitmc.models.tomography.examples import borehole_example, fanbeam_example
from splitmc.models.tomography.geometry import cross_hole, disc_mesh, fan_beam, interior_nodes
from splitmc.models.tomography.priors import edge_whitener, grid_whitener
from splitmc.models.tomography.problems import grid_problem, mesh_problem
from splitmc.models.tomography.rays import grid_matrix, mesh_matrix

__all__ = [
    "borehole_example",
    "cross_hole",
    "disc_mesh",
    "edge_whitener",
    "fan_beam",
    "fanbeam_example",
    "grid_matrix",
    "grid_problem",
    "grid_whitener",
    "interior_nodes",
    "mesh_matrix",
    "mesh_problem",
]

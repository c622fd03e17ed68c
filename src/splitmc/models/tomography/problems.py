"""From rays and their data to a linear problem whose report draws the image."""

from typing import Any

import numpy as np

from splitmc.models.tomography.geometry import (
    checked_bounds,
    checked_mesh,
    checked_shape,
    interior_nodes,
)
from splitmc.models.tomography.rays import grid_matrix, mesh_matrix
from splitmc.problems.layout import Layout
from splitmc.problems.linear import LinearProblem


def grid_problem(rays: Any, b: Any, shape: Any, bounds: Any, **statistics: Any) -> LinearProblem:
    """Line integrals `b` of an image of constant pixels, laid out as for `grid_matrix`.

    `statistics` are `LinearProblem`'s: those of the noise, and `prior`.
    """
    A = grid_matrix(rays, shape, bounds)
    layout = Layout(
        constants={
            "grid_index": (("row", "column"), np.arange(A.shape[1]).reshape(checked_shape(shape))),
            "bounds": (("bound",), checked_bounds(bounds)),
        }
    )
    return LinearProblem(A, b, layout=layout, **statistics)


def mesh_problem(rays: Any, b: Any, nodes: Any, triangles: Any, **statistics: Any) -> LinearProblem:
    """Line integrals `b` of a piecewise linear image that is 0 on the mesh's boundary.

    The unknowns are the values at `interior_nodes(triangles)`. `statistics` are `LinearProblem`'s:
    those of the noise, and `prior`.
    """
    nodes, triangles = checked_mesh(nodes, triangles)
    unknown = interior_nodes(triangles)
    layout = Layout(
        constants={
            "nodes": (("node", "xy"), nodes),
            "triangles": (("element", "corner"), triangles),
            "unknown_nodes": (("x_dim_0",), unknown),
        }
    )
    A = mesh_matrix(rays, nodes, triangles)[:, unknown]
    return LinearProblem(A, b, layout=layout, **statistics)

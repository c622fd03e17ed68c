"""Where the unknowns lie: in the triangles of a tank, on a grid, or at the nodes of a mesh."""

import numpy as np

from splitmc._types import Array, Indices
from splitmc.diagnostics.reading import Result

PIXELS = 256


def layout_of(result: Result) -> str | None:
    """One of "tank", "grid" and "mesh", or None where the unknowns have no place."""
    if result.model == "eit":
        return "tank"
    if result.own and result.has("constant_data", "grid_index"):
        return "grid"
    return "mesh" if result.own and result.has("constant_data", "unknown_nodes") else None


def tank_triangles(result: Result) -> Indices:
    """The unknown triangles, then those of the known collar."""
    names = [n for n in ("triangles", "collar_triangles") if result.has("constant_data", n)]
    return np.vstack([result.constant(name) for name in names]).astype(np.intp)


def with_collar(result: Result, values: np.ndarray, collar: float) -> np.ndarray:
    """Values for all of `tank_triangles`."""
    missing = len(tank_triangles(result)) - len(values)
    return np.pad(values, (0, missing), constant_values=collar)


def place_in_tank(result: Result, element: int) -> str:
    """Where an unknown triangle lies, in words."""
    centre = result.constant("nodes")[tank_triangles(result)[element]].mean(axis=0)
    distances = np.linalg.norm(result.constant("electrodes").mean(axis=1) - centre, axis=1)
    return f"{100 * distances.min():.2g} cm from electrode {distances.argmin() + 1}"


def pixel_centres(result: Result) -> tuple[Array, Array]:
    """The x of each column and the y of each row of a tank's images, row 0 on top."""
    left, right, bottom, top = result.constant("bounds")
    share = (np.arange(PIXELS) + 0.5) / PIXELS
    return left + share * (right - left), top - share * (top - bottom)


def pixel_triangles(result: Result) -> Indices:
    """Which of `tank_triangles` holds the centre of each pixel, or −1 outside the tank."""
    from matplotlib.tri import Triangulation

    # Two nodes in one place, as where meshes were joined, would defeat the search.
    nodes, merged = np.unique(result.constant("nodes"), axis=0, return_inverse=True)
    mesh = Triangulation(nodes[:, 0], nodes[:, 1], merged.ravel()[tank_triangles(result)])
    return np.asarray(mesh.get_trifinder()(*np.meshgrid(*pixel_centres(result))))


def on_grid(result: Result, values: Array) -> Array:
    return values[result.constant("grid_index").astype(np.intp)]


def on_nodes(result: Result, values: Array) -> Array:
    """Values for all nodes of a mesh: zero where there is no unknown."""
    nodal = np.zeros(len(result.constant("nodes")))
    nodal[result.constant("unknown_nodes").astype(np.intp)] = values
    return nodal

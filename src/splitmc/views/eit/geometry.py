"""Where a tank's unknowns lie: in its triangles, and in the pixels of its exports."""

import numpy as np

from splitmc._types import Array, Indices
from splitmc.results.reading import Result
from splitmc.views.eit import lattice

PIXELS = 256


def tank_triangles(result: Result) -> Indices:
    """The unknown triangles, then those of the known collar."""
    names = [n for n in ("triangles", "collar_triangles") if result.has("constant_data", n)]
    return np.vstack([result.constant(name) for name in names]).astype(np.intp)


def with_collar(result: Result, values: np.ndarray, collar: float) -> np.ndarray:
    """Values for all of `tank_triangles`."""
    missing = 0 if lattice.is_solid(result) else len(tank_triangles(result)) - len(values)
    return np.pad(values, (0, missing), constant_values=collar)


def is_body(result: Result) -> bool:
    return result.has("constant_data", "body") and bool(result.constant("body"))


def place_in_tank(result: Result, element: int) -> str:
    """Where an unknown lies, in words."""
    if lattice.is_solid(result):
        centre = lattice.centres(result)[element]
    else:
        centre = result.constant("nodes")[tank_triangles(result)[element]].mean(axis=0)
    distances = np.linalg.norm(result.constant("electrodes").mean(axis=1) - centre, axis=1)
    return f"{100 * distances.min():.2g} cm from electrode {distances.argmin() + 1}"


def pixel_centres(result: Result, pixels: int = PIXELS) -> tuple[Array, Array]:
    """The x of each column and the y of each row of a tank's images, row 0 on top."""
    left, right, bottom, top = result.constant("bounds")
    share = (np.arange(pixels) + 0.5) / pixels
    return left + share * (right - left), top - share * (top - bottom)


def pixel_triangles(result: Result) -> Indices:
    """Which of `tank_triangles` holds the centre of each pixel, or −1 outside the tank."""
    from matplotlib.tri import Triangulation

    # Two nodes in one place, as where meshes were joined, would defeat the search.
    nodes, merged = np.unique(result.constant("nodes"), axis=0, return_inverse=True)
    mesh = Triangulation(nodes[:, 0], nodes[:, 1], merged.ravel()[tank_triangles(result)])
    return np.asarray(mesh.get_trifinder()(*np.meshgrid(*pixel_centres(result))))

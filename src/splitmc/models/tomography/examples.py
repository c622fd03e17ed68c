"""The paper's two tomographies, with simulated data that do not come from the model's own grid."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from splitmc._types import Array, Seed
from splitmc.linalg.machine import require_memory
from splitmc.models.tomography.geometry import (
    checked_shape,
    cross_hole,
    disc_mesh,
    fan_beam,
    interior_nodes,
)
from splitmc.models.tomography.priors import edge_whitener, grid_whitener
from splitmc.models.tomography.problems import grid_problem, mesh_problem
from splitmc.models.tomography.rays import grid_matrix
from splitmc.problems.linear import LinearProblem
from splitmc.problems.priors.gaussian import GaussianPrior
from splitmc.problems.validation import count, positive_number

# Closed curves z(t) = Σ cₖ exp(ikt), for k = −2, ..., 2, and the density inside each. The kite is
# (cos t + 0.65 cos 2t − 0.65) + 1.5i sin t, scaled, turned and moved.
_CIRCLE = np.array([0, 0, -0.38 + 0.33j, 0.24, 0])
_KITE = 0.24 * np.exp(0.5j) * np.array([0.325, -0.25, -0.65, 1.25, 0.325])
_KITE[2] += 0.42 - 0.2j
_INCLUSIONS = ((_CIRCLE, 0.8), (_KITE, 1.0))

_GROUND = (0.0, 50.0, -100.0, 0.0)


def fanbeam_example(
    *,
    views: int = 10,
    rays: int = 200,
    unknowns: int = 8455,
    noise: float = 0.1,
    increment_std: float = 0.3,
    rng: Seed = 0,
) -> LinearProblem:
    """X-ray tomography of a circle and a kite in the unit disc, from a few fans of rays.

    The data are exact line integrals plus white noise, whose standard deviation is `noise` times
    the largest of them. The prior is `edge_whitener`'s.
    """
    size = count(unknowns, "unknowns", 7)
    entries = 2 * count(views, "views") * count(rays, "rays") * size**0.5
    require_memory(1000.0 * size + 50 * entries, "This example", "Take fewer unknowns or rays.")
    beams = fan_beam(views, rays)
    starts, ends = (beams[:, end] @ [1, 1j] for end in (0, 1))
    exact = np.zeros(len(beams))
    for curve, density in _INCLUSIONS:
        cuts = map(_crossings, [curve] * len(beams), starts, ends)
        exact += density * np.array([(t[1::2] - t[:-1:2]).sum() for t in cuts])
    nodes, triangles = disc_mesh(unknowns)
    b, noise_std = _noisy(exact, noise, rng)
    prior = GaussianPrior(whitener=edge_whitener(triangles, increment_std=increment_std))
    problem = mesh_problem(beams, b, nodes, triangles, noise_std=noise_std, prior=prior)

    points = nodes[interior_nodes(triangles)] @ [1, 1j]
    truth = sum(density * _inside(curve, points) for curve, density in _INCLUSIONS)
    settings = {"example": "fanbeam", "views": views, "rays": rays, "unknowns": unknowns}
    return _with_truth(
        problem, truth, {**settings, "noise": noise, "increment_std": increment_std}, units={}
    )


def borehole_example(
    *, shape: Any = (200, 100), noise: float = 0.005, rng: Seed = 0
) -> LinearProblem:
    """Slowness, in ms/m, between two boreholes 50 m apart, from 20 × 20 travel times.

    The data come from a grid with 1.5 times the rows and 1.4 times the columns of `shape`, plus
    white noise of `noise` times the longest time. The prior is 0.4 ± 0.08 ms/m, with correlation
    lengths of 5 m down and 10 m across.
    """
    rows, columns = checked_shape(shape)
    require_memory(100.0 * rows * columns, "This example", "Take fewer pixels.")
    depths = -2.5 - 5.0 * np.arange(20)
    rays = cross_hole(*(np.column_stack([np.full(20, x), depths]) for x in _GROUND[:2]))
    fine = round(1.5 * rows), round(1.4 * columns)
    b, noise_std = _noisy(grid_matrix(rays, fine, _GROUND) @ _slowness(*fine), noise, rng)
    whitener = grid_whitener(shape, std=0.08, correlation_length=(rows / 20, columns / 5))
    prior = GaussianPrior(0.4, whitener=whitener)
    problem = grid_problem(rays, b, shape, _GROUND, noise_std=noise_std, prior=prior)
    settings = {"example": "borehole", "shape": [rows, columns], "noise": noise}
    return _with_truth(problem, _slowness(rows, columns), settings, {"x": "ms/m", "bounds": "m"})


def _crossings(curve: Any, start: complex, end: complex) -> Array:
    """The distances from `start`, rising, at which a line crosses a curve.

    In the line's frame the crossings solve Im z(t) = 0, a quartic in exp(it).
    """
    turned = (curve - start * (np.arange(5) == 2)) * abs(end - start) / (end - start)
    quartic = turned - turned[::-1].conj()
    quartic[np.abs(quartic) < 1e-12] = 0
    roots = np.roots(quartic[::-1])
    on_curve = roots[np.abs(np.abs(roots) - 1) < 1e-6]
    return np.sort((np.polyval(turned[::-1], on_curve) / on_curve**2).real)


def _inside(curve: Any, points: Any) -> Array:
    """1 at the points about which the curve winds, and 0 elsewhere."""
    outline = np.exp(1j * np.outer(np.linspace(0, 2 * np.pi, 257), np.arange(-2, 3))) @ curve
    turns = sum(np.angle((q - points) / (p - points)) for p, q in pairwise(outline))
    return np.round(np.abs(turns) / (2 * np.pi))


def _slowness(rows: int, columns: int) -> Array:
    """Gently dipping layers with sharp boundaries, and two smooth lenses, pixel by pixel."""
    depth = 100 * (np.arange(rows)[:, None] + 0.5) / rows
    x = 50 * (np.arange(columns) + 0.5) / columns
    slowness = (
        0.5
        - 0.0006 * depth
        - 0.12 * (depth > 20 + 0.1 * x)
        + 0.13 * (depth > 47 - 0.06 * x + 1.5 * np.sin(x / 9))
        - 0.16 * (depth > 68 + 0.12 * x)
        + 0.09 * np.exp(-(((x - 33) / 11) ** 2) - ((depth - 34) / 5) ** 2)
        + 0.1 * np.exp(-(((x - 16) / 12) ** 2) - ((depth - 85) / 6) ** 2)
    )
    return slowness.ravel()


def _noisy(exact: Array, noise: float, rng: Seed) -> tuple[Array, float]:
    noise_std = positive_number(noise, "noise") * exact.max()
    return exact + noise_std * np.random.default_rng(rng).standard_normal(len(exact)), noise_std


def _with_truth(
    problem: LinearProblem, truth: Any, settings: dict[str, Any], units: dict[str, str]
) -> LinearProblem:
    constants = {**problem.layout.constants, "true_x": (("x_dim_0",), truth)}
    problem.layout = replace(problem.layout, constants=constants, settings=settings, units=units)
    return problem

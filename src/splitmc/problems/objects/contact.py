"""The weight that a scene loses where an outline comes close to the wall or to another object."""

from typing import Any

import numpy as np

from splitmc._types import Array
from splitmc.linalg.compiling import compiled
from splitmc.problems.objects.outlines import Points, depths, outward

# Shares of the domain's radius: the gap at which the loss sets in, and the step beyond it that
# costs a point one standard deviation.
_WALL_GAP, _WALL_GIVE = 0.12, 0.06
_GAP, _GIVE = 0.06, 0.035
_EVERY = 2  # Of an outline's corners, each second one is such a point.


@compiled
def contact(
    curves: Points,
    moves: Points,
    waves: Any,
    wall: Points,
    radius: float,
    middle: complex,
    clear: float,
) -> tuple[Array, Array]:
    """For each point that is too close the t whose ½ t² is its loss, and its slopes by a scene's z.

    Args:
        moves, waves: The derivatives of the outlines' series, and the table that traces them.
        middle, clear: A disc that the wall does not enter.
    """
    count, width, margin = len(curves), moves.shape[2], _WALL_GAP * radius
    found = []
    for k in range(count):
        points = curves[k, ::_EVERY].copy()
        outer = np.flatnonzero(np.abs(points - middle) > clear - margin)
        which, deep, places, normals = depths(points[outer], wall, np.inf)
        close = np.flatnonzero(deep < margin)
        found.append((k, k, outer[which[close]], -deep[close], places[close], -normals[close]))
        for host in range(count):
            if host != k:
                which, deep, places, normals = depths(points, curves[host], _GAP * radius)
                found.append((k, host, which, deep, places, normals))
    rows = sum([len(each[2]) for each in found])
    losses, slopes, row = np.empty(rows), np.zeros((rows, 1 + count * width)), 0
    if rows:
        corners = [waves.T @ moves[k] for k in range(count)]
        for k, host, which, deep, places, normals in found:
            own = slice(row, row + len(which))
            gap, give = (_WALL_GAP, _WALL_GIVE) if host == k else (_GAP, _GIVE)
            losses[own], row = (deep / radius + gap) / give, row + len(which)
            scaled = normals * (1 / (give * radius))
            moved = outward(1.0 * _EVERY * which, -scaled, corners[k])
            slopes[own, 1 + k * width : 1 + (k + 1) * width] = moved
            if host != k:
                moved = outward(places, scaled, corners[host])
                slopes[own, 1 + host * width : 1 + (host + 1) * width] = moved
    return losses, slopes

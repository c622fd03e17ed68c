"""Nested dissection of a graph whose vertices have places (George, 1973)."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from splitmc._types import Array, Indices
from splitmc.linalg.compiling import compiled

_LEAF = 12
_AXES = np.eye(3)
_DIRECTIONS = np.vstack([_AXES, _AXES + np.roll(_AXES, 1, 0), _AXES - np.roll(_AXES, 1, 0)])


def dissected(graph: sp.csr_array, points: Array) -> list[Indices]:
    """Groups of vertices in their order of elimination: two halves, and then what parts them."""
    heights = (points - points.min(axis=0)) / np.ptp(points, axis=0).max() @ _DIRECTIONS.T
    heights = np.ascontiguousarray(np.rint(1e6 * heights.T + 0.123))
    start, others = graph.indptr.astype(np.intp), graph.indices.astype(np.intp)
    rank = np.full(len(points), -1)

    def groups(vertices: Indices) -> list[Indices]:
        if len(vertices) <= _LEAF:
            return [vertices] if len(vertices) else []
        orders = vertices[np.argsort(heights[:, vertices], axis=1, kind="stable")]
        best, cut, parting = _best_cut(start, others, orders, rank)
        low, high, between = orders[best, :cut], orders[best, cut:], orders[best, parting]
        own = [np.sort(between)] if len(between) else []
        return groups(low[~parting[:cut]]) + groups(high[~parting[cut:]]) + own

    return groups(np.arange(len(points)))


@compiled
def _best_cut(start: Any, others: Any, orders: Any, rank: Any) -> tuple[int, int, Any]:
    """The order and the place at which few vertices part two like halves, and which do.

    They are those before the cut that have a neighbour after it. `rank` is −1, and is left so.
    """
    count = orders.shape[1]
    reach, least, best, cut = np.empty(orders.shape, np.intp), np.inf, 0, count // 2
    for k in range(len(orders)):
        for i in range(count):
            rank[orders[k, i]] = i
        ending, size = np.zeros(count, np.intp), 0
        for i in range(count - 1):
            far = i
            for p in range(start[orders[k, i]], start[orders[k, i] + 1]):
                far = max(far, rank[others[p]])
            reach[k, i] = far
            ending[far] += 1
            size += 1 - ending[i]
            cost = (size + 0.5) / max((i + 1 - size) * (count - 1 - i), 0.5)
            if cost < least and count < 5 * i < 4 * count:
                least, best, cut = cost, k, i + 1
    parting = np.zeros(count, np.bool_)
    for i in range(count):
        rank[orders[0, i]] = -1
        parting[i] = i < cut and reach[best, i] >= cut
    return best, cut, parting

"""How a graph with lengths on its edges divides among some of its vertices."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from splitmc._types import Array, Indices


def divided(graph: Any, vertex_of: Indices) -> tuple[Indices, Array, sp.coo_array]:
    """Give each vertex to its nearest seed. `vertex_of` is each seed's vertex, or −1.

    Returns each vertex's seed, or −1; the distance to it; and as (seed, seed), for every edge
    between two seeds' shares, the length of the way from one to the other through that edge.
    """
    on = np.flatnonzero(vertex_of >= 0)
    far, _, origin = dijkstra(graph, False, vertex_of[on], return_predecessors=True, min_only=True)
    seed_at = np.full(len(far) + 1, -1)
    seed_at[vertex_of[on]] = on
    owner, edges = seed_at[np.maximum(origin, -1)], graph.tocoo()
    across = owner[edges.row] != owner[edges.col]
    a, b = edges.row[across], edges.col[across]
    ways = far[a] + edges.data[across] + far[b]
    return owner, far, sp.coo_array((ways, (owner[a], owner[b])), (len(vertex_of),) * 2)

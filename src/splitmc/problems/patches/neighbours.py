"""Which sources lie near each other: along a surface, and through space. Lengths are in m."""

import heapq
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree

from splitmc._types import Array, Indices, Mask
from splitmc.linalg.compiling import compiled

_LINKS = 8
_MOST_MEMBERS = 160


class Members(NamedTuple):
    """For source c, `member[start[c]:start[c + 1]]` are those around it, by rising `distance`."""

    start: np.ndarray
    member: np.ndarray
    distance: np.ndarray


def nearest(positions: Array, count: int) -> tuple[Array, Indices]:
    """The distances to each source's `count` nearest through space, and those. It comes first."""
    count = min(count, len(positions))
    distance, index = KDTree(positions).query(positions, range(1, count + 1))
    own = np.arange(len(positions))
    # Where sources share a place, a twin may have come first.
    index = np.where(index == own[:, None], index[:, :1], index)
    index[:, 0] = own
    return distance, index


def space_links(positions: Array, among: Mask, facing: np.ndarray) -> sp.coo_array:
    """Straight links between near sources, but not where the rows of `facing` oppose."""
    at, shape = np.flatnonzero(among), (len(positions),) * 2
    if len(at) < 2:
        return sp.coo_array(shape)
    distance, index = nearest(positions[at], _LINKS + 1)
    a, b = np.broadcast_arrays(at[:, None], at[index])
    kept = a != b
    for rank in range(b.shape[1]):
        kept[:, rank] &= np.einsum("sx,sx->s", facing[at], facing[b[:, rank]]) >= 0
    return sp.coo_array((distance[kept], (a[kept], b[kept])), shape)


def members_within(links: list[sp.coo_array], reach: Array) -> Members:
    """The sources that the links join to each source within its `reach`."""
    a, b, length = (np.concatenate([getattr(k, n) for k in links]) for n in ("row", "col", "data"))
    a, b, length = np.append(a, b), np.append(b, a), np.tile(length, 2).astype(np.float64)
    order = np.lexsort((length, b, a))
    order = order[np.diff(a[order].astype(np.int64) * len(reach) + b[order], prepend=-1) > 0]
    first = np.searchsorted(a[order], np.arange(len(reach) + 1))
    return Members(*_spread(first, b[order].astype(np.int64), length[order], reach, _MOST_MEMBERS))


@compiled
def _spread(
    first: Indices, other: Indices, length: Array, reach: Array, most: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Dijkstra's search from every source."""
    count = len(reach)
    start = np.zeros(count + 1, np.int64)
    index, distance = np.empty(count * most, np.int32), np.empty(count * most, np.float32)
    seen, best, end = np.full(count, -1), np.zeros(count), 0
    for centre in range(count):
        front = [(0.0, centre)]
        seen[centre], best[centre] = centre, 0.0
        while front and end - start[centre] < most:
            far, at = heapq.heappop(front)
            if far > best[at]:
                continue
            index[end], distance[end] = at, far
            end += 1
            for link in range(first[at], first[at + 1]):
                to, way = other[link], far + length[link]
                if way <= reach[centre] and (seen[to] != centre or way < best[to]):
                    seen[to], best[to] = centre, way
                    heapq.heappush(front, (way, to))
        start[centre + 1] = end
    return start, index[:end], distance[:end]

"""Standard normal numbers in bulk.

They would otherwise take a third of the time of the dense sampler, and most of that of the sparse
one. This is Marsaglia and Tsang's ziggurat on Doty-Humphrey's SFC64 generator, as in NumPy, but
with the generator inlined, no branch on the sign and 1,024 layers.
"""

import math
from typing import Any

import numpy as np
from numba import uint64

from splitmc._types import Array
from splitmc.linalg.compiling import compiled

_LAYERS = 1024
_TAIL = 4.0388498461095045  # The edge of the base layer at which the layers close at the top.


def fill_normal(rng: np.random.Generator, out: Array) -> Array:
    """Fill a C-contiguous array from a stream that `rng` seeds, and return it."""
    if not out.flags.c_contiguous:
        raise ValueError("the array must be C-contiguous")
    _fill(rng.integers(2**64, size=3, dtype=np.uint64), _EDGES, _HEIGHTS, out.reshape(-1))
    return out


def _layer_edges() -> Array:
    """The half-widths of layers of equal area under exp(−x²/2), from the base up."""
    height = math.exp(-(_TAIL**2) / 2)
    area = _TAIL * height + math.sqrt(math.pi / 2) * math.erfc(_TAIL / math.sqrt(2))
    edges = [area / height, _TAIL]
    while len(edges) < _LAYERS:
        height += area / edges[-1]
        edges.append(math.sqrt(-2 * math.log(height)))
    return np.array([*edges, 0.0])


_EDGES = _layer_edges()
_HEIGHTS = np.exp(-(_EDGES**2) / 2)


@compiled(inline="always")
def _next(state: Any) -> Any:
    a, b, c, counter = state
    bits = a + b + counter
    rotated = (c << uint64(24)) | (c >> uint64(40))
    return bits, (b ^ (b >> uint64(11)), c + (c << uint64(3)), rotated + bits, counter + uint64(1))


@compiled(inline="always")
def _uniform(state: Any) -> Any:
    """A number in (0, 1]."""
    bits, state = _next(state)
    return (np.int64(bits >> uint64(11)) + 1) * 2.0**-53, state


@compiled(error_model="numpy")
def _fill(seed: Any, edges: Array, heights: Array, out: Array) -> None:
    state = (seed[0], seed[1], seed[2], uint64(1))
    for _ in range(12):
        state = _next(state)[1]
    for i in range(len(out)):
        while True:
            bits, state = _next(state)
            layer = bits & uint64(_LAYERS - 1)
            x = (np.int64(bits) >> 11) * 2.0**-52 * edges[layer]
            if abs(x) < edges[layer + uint64(1)]:
                break
            u, state = _uniform(state)
            if layer == 0:
                # The tail, by rejection from an exponential.
                v, state = _uniform(state)
                while -2 * math.log(v) < (math.log(u) / _TAIL) ** 2:
                    u, state = _uniform(state)
                    v, state = _uniform(state)
                x = math.copysign(_TAIL - math.log(u) / _TAIL, x)
                break
            low, high = heights[layer], heights[layer + uint64(1)]
            if low + u * (high - low) < math.exp(-x * x / 2):
                break
        out[i] = x

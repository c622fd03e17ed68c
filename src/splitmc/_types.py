"""Type aliases that every layer uses."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
Seed = int | np.random.Generator | np.random.SeedSequence | None
Blocks = Sequence[tuple[Indices, Array]]
"""Directions in which a field may change: some cells, and columns of values in them."""

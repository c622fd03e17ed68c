"""A wall and electrodes that move, and shapes that the set-up's may stand for.

Both move the nodes of the model's own mesh, so that its error cancels and each triangle keeps its
conductivity.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import block_diag
from scipy.spatial.distance import cdist

from splitmc._types import Array
from splitmc.linalg.roots import symmetric_factor
from splitmc.models.eit.electrode_model import ElectrodeModel
from splitmc.models.eit.geometry.tank import AnyTank
from splitmc.models.eit.likelihood.bodies import bends, slips

# Lengths are shares of the radius.
_WALL_LENGTH = 0.8  # over which the wall moves as one
_STEP = 1e-5


class Movement:
    """Moves of the electrodes, which the nodes between them follow."""

    def __init__(self, tank: AnyTank, model: ElectrodeModel) -> None:
        self._tank, self._model, self._radius = tank, model, tank.boundary.radius
        along = tank.electrode_points.swapaxes(0, 1)
        distances = np.min([cdist(model.grid.nodes, points) for points in along], axis=0)
        # Nodes under an electrode move with it as one piece.
        nearness = np.maximum(distances / self._radius, 1e-3) ** -4.0
        self._shares = nearness / nearness.sum(axis=1, keepdims=True)

    def slopes(self, conductances: Array) -> Array:
        """(d L, L, L): the change of R per metre that each electrode moves along x, y and any z."""
        model, step = self._model, _STEP * self._radius
        axes = np.eye(model.grid.nodes.shape[1])
        moves = (step * np.outer(share, axis) for axis in axes for share in self._shares.T)
        moved = (model.moved(model.grid.nodes + move).solve(conductances) for move in moves)
        return (np.array([f.transfer for f in moved]) - model.solve(conductances).transfer) / step

    def together(self) -> Array:
        """(d L, d L): from standard normals to moves of a wall that bends, by 1 m in each axis."""
        places = self._tank.places / (_WALL_LENGTH * self._radius)
        correlations = np.exp(-cdist(places, places, "sqeuclidean") / 2)
        return block_diag(*[symmetric_factor(correlations)] * places.shape[1])

    def shapes(self, count: int, spread: float) -> Iterator[ElectrodeModel]:
        """Random models of a body whose log voltages are off by `spread`."""
        tank, nodes = self._tank, self._model.grid.nodes
        each = bends(tank.boundary, count, spread), slips(self._radius, count, tank.places, spread)
        for bend, slip in zip(*each, strict=True):
            yield self._model.moved(nodes + bend(nodes) + self._shares @ slip)

"""A wall and electrodes that move, and shapes that the set-up's may stand for.

Both move the nodes of the model's own mesh, so that its error cancels and each triangle keeps its
conductivity.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from splitmc._types import Array
from splitmc.linalg.roots import symmetric_factor
from splitmc.models.eit.electrode_model import ElectrodeModel
from splitmc.models.eit.geometry.tank import Tank

# Lengths are shares of the radius.
_WALL_LENGTH = 0.8  # over which the wall moves as one
_STEP = 1e-5
# An outline that is only roughly known: its bends, the slips of single electrodes, and the spread
# of the log conductivity of what it holds, each with the length over which it varies.
_BEND, _BEND_LENGTH = 0.1, 1.2
_SLIP = 0.025
_TISSUE, _TISSUE_LENGTH = 0.65, 0.35
_FULL_SPREAD = 0.3  # that of the log voltages over such shapes
_WAVES = 50


@dataclass(frozen=True, eq=False)
class RandomField:
    """A smooth function of the plane, of standard deviation `size`, as a sum of waves."""

    waves: Array
    phases: Array
    amplitudes: Array

    @classmethod
    def drawn(
        cls, rng: np.random.Generator, size: float, length: float, count: int
    ) -> "RandomField":
        return cls(
            rng.standard_normal((2, _WAVES)) / length,
            rng.uniform(0, 2 * np.pi, _WAVES),
            rng.standard_normal((_WAVES, count)) * size * np.sqrt(2 / _WAVES),
        )

    def __call__(self, points: Array) -> Array:
        return np.cos(points @ self.waves + self.phases) @ self.amplitudes

    def slopes(self, points: Array) -> Array:
        """(axis, point, value)."""
        sines = np.sin(points @ self.waves + self.phases)
        return -sines @ (self.waves[:, :, None] * self.amplitudes)


class Movement:
    """Moves of the electrodes, which the nodes between them follow."""

    def __init__(self, tank: Tank, model: ElectrodeModel) -> None:
        self._tank, self._model, self._radius = tank, model, tank.boundary.radius
        along = tank.boundary.point(np.linspace(tank.ends[:, 0], tank.ends[:, 1], 7))
        distances = np.min([cdist(model.grid.nodes, points) for points in along], axis=0)
        # Nodes under an electrode move with it as one piece.
        nearness = np.maximum(distances / self._radius, 1e-3) ** -4.0
        self._shares = nearness / nearness.sum(axis=1, keepdims=True)

    def slopes(self, conductances: Array) -> Array:
        """(2 L, L, L): the change of R per metre that each electrode moves along x, then y."""
        model, step = self._model, _STEP * self._radius
        moves = [step * np.outer(share, axis) for axis in np.eye(2) for share in self._shares.T]
        moved = [model.moved(model.grid.nodes + move).solve(conductances) for move in moves]
        return (np.array([f.transfer for f in moved]) - model.solve(conductances).transfer) / step

    def together(self) -> Array:
        """(2 L, 2 L): from standard normals to moves of a wall that bends, by 1 m in each axis."""
        places = self._tank.boundary.point(self._tank.centres) / (_WALL_LENGTH * self._radius)
        correlations = np.exp(-cdist(places, places, "sqeuclidean") / 2)
        return np.kron(np.eye(2), symmetric_factor(correlations))

    def shapes(self, count: int, spread: float) -> Iterator[tuple[ElectrodeModel, RandomField]]:
        """Random models, each with its log conductivity, that spread the log voltages so far."""
        rng, radius, nodes = np.random.default_rng(0), self._radius, self._model.grid.nodes
        size = bend_share(spread) / _BEND
        for bend in bends(radius, count, spread):
            slips = size * _SLIP * radius * rng.standard_normal((self._tank.count, 2))
            tissue = RandomField.drawn(rng, size * _TISSUE, _TISSUE_LENGTH * radius, 1)
            yield self._model.moved(nodes + bend(nodes) + self._shares @ slips), tissue


def bend_share(spread: float) -> float:
    """How far an outline is off, over the radius, if its log voltages are off by `spread`."""
    return _BEND * min(1.0, spread / _FULL_SPREAD)


def bends(radius: float, count: int, spread: float) -> list[RandomField]:
    """Random displacements of the plane, for the shapes of `Movement`."""
    rng, size = np.random.default_rng(1), bend_share(spread) * radius
    return [RandomField.drawn(rng, size, _BEND_LENGTH * radius, 2) for _ in range(count)]

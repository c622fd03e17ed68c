"""A solid shape with electrodes on its surface."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import ClassVar, NamedTuple

import numpy as np
from scipy.spatial.distance import cdist, pdist

from splitmc._types import Array, Indices, Mask
from splitmc.errors import InputError
from splitmc.models.eit.geometry.boundary import Boundary
from splitmc.models.eit.geometry.solid.pads import Pads, frames
from splitmc.models.eit.geometry.solid.shapes import Prism, Shape

_ASTRAY = 0.1  # of the radius: the farthest that a centre is moved to the surface
_OVERHANG = 0.05  # of an electrode's half side
_NARROW = 0.25  # of an electrode's width


class Seams(NamedTuple):
    """The narrow gaps between electrodes: their two electrodes, points along them, and lengths."""

    pairs: Indices
    points: list[Array]
    lengths: Array


@dataclass(frozen=True, eq=False)
class SolidTank:
    """It offers what the likelihood asks of a plane `Tank`, whose depth would be 1 m.

    So a sheet conductivity in S stands for one in S/m, and a contact in ohm m for one in ohm m².
    """

    shape: Shape
    pads: Pads
    contact_impedance: Array | None = None
    subject: str | None = None
    depth: ClassVar[float] = 1.0

    @property
    def count(self) -> int:
        return len(self.places)

    @property
    def places(self) -> Array:
        return self.pads.centres

    @property
    def widths(self) -> Array:
        """The side of a square with each electrode's area."""
        return np.sqrt(self.pads.areas)

    @property
    def boundary(self) -> Boundary:
        """As seen from above."""
        return self.shape.boundary

    @cached_property
    def electrode_points(self) -> Array:
        """(L, point, 3), once around each electrode."""
        points = self.pads.in_plane()
        return self.shape.nearest(points.reshape(-1, 3))[0].reshape(points.shape)

    @property
    def order(self) -> Indices:
        """A way through all electrodes, each time to the nearest that is left."""
        distances, way = np.round(cdist(self.places, self.places) / self.boundary.radius, 6), [0]
        while len(way) < self.count:
            distances[:, way[-1]] = np.inf
            way.append(int(distances[way[-1]].argmin()))
        return np.array(way)

    @cached_property
    def seams(self) -> Seams:
        points, widths, found = self.electrode_points[:, 1:], self.widths, []
        for i, j in combinations(range(self.count), 2):
            close = cdist(points[i], points[j]).min(axis=1) < _NARROW * min(widths[[i, j]])
            if close.sum() > 2:
                found.append(([i, j], points[i, close]))
        lengths = [pdist(along).max() for _, along in found]
        pairs = np.array([pair for pair, _ in found], np.intp).reshape(-1, 2)
        return Seams(pairs, [along for _, along in found], np.array(lengths))

    @property
    def is_one_ring(self) -> bool:
        """Whether the electrodes' centres all but lie in a plane that cuts through the shape."""
        _, spreads, axes = np.linalg.svd(self.places - self.places.mean(axis=0))
        cuts = np.abs(self.pads.axes[:, 2] @ axes[2]).mean() < 0.5
        return bool(cuts and spreads[2] < 0.03 * spreads[1] and spreads[1] > 0.1 * spreads[0])

    @property
    def is_open(self) -> bool:
        """Whether its top may be the surface of a liquid."""
        lid = np.any(self.pads.axes[:, 2, 2] > 0.5)
        return isinstance(self.shape, Prism) and self.subject != "body" and not lid

    def wall_distances(self, points: Array) -> Array:
        """From points inside. The top or bottom of a prism counts only if it bears electrodes."""
        shape = self.shape
        if not isinstance(shape, Prism):
            return np.linalg.norm(shape.nearest(points)[0] - points, axis=1)
        distances = shape.boundary.distances(points[:, :2])
        for side, z in ((-1, shape.low), (1, shape.high)):
            if np.any(side * self.pads.axes[:, 2, 2] > 0.5):
                distances = np.minimum(distances, np.abs(points[:, 2] - z))
        return distances


def placed(shape: Shape, points: Array, sides: Array, is_round: Mask) -> Pads:
    """Electrodes at the surface points nearest to `points`, with (L, 2) `sides`, across and up."""
    centres, normals = shape.nearest(points)
    distances = np.linalg.norm(centres - points, axis=1)
    if distances.max() > _ASTRAY * min(shape.boundary.radius, np.ptp(shape.bounds, axis=1).min()):
        worst = distances.argmax()
        raise InputError(
            f"electrode {worst + 1}, at {_text(points[worst])} m, lies {distances[worst]:.3g} m "
            f"off the surface. The domain reaches from {_text(shape.bounds[:, 0])} to "
            f"{_text(shape.bounds[:, 1])} m. Give the electrodes with its origin and unit."
        )
    halves, areas = sides / 2, sides.prod(axis=1) * np.where(is_round, np.pi / 4, 1)
    if isinstance(shape, Prism) and not shape.is_box:  # A width is measured along the wall.
        arcs, bent = shape.boundary.locate(centres[:, :2]), normals[:, 2] == 0
        if (wide := bent & (sides[:, 0] > shape.boundary.length / 3)).any():
            raise InputError(
                f"electrode {wide.argmax() + 1} is {sides[wide.argmax(), 0]:.4g} m wide, over a "
                "third of the way round the wall. Check the width's unit. A band needs a model of "
                "EIDORS."
            )
        start, stop = (shape.boundary.point(arcs + side * halves[:, 0]) for side in (-1, 1))
        halves[bent, 0] = np.linalg.norm(stop - start, axis=1)[bent] / 2
    pads = Pads(centres, frames(normals), halves, areas, is_round)
    _check_room(shape, pads)
    return pads


def _check_room(shape: Shape, pads: Pads) -> None:
    rims = np.concatenate([pads.in_plane(share) for share in (1.0, 0.6)], axis=1)
    points, normals = (a.reshape(rims.shape) for a in shape.nearest(rims.reshape(-1, 3)))
    for k, own in enumerate(pads.centres):
        hit = pads.covers(k, points, normals).any(axis=1)
        hit |= np.linalg.norm(pads.centres - own, axis=1) < pads.halves[k].min()
        hit[k] = False
        if hit.any():
            first, second = sorted([k + 1, hit.argmax() + 1])
            raise InputError(
                f"electrodes {first} and {second} overlap or touch: their centres are "
                f"{np.linalg.norm(pads.centres[hit.argmax()] - own):.4g} m apart. Check their "
                "width (in m) and their places, and leave a gap between them."
            )
    # Beyond an edge, the nearest point of the surface lies sideways, and not along the normal.
    offsets = points - rims
    slips = np.linalg.norm(np.cross(offsets, normals), axis=2)
    sideways = np.linalg.norm(offsets @ pads.axes[:, :2].mT, axis=2)
    flat = np.abs(np.vecdot(offsets, pads.axes[:, None, 2])) < 0.2 * sideways
    slips = np.maximum(slips * isinstance(shape, Prism), sideways * flat).max(axis=1)
    if (over := slips > _OVERHANG * pads.halves.max(axis=1)).any():
        k = over.argmax()
        raise InputError(
            f"electrode {k + 1}, at {_text(pads.centres[k])} m, reaches {slips[k]:.2g} m off the "
            "surface, over an edge. Check its place and its width."
        )


def _text(point: Array) -> str:
    return "(" + ", ".join(f"{round(value, 9) + 0:.4g}" for value in point) + ")"

"""The empty round tank, in Fourier modes along its wall.

The tank is the unit disc with a conductivity of 1. Charges q at points z inside act on the wall
through their moments Σ q zᵏ alone. A vector of moments has the real and imaginary part of each in
turn, for k from 1.
"""

import numpy as np
from scipy.linalg import solve

from splitmc._types import Array
from splitmc.models.eit.geometry.mesh import Mesh
from splitmc.models.eit.geometry.tank import Tank
from splitmc.models.eit.likelihood.calibration import Liquid

_WALL_MODES = 384
_NARROWEST = 15.0  # the phase of the last mode across a gap
_ROUND = 2e-3  # of the radius: how far a wall may depart from a circle


def is_plain_disc(tank: Tank) -> bool:
    """Whether it is round and whole, with gaps between its electrodes that the modes resolve."""
    boundary = tank.boundary
    if tank.mesh and Mesh.whole(*tank.mesh).areas.sum() < (1 - 1e-6) * boundary.area:
        return False
    middles = (boundary.corners + np.roll(boundary.corners, 1, axis=0)) / 2
    distances = np.hypot(*(np.vstack([boundary.corners, middles]) - boundary.centroid).T)
    wide = tank.gaps.min() * _WALL_MODES > _NARROWEST * boundary.radius
    return bool(wide and np.abs(distances / boundary.radius - 1).max() < _ROUND)


class Disc:
    """The complete electrode model of the liquid alone.

    Args:
        currents: (electrode, pattern).
        orders: The most moments that will be asked for.

    Attributes:
        echo: The energy that the wall adds to that of free space, as a form in the moments.
        drive: (moment, pattern): each pattern's potential, as a form in the moments.
    """

    def __init__(self, tank: Tank, liquid: Liquid, currents: Array, orders: int) -> None:
        boundary, modes = tank.boundary, np.arange(1, _WALL_MODES + 1)
        self.centre, self.radius = complex(*boundary.centroid), boundary.radius
        middles = np.angle(boundary.point(tank.centres) @ [1, 1j] - self.centre)
        halves = tank.widths / self.radius / 2
        nodes, weights = np.polynomial.legendre.leggauss(int(1.2 * _WALL_MODES * halves.max()) + 8)
        angles = (middles[:, None] + halves[:, None] * nodes).ravel()
        waves = np.exp(1j * np.outer(angles, modes)).view(float)
        drops = np.hstack([waves, -np.repeat(np.eye(tank.count), len(nodes), axis=0)])
        contact = np.outer(halves * self.radius / liquid.conductivity / liquid.contact, weights)
        bulk = np.pi * np.repeat(modes, 2)
        matrix = drops.T * contact.ravel() @ drops + np.diag(np.pad(bulk, (0, tank.count)))
        size = 2 * orders
        inverse = solve(matrix, np.eye(len(matrix), size), assume_a="pos")
        self.echo = inverse[:size] - np.diag(0.5 / bulk[:size])
        self.drive = inverse[-tank.count :].T @ currents

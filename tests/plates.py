"""A square plate with solid objects, seen through a few smooth windows."""

import numpy as np

import splitmc as sm
from splitmc.problems.objects.family import CONTRAST, SHAPE, STRENGTH, WIDTH


def grid(side):
    line = (np.arange(side) + 0.5) / side
    return np.stack(np.meshgrid(line, line), axis=-1).reshape(-1, 2)


class Plate:
    """Each datum is a window's mean of tanh(field / 2), which saturates as real signals do."""

    def __init__(self, side=14, windows=2, **prior):
        self.points = grid(side)
        apart = np.linalg.norm(grid(windows)[:, None] - self.points, axis=2)
        self.windows = np.exp(-((1.4 * windows * apart) ** 2))
        self.windows /= self.windows.sum(axis=1, keepdims=True)
        self.prior = sm.ObjectPrior(self.points, **prior)

    def forward(self, field):
        return self.windows @ np.tanh(field / 2)

    def jacobian(self, field):
        return self.windows / np.cosh(field / 2) ** 2 / 2

    def vjp(self, field, v):
        return v @ self.windows / np.cosh(field / 2) ** 2 / 2

    def problem(self, data, noise_std, **noise):
        arguments = self.forward, data, self.jacobian
        return self.prior.problem(*arguments, vjp=self.vjp, noise_std=noise_std, **noise)

    def discs(self, *discs):
        """The field of (x, y, radius, log contrast) discs."""
        return sum(log * (np.hypot(*(self.points - [x, y]).T) < r) for x, y, r, log in discs)


def disc(family, centre, strength=0.0):
    unknowns = np.zeros(WIDTH)
    unknowns[:2], unknowns[STRENGTH] = family.places(np.array(centre)), strength
    return unknowns


def features(scene):
    """Figures of a scene that do not depend on the order of its objects."""
    objects, kinds = scene.objects, np.array(scene.kinds)
    modes = np.minimum(objects[:, SHAPE] ** 2, 4)
    sums = *objects[:, :4].sum(axis=0), modes[:, :4].sum(), modes[:, -4:].sum()
    sums += (np.minimum(objects[:, CONTRAST] ** 2, 4).sum(),)
    return np.array([len(kinds), kinds.sum(), scene.level, kinds @ objects[:, 0], *sums])

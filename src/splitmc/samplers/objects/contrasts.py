"""A new contrast for one object, while all else makes up for it.

The data see a contrast c through 2 / (c + 1), and so cannot tell a large one from a larger. HMC is
slow to cross from that plateau to the ridge beside it. In 2 / (c + 1) that ridge is straight.
"""

import numpy as np

from splitmc._types import Array
from splitmc.problems.objects.family import CONTRAST, WIDTH, weakness
from splitmc.problems.objects.problem import Arrangement


class Recontrast:
    """The shift of z for each object's weakness, from the mean Hessian over some `draws`."""

    def __init__(self, target: Arrangement, draws: Array) -> None:
        size = target.size
        self._own = own = np.arange(1 + CONTRAST, size, WIDTH)
        rest, hessian = np.delete(np.arange(size), own), np.eye(size)
        for z in draws:
            A = np.nan_to_num(target.whitened_jacobian(z))
            A[:, own] /= weakness(z[own])[1]
            hessian += A.T @ A / len(draws)
        self._shifts = np.zeros((size, len(own)))
        self._shifts[rest] = -np.linalg.lstsq(hessian[rest][:, rest], hessian[rest][:, own])[0]

    def propose(self, z: Array, k: int, rng: np.random.Generator) -> tuple[Array, float]:
        """From the prior, with the log density of the way back over that of the way there.

        The shift is a shear, whose Jacobian is 1.
        """
        old, new = z[self._own[k]], rng.standard_normal()
        z = z + self._shifts[:, k] * (weakness(new)[0] - weakness(old)[0])
        z[self._own[k]] = new
        return z, (new * new - old * old) / 2

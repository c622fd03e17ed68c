"""The smooth prior on log conductivity: a Matérn field, plus a level that all triangles share."""

import numpy as np
import scipy.sparse as sp

from splitmc._types import Array
from splitmc.models.eit.matern import matern_whitener
from splitmc.models.eit.mesh import Mesh
from splitmc.problems.prior import GaussianPrior

STD = 0.7
CORRELATION_LENGTH = 0.25  # of the tank's radius


class SmoothField:
    """field = γ + g for x = (γ, g), where g ~ N(0, level_std²)."""

    def __init__(self, mesh: Mesh, std: float, correlation_length: float, level_std: float) -> None:
        blocks = [matern_whitener(mesh, std, correlation_length), sp.eye_array(1) / level_std]
        self.prior = GaussianPrior(whitener=sp.block_diag(blocks, format="csr"))
        self.mesh = mesh

    def field(self, x: Array) -> Array:
        return x[..., :-1] + x[..., -1:]

    def pull_back(self, x: Array, v: Array) -> Array:
        return np.concatenate([v, v.sum(axis=-1, keepdims=True)], axis=-1)

    def shown(self, x: Array) -> tuple[Array, Array]:
        """Each draw's field, and its background: the median over the tank's area."""
        field = self.field(x)
        order = np.argsort(field, axis=1)
        areas = self.mesh.areas[order].cumsum(axis=1)
        rows, middle = np.arange(len(x)), np.argmax(areas >= areas[:, -1:] / 2, axis=1)
        return field, field[rows, order[rows, middle]]

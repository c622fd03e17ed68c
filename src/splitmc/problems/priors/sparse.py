"""A prior for edges and spikes."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from splitmc.linalg.maps import MatrixMap, OperatorMap
from splitmc.linalg.operators import Kronecker
from splitmc.linalg.roots import scaled
from splitmc.linalg.transforms import Transform
from splitmc.problems.matrices import real_matrix
from splitmc.problems.priors.field import ArrayPrior


class SparsePrior(ArrayPrior):
    """The density exp(−‖transform @ (x − mean)‖₁ / scale) / scale^rank.

    The identity favours spikes, and differences between neighbours favour edges. What the transform
    does not see, such as a constant under differences, has a flat prior, so the data must see it.

    Args:
        transform: An array, a sparse matrix or an operator, square or tall.
        scale: A number. "unknown" or a frozen `scipy.stats` distribution has it sampled, as
            `prior_scale`.
        mean: A number, or one per unknown. If that is an image, so is x.
    """

    def __init__(self, transform: Any, scale: Any = "unknown", *, mean: Any = 0.0) -> None:
        if isinstance(transform, Kronecker):
            matrix = MatrixMap(transform).entries()
        elif hasattr(transform, "matvec"):
            matrix = OperatorMap(transform).entries()
        else:
            matrix = real_matrix(transform, "The prior's transform")
        super().__init__(mean, scale, "The prior's scale", (matrix.shape[1],))
        self._transform = Transform(sp.csr_array(matrix))

    def _parts(self, n: int) -> dict[str, Any]:
        transform = self._transform
        root = scaled(transform.root, np.sqrt(usual_variance(transform)))
        return {"root": lambda _: root, "transform": transform}


def usual_variance(transform: Transform) -> float:
    """That of the Gaussian whose rows of the transform vary about as much as the prior's."""
    return 2 * transform.rank / transform.rows

"""A field whose sparse whitener is a sum of powers of its correlation length, and a level."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import scipy.sparse as sp

from splitmc._types import Array
from splitmc.linalg.roots import DiagonalRoot, InverseRoot, Root
from splitmc.problems.matrices import precision_root
from splitmc.problems.priors.field import Field, JoinedPrior


def whitener_at(powers: Mapping[float, sp.csr_array], length: float) -> sp.csr_array:
    """L(ℓ) = Σ ℓᵖ powers[p]."""
    return sp.csr_array(sum(length**power * term for power, term in powers.items()))


def root_at(powers: Mapping[float, sp.csr_array], length: float | None) -> Root:
    return InverseRoot(precision_root(whitener_at(powers, length or 1.0), "The field's whitener"))


class WhittlePrior(JoinedPrior):
    """x = (γ, g), where L(ℓ) γ / τ and g / `level_std` are standard normal.

    Args:
        scale, length: τ and ℓ, each a number or the table of its prior.
    """

    def __init__(
        self,
        powers: Mapping[float, sp.csr_array],
        scale: float | Array,
        length: float | Array,
        level_std: float,
    ) -> None:
        table = None
        if isinstance(length, np.ndarray):
            table = length
        else:
            powers = {0: whitener_at(powers, length)}
        n = powers[min(powers)].shape[0]
        field = Field(np.zeros(n), (n,), partial(root_at, powers), scale, table, powers=powers)
        level = Field(np.zeros(1), (1,), lambda _: DiagonalRoot(np.ones(1)), float(level_std))
        super().__init__({"field": field, "level": level})

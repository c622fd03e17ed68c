"""A whitened matrix whose columns come in groups. Problems that differ only in data share one."""

from functools import cached_property

import numpy as np

from splitmc._types import Array, Indices


class Dictionary:
    """A = [A_1 … A_L], with the groups' columns in any order.

    Attributes:
        matrix: A, whitened, as (m, n).
        labels: The groups' labels, as `numpy.unique` orders them.
        group_of: For each column, the index of its group.
        columns: For each group, its columns.
        energy: ‖A_l‖²_F of each group.
    """

    def __init__(self, matrix: Array, groups: np.ndarray) -> None:
        self.matrix = matrix
        self.labels, self.group_of, self.sizes = np.unique(
            groups, return_inverse=True, return_counts=True
        )
        order = np.argsort(self.group_of, kind="stable")
        self.columns: list[Indices] = np.split(order, np.cumsum(self.sizes)[:-1])
        self.energy = self.sum_by_group(np.einsum("ij,ij->j", matrix, matrix))

    def sum_by_group(self, values: Array) -> Array:
        """Add up one number per column within each group."""
        return np.bincount(self.group_of, weights=values).astype(np.float64)

    @cached_property
    def decompositions(self) -> list[tuple[Array, Array, Array]]:
        """The thin SVD (U, s, Vᵀ) of each A_l."""
        return [np.linalg.svd(self.matrix[:, at], full_matrices=False) for at in self.columns]

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "decompositions"}

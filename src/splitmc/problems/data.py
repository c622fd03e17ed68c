"""A user's data, of any shape, perhaps complex or masked, as the real vector that samplers see."""

from math import prod
from typing import Any

import numpy as np
import scipy.sparse as sp

from splitmc._types import Array
from splitmc.errors import InputError
from splitmc.problems.validation import own_shape, real_array


class Data:
    """The measured entries in C order: their real parts, and then any imaginary parts.

    Args:
        b: The user's array.
        columns: Whether `b` is a matrix whose columns all have the same model and noise. Its rows
            then take the place of entries.

    Attributes:
        b: That vector, or that matrix.
        gaps: Which entries of such a matrix are masked in a row that is kept. They hold zero.
        shape: The user's. A row or a column counts as a vector.
        size: The number of the user's entries, masked ones included.
        source: For each entry of `b`, the flat index of the user's entry.
        whole: Whether `b` is just the user's array, flattened.
    """

    def __init__(self, b: Any, columns: bool = False) -> None:
        try:
            array = np.ma.asarray(b)
        except (TypeError, ValueError) as error:
            raise InputError(f"b must be an array of numbers ({error}).") from None
        self.shape = array.shape[:1] if columns else own_shape(array.shape)
        self.size = prod(self.shape)
        array = array if columns else array.ravel()
        mask = np.ma.getmaskarray(array)
        self.complex = np.iscomplexobj(array)
        self._kept = np.flatnonzero(~(mask.all(axis=1) if columns else mask))
        self.masked = int(mask.sum())
        if self.size and not len(self._kept):
            raise InputError("Every entry of b is masked, so there are no data.")
        self.whole = not (self.masked or self.complex)
        self.source = np.tile(self._kept, 1 + self.complex)
        self.gaps = mask[self.source]
        values = self.stacked(np.asarray(array.filled(0) if self.masked else array))
        if values.dtype.kind == "f" and np.isnan(values).any():
            raise InputError(
                "b holds NaN. If those data were not measured, pass numpy.ma.masked_invalid(b)."
            )
        self.b = real_array(values, "b").copy()

    def stacked(self, rows: Any) -> Any:
        """An array or a sparse matrix with a row for each of the user's entries, as one for `b`."""
        if self.masked:
            rows = (sp.csr_array(rows) if sp.issparse(rows) else rows)[self._kept]
        if not self.complex:
            return rows
        parts = [rows.real, rows.imag]
        return sp.vstack(parts, format="csr") if sp.issparse(rows) else np.concatenate(parts)

    def unstacked(self, v: Array) -> np.ndarray:
        """The transpose of `stacked`, for a vector: flat, and zero where nothing was measured."""
        if self.whole:
            return v.copy()
        count = len(self._kept)
        values = np.zeros(self.size, complex if self.complex else float)
        values[self._kept] = v[:count] + 1j * v[count:] if self.complex else v
        return values

    def each(self, value: Any, name: str) -> np.ndarray:
        """For each entry of `b`, its own of some values that are laid out like the user's data."""
        try:
            array = np.ma.asarray(value)
        except (TypeError, ValueError) as error:
            raise InputError(f"{name} must be an array ({error}).") from None
        flat = own_shape(array.shape) == (self.size,)
        if self.complex and not self.masked and array.shape == self.b.shape:
            picked = array
        elif flat or _broadcasts(array.shape, self.shape):
            places = np.arange(array.size).reshape(-1 if flat else array.shape)
            spread = places if flat else np.broadcast_to(places, self.shape).ravel()
            picked = array.ravel()[spread[self.source]]
        elif len(self.shape) == len(own_shape(array.shape)) == 1:
            raise InputError(f"{name} has {array.size} entries where {self.size} are needed.")
        else:
            raise InputError(f"{name} has the shape {array.shape}, but b has {self.shape}.")
        if np.ma.is_masked(picked):
            raise InputError(f"{name} is masked where b is not. Mask those data too.")
        return np.asarray(picked)

    def covariance(self, matrix: Any) -> Any:
        """That of `b`, from one of the user's entries, or of their real and imaginary parts."""
        if self.whole:
            return matrix
        parts = 1 + self.complex
        if matrix.shape not in ((self.size,) * 2, (parts * self.size,) * 2):
            raise InputError(f"noise_cov is {matrix.shape}, but there are {self.size} data.")
        if hasattr(matrix, "factors"):
            matrix = matrix.toarray()
        if matrix.shape[0] < parts * self.size:
            matrix = sp.block_diag([matrix, matrix], format="csr")
        rows = np.concatenate([self._kept + part * self.size for part in range(parts)])
        return matrix[rows][:, rows]

    def notes(self) -> tuple[str, ...]:
        return (f"Masked data count as not measured: {self.masked:,} of them.",) * bool(self.masked)


def _broadcasts(shape: tuple[int, ...], target: tuple[int, ...]) -> bool:
    pairs = zip(shape[::-1], target[::-1], strict=False)
    return len(shape) <= len(target) and all(own in (1, wanted) for own, wanted in pairs)

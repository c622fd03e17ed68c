"""A linear problem in which few groups of unknowns carry the signal."""

from typing import Any, ClassVar

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator

from splitmc._types import Array
from splitmc.errors import InputError
from splitmc.linalg.roots import Root
from splitmc.problems.dictionary import Dictionary
from splitmc.problems.layout import Layout
from splitmc.problems.noise import noise_root
from splitmc.problems.validation import positive_vector, real_array

MAX_ENTRIES = 500_000_000
"""The largest A, in entries. The samplers hold it as a dense matrix."""

MAX_POWER = 1e13
"""The largest whitened ‖b‖². Beyond it, rounding swamps the I in I + A diag(θ) Aᵀ."""

_IDLE_SHARE = 1e-3
_LARGE_X = 5000


class GroupSparseProblem:
    """b = Σ A_l x_l + noise, with x_l | θ_l ~ N(0, θ_l I) and θ_l ~ InverseGamma(β_l, ϑ_l).

    Args:
        A: The dictionary, (m, n): an array, a sparse matrix or a linear operator.
        b: The data, (m,). With (m, T), the T columns share θ, and x is (n, T).
        groups: One label per column of A, in any order. Groups are ordered as `numpy.unique`
            orders their labels.
        noise_std: The noise's standard deviation: a number, or one per measurement.
        noise_cov: Or its covariance.
        hyper_shape: β: a number, or one per group.
        hyper_scale: ϑ, in the unit of x²: a number, or one per group. The default gives all
            groups an equal part of a thousandth of the signal's power, so it does not depend on
            the units, and it favours neither strong columns nor weak ones.
    """

    kind: ClassVar[str] = "group_sparse"

    def __init__(
        self,
        A: Any,
        b: Any,
        *,
        groups: Any,
        noise_std: Any = None,
        noise_cov: Any = None,
        hyper_shape: Any = 1.0,
        hyper_scale: Any = None,
    ) -> None:
        matrix = _dense(A)
        m, n = matrix.shape
        noise = noise_root(m, noise_std, noise_cov)
        dictionary = Dictionary(noise.whiten(matrix), _labels(groups, n))
        self._fill(dictionary, _data(b, m), noise, hyper_shape, hyper_scale)

    @classmethod
    def _from_whitened(
        cls, dictionary: Dictionary, b: Array, hyper_shape: Any = 1.0, hyper_scale: Any = None
    ) -> "GroupSparseProblem":
        """A problem with unit noise on a dictionary that other problems may share."""
        problem = cls.__new__(cls)
        problem._fill(dictionary, b, noise_root(len(b), 1.0, None), hyper_shape, hyper_scale)
        return problem

    def _fill(
        self, dictionary: Dictionary, b: Array, noise: Root, hyper_shape: Any, hyper_scale: Any
    ) -> None:
        self.dictionary, self.b, self.noise = dictionary, b, noise
        self.whitened = noise.whiten(b).reshape(len(b), -1)
        power = float(np.sum(self.whitened**2))
        if not dictionary.energy.any():
            raise InputError("A is zero throughout, so the data say nothing about x.")
        if power > MAX_POWER:
            raise InputError(
                f"The data are {np.sqrt(power):.0e} times the noise, too sharp for double "
                "precision. Check that both have the same unit, and let the noise cover the "
                "model's error."
            )
        # A noise-only ‖b‖² has mean mT and standard deviation √(2mT).
        self.noise_power_spread = float(np.sqrt(2 * b.size))
        self.signal_power = max(power - b.size, self.noise_power_spread)
        self.group_power = dictionary.energy * self.whitened.shape[1]

        count = len(dictionary.labels)
        self.hyper_shape = positive_vector(hyper_shape, "hyper_shape", count)
        if hyper_scale is None:
            seen = self.group_power > 0
            reach = np.where(seen, self.group_power, np.median(self.group_power[seen]))
            hyper_scale = _IDLE_SHARE * self.signal_power / (count * reach)
        self.hyper_scale = positive_vector(hyper_scale, "hyper_scale", count)
        if (expected := np.max(self.hyper_scale * self.group_power)) > MAX_POWER:
            raise InputError(
                f"hyper_scale expects a signal of {np.sqrt(expected):.0e} times the noise, too "
                "sharp for double precision. Give it in the unit of x², or leave it out."
            )

        self.shapes = {"x": (len(dictionary.group_of), *b.shape[1:]), "theta": (count,)}
        self.layout = Layout(
            dims={"theta": ("group",)},
            coords={"group": dictionary.labels},
            constants={
                "group_power": (("group",), self.group_power),
                "noise_power_spread": ((), self.noise_power_spread),
            },
            summary_only=("x",) if len(dictionary.group_of) * b[0].size > _LARGE_X else (),
        )

    def unflatten(self, columns: Array) -> Array:
        """Drop the axis of data columns from (…, T) where `b` has none."""
        return columns.reshape(len(columns), *self.b.shape[1:])

    def predict(self, x: Array) -> Array:
        """The noise-free data Ax."""
        return self.noise.color(self.dictionary.matrix @ x)

    def residual(self, x: Array) -> Array:
        """b − Ax, whitened and flat."""
        return (self.unflatten(self.whitened) - self.dictionary.matrix @ x).ravel()

    def signature(self) -> list[Array]:
        """Arrays that identify the posterior."""
        group_of = self.dictionary.group_of
        probe = np.cos(np.arange(len(group_of)))
        return [
            self.b,
            self.whitened,
            self.dictionary.matrix @ probe,
            group_of.astype(np.float64),
            self.hyper_shape,
            self.hyper_scale,
        ]


def _dense(A: Any) -> Array:
    shape: Any = getattr(A, "shape", ())
    if len(shape) == 2 and int(shape[0]) * int(shape[1]) > MAX_ENTRIES:
        raise InputError(
            f"A is {shape[0]} × {shape[1]}, above the limit of {MAX_ENTRIES:,} entries for a "
            "group-sparse problem. Use fewer columns."
        )
    if scipy.sparse.issparse(A):
        A = A.toarray()
    elif hasattr(A, "matvec"):
        operator = aslinearoperator(A)
        m, n = operator.shape
        A = operator.rmatmat(np.eye(m)).T if m < n else operator.matmat(np.eye(n))
    matrix = real_array(A, "A")
    if matrix.ndim != 2:
        raise InputError(f"A must be a matrix, but its shape is {matrix.shape}.")
    return matrix


def _data(b: Any, m: int) -> Array:
    data = real_array(b, "b")
    if data.size == m and data.size == max(data.shape, default=1):
        return data.flatten()
    if data.ndim != 2 or len(data) != m:
        raise InputError(f"b has shape {data.shape}, but A has {m} rows: give ({m},) or ({m}, T).")
    return data.copy()


def _labels(groups: Any, n: int) -> np.ndarray:
    try:
        labels = np.asarray(groups)
        if labels.dtype == object:
            labels = np.array(labels.tolist())
    except ValueError:
        raise InputError("groups must hold one label per column of A, not lists.") from None
    if labels.size != n or labels.size != max(labels.shape, default=1):
        raise InputError(
            f"groups has shape {labels.shape}, but A has {n} columns: give one label for each."
        )
    kind = labels.dtype.kind
    if kind not in "biufUS" or (kind == "f" and not np.isfinite(labels).all()):
        raise InputError("groups must be finite numbers or text, with no missing label.")
    return labels.ravel().astype(str) if kind == "S" else labels.ravel()

"""A linear problem in which few groups of unknowns carry the signal."""

import copy
from dataclasses import replace
from functools import partial
from math import prod
from typing import Any, ClassVar

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator

from splitmc._types import Array
from splitmc.errors import InputError
from splitmc.problems.data import Data
from splitmc.problems.dictionary import Dictionary
from splitmc.problems.hierarchy import Hierarchy
from splitmc.problems.layout import Layout
from splitmc.problems.linear import measured_rows
from splitmc.problems.noise import Noise
from splitmc.problems.scales.scale import is_sampled, log_normal, table_of
from splitmc.problems.traits import Trait
from splitmc.problems.validation import label_array, own_shape, positive_vector, real_array

MAX_ENTRIES = 500_000_000
"""The largest A, in entries. The samplers hold it as a dense matrix."""

MAX_POWER = 1e13
"""The largest whitened ‖b‖². Beyond it, rounding swamps the I in I + A diag(θ) Aᵀ."""

_IDLE_SHARE = 1e-3
_UNKNOWN_RANGE = 300.0  # the factor either way from the default, for "unknown"
_LARGE_X = 5000


class GroupSparseProblem:
    """b = Σ A_l x_l + noise, with x_l | θ_l ~ N(0, θ_l I) and θ_l ~ InverseGamma(β_l, ϑ_l).

    Args:
        A: The dictionary, (m, n): an array, a sparse matrix or a linear operator.
        b: The m data, as for `LinearProblem`. With (m, T), the T columns share θ, and x is (n, T).
        groups: One label per column of A, in any order. Groups are ordered as `numpy.unique`
            orders their labels. If they form an image, so does x in a result.
        noise_std, noise_cov, noise_groups, noise_scale, noise_df: As for `LinearProblem`, with
            one value or label for each of the m rows.
        hyper_shape: β: a number, or one per group.
        hyper_scale: ϑ, in the unit of x²: a number, or one per group. The default gives all
            groups an equal part of a thousandth of the signal's power, so it does not depend on
            the units, and it favours neither strong columns nor weak ones. A frozen
            `scipy.stats` distribution samples one ϑ for all groups, and "unknown" a factor on the
            default.
    """

    kind: ClassVar[str] = "group_sparse"
    layout: Layout
    signal_power: float
    group_power: Array

    def __init__(
        self,
        A: Any,
        b: Any,
        *,
        groups: Any,
        noise_std: Any = None,
        noise_cov: Any = None,
        noise_groups: Any = None,
        noise_scale: Any = None,
        noise_df: float | None = None,
        hyper_shape: Any = 1.0,
        hyper_scale: Any = None,
    ) -> None:
        matrix = _dense(A)
        data = _data(b, len(matrix))
        matrix = real_array(matrix if data.whole else measured_rows(matrix, data), "A")
        noise = Noise(data, noise_std, noise_cov, noise_groups, noise_scale, noise_df)
        root = Hierarchy(noise, {}).noise_root()
        dictionary = Dictionary(root.whiten(matrix), _labels(groups, matrix.shape[1]))
        self._fill(dictionary, data, noise, hyper_shape, hyper_scale)
        if len(shape := own_shape(np.shape(groups))) > 1:
            self.layout = replace(self.layout, fields=partial(_shaped, shape))

    @classmethod
    def _from_whitened(
        cls, dictionary: Dictionary, b: Array, hyper_shape: Any = 1.0, hyper_scale: Any = None
    ) -> "GroupSparseProblem":
        """A problem with unit noise on a dictionary that other problems may share."""
        problem = cls.__new__(cls)
        data = Data(b, columns=b.ndim > 1)
        problem._fill(dictionary, data, Noise(data, 1.0), hyper_shape, hyper_scale)
        return problem

    def _fill(
        self, dictionary: Dictionary, data: Data, noise: Noise, hyper_shape: Any, hyper_scale: Any
    ) -> None:
        self.data, self.b = data, data.b
        if not dictionary.energy.any():
            raise InputError("A is zero throughout, so the data say nothing about x.")
        self._take(dictionary, Hierarchy(noise, {}).noise_root())
        if noise.count:  # Nothing is known to be noise.
            self.signal_power = float(np.sum(self.whitened**2)) or self.signal_power

        count, more = len(dictionary.labels), {}
        self.hyper_shape = positive_vector(hyper_shape, "hyper_shape", count)
        if isinstance(hyper_scale, str) and is_sampled(hyper_scale, "hyper_scale"):
            more, hyper_scale = (
                {"hyper_factor": log_normal(1 / _UNKNOWN_RANGE, _UNKNOWN_RANGE)},
                None,
            )
        elif is_sampled(hyper_scale, "hyper_scale"):
            more = {"hyper_scale": table_of(hyper_scale, "hyper_scale")}
            hyper_scale = hyper_scale.median()
        self.hierarchy = Hierarchy(noise, {}, more=more)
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

        size = len(dictionary.group_of)
        self.shapes = {"x": (size, *self.b.shape[1:]), "theta": (count,)}
        self.layout = Layout(
            dims={"theta": ("group",)},
            coords={"group": dictionary.labels},
            constants={
                "group_power": (("group",), self.group_power),
                "noise_power_spread": ((), self.noise_power_spread),
                **self._power_by_level(),
            },
            summary_only=("x",) if size * self.b[0].size > _LARGE_X else (),
            notes=data.notes(),
        )

    def _take(self, dictionary: Dictionary, noise: Any) -> None:
        """Take on a noise's root, and the dictionary that it has whitened."""
        self.dictionary, self.noise = dictionary, noise
        self.whitened = noise.whiten(self.b).reshape(len(self.b), -1)
        power = float(np.sum(self.whitened**2))
        if power > MAX_POWER:
            raise InputError(
                f"The data are {np.sqrt(power):.0e} times the noise, too sharp for double "
                "precision. Check that both have the same unit, and let the noise cover the "
                "model's error."
            )
        # A noise-only ‖b‖² has mean mT and standard deviation √(2mT).
        self.noise_power_spread = float(np.sqrt(2 * self.b.size))
        self.signal_power = max(power - self.b.size, self.noise_power_spread)
        self.group_power = dictionary.energy * self.whitened.shape[1]

    def _power_by_level(self) -> dict[str, Any]:
        """What the rows of each sampled noise level add to `group_power`, were that level 1."""
        noise, dictionary = self.hierarchy.noise, self.dictionary
        if not noise.count:
            return {}
        levels = np.exp(self.hierarchy.scales.medians)
        parts = [
            dictionary.sum_by_group(np.sum(dictionary.matrix[noise.group_of == k] ** 2, axis=0))
            * (levels[k] ** 2 * self.whitened.shape[1])
            for k in range(noise.count)
        ]
        return {"group_power_by_level": (("level", "group"), np.array(parts))}

    @property
    def traits(self) -> frozenset[Trait]:
        return self.hierarchy.traits | ({Trait.GAPS} if self.data.gaps.any() else set())

    def given(self, logs: Array) -> "GroupSparseProblem":
        """The same problem, whitened by other noise levels."""
        other, old, noise = copy.copy(self), self.dictionary, self.hierarchy.noise
        factors = noise.levels(self.hierarchy.scales.medians) / noise.levels(logs)
        other._take(
            Dictionary(factors[:, None] * old.matrix, old.labels[old.group_of]), noise.root(logs)
        )
        return other

    def unflatten(self, columns: Array) -> Array:
        """Drop the axis of data columns from (…, T) where `b` has none."""
        return columns.reshape(len(columns), *self.b.shape[1:])

    def predict(self, x: Array) -> Array:
        """The noise-free data Ax, for the rows of `b`."""
        return self.noise.color(self.dictionary.matrix @ x)

    def fitted(self, x: Array, logs: Array) -> tuple[Array, Array]:
        noise, kept = self.hierarchy.noise, ~self.data.gaps
        factors = noise.levels(self.hierarchy.scales.medians) / noise.levels(logs)
        residual = self.unflatten(factors[:, None] * self.residual(x).reshape(len(self.b), -1))
        return self.predict(x)[kept], noise.as_normal(residual[kept])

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


def _dense(A: Any) -> np.ndarray:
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
        A = operator.rmatmat(np.eye(m)).T.conj() if m < n else operator.matmat(np.eye(n))
    try:
        matrix = A if isinstance(A, np.ma.MaskedArray) else np.asarray(A)
    except ValueError as error:
        raise InputError(f"A must be an array of numbers ({error}).") from None
    if matrix.ndim != 2:
        raise InputError(f"A must be a matrix, but its shape is {matrix.shape}.")
    return matrix


def _data(b: Any, m: int) -> Data:
    try:
        shape = np.shape(b)
    except ValueError:
        return Data(b)  # which names the cause
    if prod(shape) != m and (len(shape) != 2 or shape[0] != m):
        raise InputError(f"b has shape {shape}, but A has {m} rows: give ({m},) or ({m}, T).")
    return Data(b, columns=prod(shape) != m)


def _labels(groups: Any, n: int) -> np.ndarray:
    labels = label_array(groups, "groups")
    if labels.size != n:
        raise InputError(
            f"groups has shape {labels.shape}, but A has {n} columns: give one label for each."
        )
    return labels.ravel()


def _shaped(shape: tuple[int, ...], variables: dict[str, Array]) -> dict[str, Array]:
    x = variables["x"]
    return variables | {"x": x.reshape(len(x), *shape, *x.shape[2:])}

"""Linear problems."""

import copy
from typing import Any, ClassVar

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from splitmc._types import Array
from splitmc.errors import InputError
from splitmc.linalg.maps import MatrixMap, OperatorMap, SparseMap
from splitmc.linalg.operators import Kronecker
from splitmc.linalg.roots import Root
from splitmc.problems.data import Data
from splitmc.problems.hierarchy import Hierarchy
from splitmc.problems.layout import Layout, with_notes
from splitmc.problems.matrices import real_matrix
from splitmc.problems.noise import Noise
from splitmc.problems.priors.field import SizedPrior
from splitmc.problems.priors.gaussian import checked_prior
from splitmc.problems.traits import Trait

# What `aslinearoperator` makes of a matrix. The matrix itself multiplies faster, and in threads.
_WRAPPED_MATRIX = type(aslinearoperator(np.eye(1)))

LARGEST_FACTOR = 6000
"""The most data, or else unknowns, at which unknown scales are sampled with x integrated out."""


class LinearProblem:
    """b = A x + noise.

    Args:
        A: An (m, n) array, a SciPy sparse matrix, or anything that `aslinearoperator` takes. An
            operator must pass `check_adjoint`. A dense A is not copied, so leave it unchanged.
        b: The m data, in any shape: A's rows follow `b.ravel()`. Masked ones count as not measured.
            If they are complex, so is A, and x stays real.
        noise_std: The standard deviation of independent noise: a number, or one per datum.
            "unknown" or a frozen `scipy.stats` distribution has it sampled.
        noise_cov: In place of `noise_std`, the covariance: dense, sparse or `Kronecker`.
        noise_groups: A label for each datum. Each label has a noise level of its own.
        noise_scale: A factor on a given `noise_std` or `noise_cov`, which can be sampled too.
        noise_df: Makes the noise Student's t with these degrees of freedom, for data with outliers.
        prior: A `GaussianPrior`, a `MaternPrior` or a `SparsePrior`. None means N(0, I).
        layout: How x appears in a result. The package's models set it.

    In `noise` and `prior`, sampled scales stand at their prior medians.
    """

    kind: ClassVar[str] = "linear"

    def __init__(
        self,
        A: Any,
        b: Any,
        *,
        noise_std: Any = None,
        noise_cov: Any = None,
        noise_groups: Any = None,
        noise_scale: Any = None,
        noise_df: float | None = None,
        prior: Any = None,
        layout: Layout | None = None,
    ) -> None:
        if type(A) is _WRAPPED_MATRIX:
            A = A.A
        self.data = data = Data(b)
        self.b, self._whole = data.b, None
        if not data.whole:
            self._whole = A = A if hasattr(A, "matvec") or sp.issparse(A) else np.ma.asarray(A)
            A = measured_rows(A, data)
        self.map: MatrixMap
        if hasattr(A, "matvec") and not isinstance(A, Kronecker):
            self.map = OperatorMap(A)
        else:
            A = real_matrix(A, "A")
            self.map = SparseMap(A) if sp.issparse(A) else MatrixMap(A)
        self.A = A
        _check_rows(self.map.shape, len(self.b))
        n = self.map.shape[1]
        noise = Noise(data, noise_std, noise_cov, noise_groups, noise_scale, noise_df)
        field = checked_prior(prior, "Named parameters need a NonlinearProblem.").field((n,))
        self.hierarchy = Hierarchy(noise, {"x": field}, self._reach)
        medians = self.hierarchy.scales.medians
        self.noise, self.prior = noise.root(medians), self.hierarchy.prior(medians)
        self.shapes: dict[str, tuple[int, ...]] = {"x": (n,)}
        self.layout = with_notes(layout or Layout(), *data.notes())
        self.hierarchy.check_seen(lambda columns: self.noise.whiten(self.map.forward(columns)))

    @property
    def traits(self) -> frozenset[Trait]:
        traits = self.hierarchy.traits
        vast = Trait.SCALES in traits and min(self.map.shape) > LARGEST_FACTOR
        return traits | ({Trait.VAST} if vast else set())

    def with_roots(self, noise: Root, prior: Root) -> "LinearProblem":
        """The same matrix, data and prior mean, under other Gaussians."""
        other = copy.copy(self)
        other.noise, other.prior = noise, SizedPrior(self.prior.mean, prior)
        return other

    def predict(self, x: Array) -> np.ndarray:
        """A x, in the shape of the data."""
        flat = np.asarray(x, dtype=float).ravel()
        if self._whole is None:
            return self.values(flat).reshape(self.data.shape)
        product = self._whole.matvec if hasattr(self._whole, "matvec") else self._whole.dot
        return np.asarray(product(flat)).reshape(self.data.shape)

    def residual(self, x: Array) -> Array:
        """b − A x, whitened and flat."""
        return self.fitted(np.asarray(x, dtype=float).ravel(), self.hierarchy.scales.medians)[1]

    def values(self, x: Array) -> Array:
        """The prediction for `b`."""
        return self.map.forward(x[:, None])[:, 0]

    def fitted(self, x: Array, logs: Array) -> tuple[Array, Array]:
        values, noise = self.values(x), self.hierarchy.noise
        return values, noise.as_normal(noise.root(logs).whiten(self.b - values))

    def signature(self) -> list[Array]:
        """The data, and the model, the noise and the prior applied to fixed probes."""
        rng = np.random.default_rng(0)
        u, v = (rng.standard_normal(size) for size in self.map.shape)
        prior = self.prior
        return [self.b, self.values(v), self.noise.whiten(u), prior.mean, prior.color(v)]

    def _reach(self, noise: Root, x: Array, directions: Array) -> float:
        change = np.linalg.norm(noise.whiten(self.map.forward(directions)), axis=0).mean()
        if not change > 0:
            raise InputError('A is zero, so nothing tells the size of an "unknown" prior scale.')
        misfit = np.linalg.norm(noise.whiten(self.b - self.values(x)))
        return float(max(misfit, np.sqrt(len(self.b))) / change)


def measured_rows(A: Any, data: Data) -> Any:
    """The real matrix or operator that gives `data.b`, from the user's."""
    if len(getattr(A, "shape", ())) != 2:
        raise InputError(f"A must be a matrix, but its shape is {getattr(A, 'shape', None)}.")
    _check_rows(A.shape, data.size)
    kind = getattr(A, "dtype", None)
    if data.complex and kind is not None and np.dtype(kind).kind != "c":
        raise InputError(
            "b is complex and A is real, but x is real. For a complex x, pass "
            "numpy.hstack([A, 1j * A]): x then holds its real parts and its imaginary parts."
        )
    if not hasattr(A, "matvec"):
        return data.stacked(A)
    operator = aslinearoperator(A)
    return LinearOperator(
        (len(data.b), A.shape[1]),
        matvec=lambda x: data.stacked(operator.matvec(x.ravel())),
        rmatvec=lambda v: operator.rmatvec(data.unstacked(v.ravel())).real,
        dtype=float if data.complex else operator.dtype,
    )


def _check_rows(shape: tuple[int, int], size: int) -> None:
    if shape[0] != size:
        hint = " Is A transposed?" if size == shape[1] else ""
        raise InputError(f"A has {shape[0]} rows, but b has {size} entries.{hint}")

"""Linear problems with Gaussian noise and a Gaussian prior."""

from typing import Any, ClassVar

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from splitmc._types import Array
from splitmc.errors import InputError
from splitmc.linalg.maps import MatrixMap, OperatorMap, SparseMap
from splitmc.linalg.operators import Kronecker
from splitmc.problems.layout import Layout
from splitmc.problems.matrices import real_matrix
from splitmc.problems.noise import noise_root
from splitmc.problems.prior import GaussianPrior, checked_prior
from splitmc.problems.validation import vector

# What `aslinearoperator` makes of a matrix. The matrix itself multiplies faster, and in threads.
_WRAPPED_MATRIX = type(aslinearoperator(np.eye(1)))


class LinearProblem:
    """b = A x + noise.

    Args:
        A: An (m, n) array, a SciPy sparse matrix, or anything that `aslinearoperator` takes. An
            operator must pass `check_adjoint`. A dense A is not copied, so leave it unchanged.
        b: The m data.
        noise_std: The standard deviation of independent noise: a number, or one per datum.
        noise_cov: In place of `noise_std`, the covariance: dense, sparse or `Kronecker`.
        prior: None means N(0, I).
        layout: How x appears in a result. The package's models set it.
    """

    kind: ClassVar[str] = "linear"

    def __init__(
        self,
        A: Any,
        b: Any,
        *,
        noise_std: Any = None,
        noise_cov: Any = None,
        prior: GaussianPrior | None = None,
        layout: Layout | None = None,
    ) -> None:
        self.map: MatrixMap
        if type(A) is _WRAPPED_MATRIX:
            A = A.A
        if hasattr(A, "matvec") and not isinstance(A, Kronecker):
            self.map = OperatorMap(A)
        else:
            A = real_matrix(A, "A")
            self.map = SparseMap(A) if sp.issparse(A) else MatrixMap(A)
        self.A = A
        m, n = self.map.shape
        self.b = vector(b, "b")
        if len(self.b) != m:
            hint = " Is A transposed?" if len(self.b) == n else ""
            raise InputError(f"A has {m} rows, but b has {len(self.b)} entries.{hint}")
        self.noise = noise_root(m, noise_std, noise_cov)
        self.prior = checked_prior(prior).sized(n)
        self.shapes: dict[str, tuple[int, ...]] = {"x": (n,)}
        self.layout = layout or Layout()

    def predict(self, x: Array) -> Array:
        """A x."""
        return self.map.forward(np.asarray(x, dtype=float)[:, None])[:, 0]

    def residual(self, x: Array) -> Array:
        """b − A x, whitened."""
        return self.noise.whiten(self.b - self.predict(x))

    def signature(self) -> list[Array]:
        """The data, and the model, the noise and the prior applied to fixed probes."""
        rng = np.random.default_rng(0)
        u, v = (rng.standard_normal(size) for size in self.map.shape)
        prior = self.prior
        return [self.b, self.predict(v), self.noise.whiten(u), prior.mean, prior.color(v)]

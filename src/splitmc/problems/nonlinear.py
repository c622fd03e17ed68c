"""A nonlinear forward model with a Gaussian prior and Gaussian noise."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
import scipy.sparse as sp

from splitmc._types import Array
from splitmc.errors import InputError
from splitmc.problems.layout import Layout
from splitmc.problems.noise import noise_root
from splitmc.problems.prior import GaussianPrior, checked_prior
from splitmc.problems.validation import count, vector

_LARGEST_GUESS = 20_000


class NonlinearProblem:
    """b = forward(x) + noise.

    Args:
        forward: x -> (m,). It may return NaN where x makes no sense: a sampler then rejects x.
        b: The data, (m,).
        jacobian: x -> (m, n). Without it, m calls of `vjp` stand in, or else central differences.
        vjp: (x, v) -> jacobian(x).T @ v, the cheap way to gradients. It is called right after
            `forward` at the same x, so the two may share work.
        noise_std: A number or a vector. Give this or `noise_cov`.
        noise_cov: The noise's covariance matrix.
        prior: By default N(0, I).
        size: The number of unknowns n. Needed only where the prior does not show it and the model
            takes vectors of several lengths, or must not be tried with a wrong one.
        layout: For the package's own models: how the unknowns appear in the result.

    Samplers work in whitened coordinates z, where x = prior mean + G z and G Gᵀ is the prior
    covariance. There the negative log posterior is ½‖r(z)‖² + ½‖z‖², with r the whitened residual.
    """

    kind: ClassVar[str] = "nonlinear"

    def __init__(
        self,
        forward: Callable[[Array], Any],
        b: Any,
        jacobian: Callable[[Array], Any] | None = None,
        *,
        vjp: Callable[[Array, Array], Any] | None = None,
        noise_std: Any = None,
        noise_cov: Any = None,
        prior: GaussianPrior | None = None,
        size: int | None = None,
        layout: Layout | None = None,
    ) -> None:
        for name, function in {"forward": forward, "jacobian": jacobian, "vjp": vjp}.items():
            if not callable(function) and (function is not None or name == "forward"):
                raise InputError(f"{name} must be a function, not a {type(function).__name__}.")
        prior = checked_prior(prior)
        self.forward, self.jacobian, self.vjp = forward, jacobian, vjp
        self.b = vector(b, "b")
        self.noise = noise_root(len(self.b), noise_std, noise_cov)
        self.size = count(size, "size") if size is not None else prior.size or self._guess_size()
        self.prior = prior.sized(self.size)
        self.shapes: dict[str, tuple[int, ...]] = {"x": (self.size,)}
        self.layout = layout or Layout()
        # Smoother problems in the same unknowns, through which a search goes first.
        self.easier: tuple[NonlinearProblem, ...] = ()

    def predict(self, x: Array) -> Array:
        return checked(self.forward(x), "forward(x)", self.b.shape)

    def residual(self, x: Array) -> Array:
        """The whitened b − forward(x), or NaN throughout where the model gives no finite value."""
        # A sampler tries wild points, and counts those that fail.
        with np.errstate(all="ignore"):
            difference = self.b - self.predict(x)
        if not np.isfinite(difference).all():
            return np.full(len(difference), np.nan)
        return self.noise.whiten(difference)

    def signature(self) -> list[Array]:
        probe = self.unwhiten(0.1 * np.cos(np.arange(self.size)))
        return [self.b, self.noise.whiten(self.b), probe, np.nan_to_num(self.predict(probe))]

    def unwhiten(self, z: Array) -> Array:
        """x for z, where z is (n,) or (k, n)."""
        return self.prior.mean + self.prior.color(z.T).T

    def whiten(self, x: Array) -> Array:
        """z for x."""
        return self.prior.whiten(x - self.prior.mean)

    def whitened_residual(self, z: Array) -> Array:
        return self.residual(self.unwhiten(z))

    def whitened_jacobian(self, z: Array) -> Array:
        """A, with r(z + d) ≈ r(z) − A d. NaN throughout where the model's is not finite."""
        matrix = self.jacobian_at(self.unwhiten(z))
        if not np.isfinite(matrix).all():
            return np.full(matrix.shape, np.nan)
        return self.prior.color_transpose(self.noise.whiten(matrix).T).T

    def potential(self, z: Array, weight: float = 1.0) -> tuple[float, Array]:
        """½ weight ‖r(z)‖² + ½‖z‖² and its gradient. The value is NaN where the model's is."""
        x = self.unwhiten(z)
        residual = self.residual(x)
        with np.errstate(over="ignore", invalid="ignore"):
            value = float(weight * (residual @ residual) + z @ z) / 2
        if not np.isfinite(value):
            return value, z
        pull = self.pull_back(x, self.noise.whiten_transpose(weight * residual))
        if not np.isfinite(pull).all():
            return np.nan, z
        return value, z - self.prior.color_transpose(pull)

    def pull_back(self, x: Array, v: Array) -> Array:
        """jacobian(x).T @ v, by the cheapest way on offer."""
        if self.vjp is not None:
            return checked(self.vjp(x, v), "vjp(x, v)", x.shape)
        return self.jacobian_at(x).T @ v

    def jacobian_at(self, x: Array) -> Array:
        """The model's Jacobian as a dense matrix, by the best way on offer."""
        if self.jacobian is not None:
            return checked(self.jacobian(x), "jacobian(x)", (len(self.b), len(x)))
        if self.vjp is not None:
            self.predict(x)
            return np.array([self.pull_back(x, unit) for unit in np.eye(len(self.b))])
        # Steps along the prior's own directions do not depend on the units of x.
        units = np.eye(len(x))
        return np.array([self.slope(x, unit, 1e-5) for unit in units]).T @ self.prior.whiten(units)

    def slope(self, x: Array, direction: Array, step: float) -> Array:
        """The model's central difference at x along a whitened direction."""
        shift = step * self.prior.color(direction)
        return (self.predict(x + shift) - self.predict(x - shift)) / (2 * step)

    def _guess_size(self) -> int:
        """The one length of x that the model takes, found by trying them in turn."""

        wrong_shapes: list[str] = []

        def takes(n: int) -> bool:
            x = np.full(n, 0.5)
            try:
                with np.errstate(all="ignore"):
                    self.predict(x)
                    if self.jacobian is not None or self.vjp is not None:
                        self.pull_back(x, self.b)
            except Exception as error:  # A model may refuse a wrong length in any way.
                if isinstance(error, InputError):
                    wrong_shapes.append(f" With {n} unknowns, {error}")
                return False
            return True

        # A single unknown broadcasts against anything, so it is the last resort.
        size = next(filter(takes, [*range(2, _LARGEST_GUESS), 1]), None)
        if size is not None and not takes(size + 1):
            return size
        raise InputError(
            "The number of unknowns follows neither from the prior nor from the model. Pass size=, "
            "or give the prior a vector as its mean."
            + (wrong_shapes[0] if wrong_shapes and size is None else "")
        )


def checked(value: Any, name: str, shape: tuple[int, ...]) -> Array:
    """A copy of what a user's function returned, which may be a buffer that it reuses."""
    array = np.asarray(value.toarray() if sp.issparse(value) else value)
    if array.dtype.kind not in "fiub":
        raise InputError(f"{name} must return real numbers, but it returned {array.dtype} values.")
    if array.shape != shape and array.squeeze().shape != tuple(k for k in shape if k != 1):
        raise InputError(f"{name} returned the shape {array.shape} where {shape} is needed.")
    return array.astype(float).reshape(shape)

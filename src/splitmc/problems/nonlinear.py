"""A nonlinear forward model, with its noise and its prior."""

import copy
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, ClassVar

import numpy as np
import scipy.sparse as sp

from splitmc._types import Array
from splitmc.errors import InputError
from splitmc.problems.calling.arguments import Arguments
from splitmc.problems.calling.differences import Differences
from splitmc.problems.calling.model import UserModel
from splitmc.problems.calling.reach import reach
from splitmc.problems.calling.sizes import guessed_size
from splitmc.problems.data import Data
from splitmc.problems.hierarchy import Anchor, Hierarchy
from splitmc.problems.layout import Layout, with_notes
from splitmc.problems.linear import LinearProblem
from splitmc.problems.matrices import best_storage
from splitmc.problems.noise import Noise
from splitmc.problems.priors.field import JoinedPrior
from splitmc.problems.priors.gaussian import GaussianPrior, checked_prior
from splitmc.problems.priors.named import named_fields
from splitmc.problems.traits import FEW_UNKNOWNS, Trait
from splitmc.problems.validation import count


class NonlinearProblem:
    """b = forward(x) + noise.

    Args:
        forward: x -> an array like b. Where x makes no sense it may return NaN, or its solver may
            raise: a sampler then rejects x.
        b: The data, in any shape. They may be complex, and masked ones count as not measured.
        jacobian: x -> (m, n). Without it, m calls of `vjp` stand in, or else central differences.
        vjp: (x, v) -> jacobian(x).conj().T @ v, the cheap way to gradients. It is called right
            after `forward` at the same x, so the two may share work.
        noise_std, noise_cov, noise_groups, noise_scale, noise_df: As for `LinearProblem`.
        prior: By default N(0, I). A dict names the parameters, each with a frozen `scipy.stats`
            distribution or one of the package's priors. The functions then get keywords, and the
            Jacobian's columns follow the dict's order.
        size: The number of unknowns n, or the shape of x. Needed only where the prior does not
            show it and the model takes several lengths, or must not be tried with a wrong one.
        layout: For the package's own models: how the unknowns appear in the result.

    Samplers see x as one flat vector, which holds a parameter with a distribution as its normal
    score. They work in whitened coordinates z, where x = prior mean + G z and G Gᵀ is the prior
    covariance. There the negative log posterior is ½‖r(z)‖² + ½‖z‖², with r the whitened residual.
    Sampled scales stand at their prior medians, and `given` puts others in their place.
    """

    kind: ClassVar[str] = "nonlinear"

    def __init__(
        self,
        forward: Callable[..., Any],
        b: Any,
        jacobian: Callable[..., Any] | None = None,
        *,
        vjp: Callable[..., Any] | None = None,
        noise_std: Any = None,
        noise_cov: Any = None,
        noise_groups: Any = None,
        noise_scale: Any = None,
        noise_df: float | None = None,
        prior: Any = None,
        size: int | tuple[int, ...] | None = None,
        layout: Layout | None = None,
    ) -> None:
        for name, function in {"forward": forward, "jacobian": jacobian, "vjp": vjp}.items():
            if not callable(function) and (function is not None or name == "forward"):
                raise InputError(f"{name} must be a function, not a {type(function).__name__}.")
        self.forward, self.jacobian, self.vjp = forward, jacobian, vjp
        self.data = data = Data(b)
        self.b = data.b
        noise = Noise(data, noise_std, noise_cov, noise_groups, noise_scale, noise_df)
        self.arguments = self._arguments(prior, size)
        self.arguments.check(forward)
        self.model = UserModel(forward, jacobian, vjp, data, self.arguments)
        fields = prior.fields if isinstance(prior, JoinedPrior) else self.arguments.fields
        self.hierarchy = Hierarchy(noise, fields, self._reach)
        self.anchor: Anchor | None = None
        # The package's own models say where they are affine, or their vjp needs no forward first.
        self.affine = self.lone_vjp = False
        self.size = self.arguments.size
        self.shapes: dict[str, tuple[int, ...]] = {"x": (self.size,)}
        self.layout = with_notes(layout or Layout(), *data.notes())
        self._take(self.hierarchy.scales.medians)
        self._sparse = False
        # Smoother problems in the same unknowns, through which a search goes first.
        self.easier: tuple[NonlinearProblem, ...] = ()
        # Made on first use, and shared with the copies that `given` makes.
        self._differences: list[Differences] = []
        self.hierarchy.check_seen(self._slopes_nearby)

    @property
    def traits(self) -> frozenset[Trait]:
        many = self.size + self.hierarchy.scales.size > FEW_UNKNOWNS or self.easier
        own = {Trait.MANY: bool(many), Trait.AFFINE: self.affine}
        return self.hierarchy.traits | {trait for trait, has in own.items() if has}

    def given(self, logs: Array, exact: bool = False) -> "NonlinearProblem":
        """The problem with its scales held at these logarithms.

        Only where it is `exact` does its `potential` tell a sparse prior from its Gaussian.
        """
        other = copy.copy(self)
        other._sparse = exact and Trait.SPARSE in self.hierarchy.traits
        other._take(logs)
        other.easier = tuple(stage.given(logs) for stage in self.easier)
        return other

    def held(self) -> "NonlinearProblem":
        """For a sampler that takes no unknown scales: with those of the `anchor` in their place."""
        assert self.anchor is not None
        other, scales = copy.copy(self), self.hierarchy.scales
        logs = scales.logs(self.anchor.h)
        other.hierarchy, other.anchor = self.hierarchy.held(logs), None
        other._take(np.empty(0))
        values = " and ".join(
            f"{name} at {value:.3g}" for name, value in scales.named(logs).items()
        )
        note = (
            f"This sampler holds {values}, as fitted. The sampler hmc allows for their uncertainty."
        )
        other.layout = with_notes(self.layout, note)
        return other

    def linearised(self, x: Array) -> LinearProblem:
        """With the same noise, priors and scales."""
        matrix = best_storage(self.jacobian_at(x))
        linear = LinearProblem(matrix, self.b - self.model.values(x) + matrix @ x, noise_std=1.0)
        linear.hierarchy = self.hierarchy
        linear.noise, linear.prior = self.noise, self.prior
        return linear

    def try_out(self, x: Array) -> None:
        """Raise whatever the user's functions raise at x."""
        if np.isfinite(self.model.values(x, strict=True)).all() and (self.jacobian or self.vjp):
            self.jacobian_at(x, strict=True)

    def predict(self, x: Any) -> np.ndarray:
        """forward(x), in the shape of the data. With named parameters, x is a dict."""
        point = self.arguments.of(self.arguments.flat(x, "x"))
        return self.model.whole(point).reshape(self.data.shape)

    def residual(self, x: Any) -> Array:
        """b − forward(x), whitened and flat, or NaN throughout where the model is not finite."""
        return self.hierarchy.noise.as_normal(self.standardised(self.arguments.flat(x, "x")))

    def fitted(self, x: Array, logs: Array) -> tuple[Array, Array]:
        values, noise = self.model.values(x), self.hierarchy.noise
        return values, noise.as_normal(self._whitened(self.b - values, noise.root(logs)))

    def signature(self) -> list[Array]:
        probe = self.unwhiten(0.1 * np.cos(np.arange(self.size)))
        return [self.b, self.noise.whiten(self.b), probe, np.nan_to_num(self.model.values(probe))]

    def unwhiten(self, z: Array) -> Array:
        """x for z, where z is (n,) or (k, n)."""
        return self.prior.mean + self.prior.color(z.T).T

    def whiten(self, x: Array) -> Array:
        """z for x."""
        return self.prior.whiten(x - self.prior.mean)

    def standardised(self, x: Array) -> Array:
        """b − forward(x) over the noise, or NaN throughout."""
        return self._whitened(self.b - self.model.values(x), self.noise)

    def whitened_residual(self, z: Array) -> Array:
        """r, with ½‖r‖² the negative log likelihood."""
        return self.residual_of(self.model.values(self.unwhiten(z)))

    def residual_of(self, values: Array) -> Array:
        """r, from the model's values."""
        w, noise = self._whitened(self.b - values, self.noise), self.hierarchy.noise
        return w if noise.df is None else noise.as_squares(w)[0]

    def whitened_jacobian(self, z: Array, here: Array | None = None) -> Array:
        """A, with r(z + d) ≈ r(z) − A d. NaN throughout where the model's is not finite."""
        x, noise = self.unwhiten(z), self.hierarchy.noise
        matrix = self.jacobian_at(x, here=here)
        if noise.df is not None:
            matrix = noise.as_squares(self.standardised(x))[1][:, None] * matrix
        if not np.isfinite(matrix).all():
            return np.full(matrix.shape, np.nan)
        return self.prior.color_transpose(self.noise.whiten(matrix).T).T

    def potential(self, z: Array, weight: float = 1.0) -> tuple[float, Array]:
        """½ weight ‖r(z)‖² + ½‖z‖² and its gradient. The value is NaN where the model's is."""
        x, noise = self.unwhiten(z), self.hierarchy.noise
        residual, slopes = self.standardised(x), np.ones(1)
        if noise.df is not None:
            residual, slopes = noise.as_squares(residual)
        with np.errstate(over="ignore", invalid="ignore"):
            value = float(weight * (residual @ residual) + z @ z) / 2
            if not np.isfinite(value):
                return value, z
            pull = self.pull_back(x, self.noise.whiten_transpose(weight * slopes * residual))
        if not np.isfinite(pull).all():
            return np.nan, z
        gradient = z - self.prior.color_transpose(pull)
        if self._sparse:
            excess, slope = self.hierarchy.excess(z)
            return value + excess, gradient + slope
        return value, gradient

    def pull_back(self, x: Array, v: Array, strict: bool = False) -> Array:
        """jacobian(x).T @ v, by the cheapest way on offer."""
        if self.vjp is not None:
            return self.model.pull_back(x, v, strict)
        matrix = self.model.slopes(x, strict) if self.jacobian else self.jacobian_at(x)
        return matrix.T @ v

    def jacobian_at(self, x: Array, strict: bool = False, here: Array | None = None) -> Array:
        """The model's Jacobian as a dense matrix, by the best way on offer.

        Where the caller passes the model's values `here`, a rougher one will do.
        """
        if self.jacobian is not None:
            matrix = self.model.slopes(x, strict)
            return matrix.toarray() if sp.issparse(matrix) else matrix.copy("K")
        if self.vjp is not None:
            self.model.values(x, strict)
            units = (np.eye(1, len(self.b), k)[0] for k in range(len(self.b)))
            return np.array([self.pull_back(x, unit, strict) for unit in units])
        return self.differences.jacobian(x, here)

    @property
    def differences(self) -> Differences:
        if not self._differences:
            usual = self.given(self.hierarchy.scales.medians)
            spreads, weights = usual.prior.root.diagonal() ** 0.5, usual.noise.diagonal() ** -0.5
            self._differences.append(
                Differences(self.model.many, self.prior.mean, spreads, weights)
            )
        return self._differences[0]

    def slope(self, x: Array, direction: Array, step: float) -> Array:
        """The model's central difference at x along a whitened direction."""
        shift = step * self.prior.color(direction)
        high, low = self.model.many(np.array([x + shift, x - shift]))
        return (high - low) / (2 * step)

    def _take(self, logs: Array) -> None:
        self.noise, self.prior = self.hierarchy.noise.root(logs), self.hierarchy.prior(logs)

    @staticmethod
    def _whitened(difference: Array, noise: Any) -> Array:
        if not np.isfinite(difference).all():
            return np.full(len(difference), np.nan)
        with np.errstate(over="ignore"):
            return noise.whiten(difference)

    def _reach(self, noise: Any, x: Array, directions: Array) -> float:
        self.model.values(x, strict=True)
        return reach(self.model.many, self.b, noise, x, directions)

    def _slopes_nearby(self, directions: Array) -> Array:
        """Whitened, at a point off the prior mean, where a symmetry could hide a direction."""
        shift = self.prior.color(0.1 * np.cos(np.arange(self.size)))
        for name, span in self.hierarchy.spans.items():
            if transform := self.hierarchy.fields[name].transform:
                shift[span] = transform.seen(shift[span])
        x, own = self.prior.mean + shift, directions.any(axis=1)
        steps = np.linalg.norm(shift[own]) * directions.T
        return self.noise.whiten((self.model.many(x + steps) - self.model.many(x - steps)).T)

    def _arguments(self, prior: Any, size: Any) -> Arguments:
        if isinstance(prior, Mapping):
            if size is not None:
                raise InputError("With named parameters the priors give the sizes. Leave out size.")
            return Arguments(named_fields(prior), named=True)
        if isinstance(prior, JoinedPrior):
            return _one_array(prior.size)
        prior = checked_prior(prior, "For distributions, give a dict that names the parameters.")
        if size is not None:
            sizes = size if isinstance(size, tuple | list) and size else [size]
            shape = tuple(count(each, "size") for each in sizes)
        else:
            shape = prior.shape or (guessed_size(partial(_try_size, self), self.data.size),)
        return Arguments({"x": prior.field(shape)}, named=False)


def _one_array(size: int) -> Arguments:
    return Arguments({"x": GaussianPrior(std=1.0).field((size,))}, named=False)


def _try_size(problem: NonlinearProblem, x: Array) -> None:
    """Raise unless the model and its derivatives take an x of that length."""
    arguments = _one_array(len(x))
    model = UserModel(problem.forward, problem.jacobian, problem.vjp, problem.data, arguments)
    model.values(x, strict=True)
    if problem.vjp is not None:
        model.pull_back(x, problem.b, strict=True)
    elif problem.jacobian is not None:
        model.slopes(x, strict=True)

"""The noise: Gaussian or Student's t, at a level that is known, or sampled for each group."""

from typing import Any

import numpy as np
from scipy import special

from splitmc._types import Array, Indices
from splitmc.errors import InputError
from splitmc.linalg.roots import DiagonalRoot, Root, scaled
from splitmc.problems.data import Data
from splitmc.problems.matrices import real_matrix, symmetric_root
from splitmc.problems.scales.scale import Scales, half_cauchy, is_sampled, table_of
from splitmc.problems.validation import label_array, positive_number, positive_vector

_HEADROOM = 3  # so that "unknown" is still flat where the data are all noise
ALL_NOISE, LOW_NOISE = -0.825, -2.7
"""The scores at which an "unknown" level is the data's spread, and a sixtieth of it."""


class Noise:
    """e = σ ⊙ (R w), for a fixed root R, a level σ in each group, and independent w.

    The arguments are a problem's. The w are standard normal, or Student's t with `df` degrees of
    freedom.

    Attributes:
        base: R. Its `whiten` is the product with R⁻¹.
        tables: The prior of the levels by their name in a result, or nothing if they are all 1.
        usual: The logarithms of their medians, or for "unknown" of the data's spread.
        count: The number of sampled levels.
        group_of: For each datum, the index of its level.
        sizes: The number of data at each level.
        labels: Those of the groups, or None if none were given.
    """

    def __init__(
        self,
        data: Data,
        noise_std: Any = None,
        noise_cov: Any = None,
        noise_groups: Any = None,
        noise_scale: Any = None,
        noise_df: Any = None,
    ) -> None:
        if (noise_std is None) == (noise_cov is None):
            hint = ' If you do not know it, pass noise_std="unknown".' * (noise_std is None)
            raise InputError(f"Give exactly one of noise_std and noise_cov.{hint}")
        self.labels, self.group_of = _groups(data, noise_groups)
        shape = () if self.labels is None else self.labels.shape
        self.sizes = np.bincount(self.group_of, minlength=max(shape, default=1))
        self.df = None if noise_df is None else positive_number(noise_df, "noise_df")

        given = {"noise_std": noise_std, "noise_scale": noise_scale}
        sampled = {name: value for name, value in given.items() if is_sampled(value, name)}
        if len(sampled) > 1:
            raise InputError(
                "noise_scale is a factor on a given noise_std, so only one of them can be unknown."
            )
        if noise_cov is not None:
            self.base: Root = _covariance_root(data, noise_cov)
        else:
            std = 1.0 if "noise_std" in sampled else noise_std
            self.base = DiagonalRoot(self._fixed(data, std, "noise_std"))
        if not isinstance(self.base, DiagonalRoot) and (shape or self.df):
            raise InputError(
                f"{'noise_groups' if shape else 'noise_df'} needs independent noise, so it does "
                "not go with a full noise_cov. Give noise_std, or whiten the data and the model."
            )
        if not isinstance(self.base, DiagonalRoot) and data.gaps.any():
            raise InputError(
                "With a full noise_cov, a row of b must be masked in all its columns or in none."
            )
        if noise_scale is not None and "noise_scale" not in sampled:
            factors = self._fixed(data, noise_scale, "noise_scale")
            self.base = scaled(self.base, factors if np.ptp(factors) else factors[0])

        self.tables: dict[str, Array] = {}
        for name, value in sampled.items():
            if not isinstance(value, str):
                self.tables[name] = table_of(value, name, shape)
            elif name == "noise_scale":
                self.tables[name] = half_cauchy(np.ones(shape))
            else:
                self.tables[name] = half_cauchy(_HEADROOM * self._spreads(data).reshape(shape))
        self.count = len(self.sizes) if sampled else 0
        roomy = isinstance(sampled.get("noise_std"), str)
        self.usual = Scales(self.tables).logs(np.full(self.count, ALL_NOISE * roomy))

    def root(self, logs: Array) -> Root:
        """The root of the noise's covariance, or of its scale matrix, at these log levels."""
        if not self.count:
            return self.base
        levels = np.exp(logs[: self.count])
        return scaled(self.base, levels[self.group_of] if self.count > 1 else levels[0])

    def levels(self, logs: Array) -> Array:
        """σ for each datum, as (..., m), for logarithms of shape (..., scales)."""
        if not self.count:
            return np.ones((*logs.shape[:-1], len(self.group_of)))
        return np.exp(logs[..., : self.count])[..., self.group_of]

    def normaliser(self, logs: Array) -> Any:
        """Σ log σ over the data."""
        return logs[..., : self.count] @ self.sizes[: self.count]

    def misfit(self, w: Array) -> Any:
        """−log p(w) along the last axis, up to a constant."""
        if self.df is None:
            return np.einsum("...i,...i->...", w, w) / 2
        return (self.df + 1) / 2 * np.log1p(w * w / self.df).sum(axis=-1)

    def pull(self, w: Array) -> Array:
        """The gradient of `misfit`."""
        return w if self.df is None else (self.df + 1) * w / (self.df + w * w)

    def as_squares(self, w: Array) -> tuple[Array, Array]:
        """For Student's t: the r(w) with ½‖r‖² = `misfit(w)`, and its slopes."""
        assert self.df is not None
        with np.errstate(all="ignore"):
            r = np.sign(w) * np.sqrt((self.df + 1) * np.log1p(w * w / self.df))
            slopes = self.pull(w) / r
        return r, np.where(np.abs(w) < 1e-8, np.sqrt(1 + 1 / self.df), slopes)

    def as_normal(self, w: Array) -> Array:
        """The standard normal values at the same quantiles as w."""
        if self.df is None:
            return w
        tail = np.maximum(special.stdtr(self.df, -np.abs(w)), 1e-300)
        return -np.sign(w) * special.ndtri(tail)

    def precisions(self, w: Array, rng: np.random.Generator) -> Array:
        """Student's t is N(0, 1/λ) for a gamma λ. This is a draw of λ given w."""
        if self.df is None:
            return np.ones(len(w))
        return 2 * rng.standard_gamma((self.df + 1) / 2, len(w)) / (self.df + w * w)

    @property
    def information(self) -> tuple[float, float]:
        """Fisher's, in one w, about its location and about the logarithm of its scale."""
        if self.df is None:
            return 1.0, 2.0
        return (self.df + 1) / (self.df + 3), 2 * self.df / (self.df + 3)

    def _fixed(self, data: Data, value: Any, name: str) -> Array:
        """A number, one for each group, or one for each datum."""
        listed = isinstance(value, list | tuple | np.ndarray) and getattr(value, "ndim", 1) == 1
        if listed and self.labels is not None and len(value) == len(self.labels) != data.size:
            return positive_vector(value, name)[self.group_of]
        return positive_vector(data.each(value, name), name)

    def _spreads(self, data: Data) -> Array:
        """How much the data of each group vary: the level at which they would be all noise."""

        def spread(values: Array) -> float:
            size = float(np.abs(values).max(initial=0))
            varied = size * float(np.std(values / size)) if size else 0.0
            return varied if varied > 1e-12 * size else size

        b = np.ma.array(self.base.whiten(data.b), mask=data.gaps)
        parts = (b[self.group_of == group].compressed() for group in range(len(self.sizes)))
        return np.array([spread(part) or spread(b.compressed()) or 1.0 for part in parts])


def _groups(data: Data, groups: Any) -> tuple[np.ndarray | None, Indices]:
    """The labels, among them those whose data are all masked, and each datum's index in them."""
    if groups is None:
        return None, np.zeros(len(data.b), np.intp)
    own = label_array(data.each(groups, "noise_groups"), "noise_groups")
    given = np.ma.compressed(groups)
    given = given[~np.isnan(given)] if given.dtype.kind == "f" else given
    labels = np.unique(label_array(given, "noise_groups"))
    return labels, np.searchsorted(labels, own)


def _covariance_root(data: Data, noise_cov: Any) -> Root:
    root = symmetric_root(data.covariance(real_matrix(noise_cov, "noise_cov")), "noise_cov")
    if root.size != len(data.b):
        raise InputError(f"noise_cov is for {root.size} data, but there are {len(data.b)}.")
    return root

"""A continuous SciPy distribution as a function of a standard normal score."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from splitmc._types import Array
from splitmc.errors import InputError

_SLOPE_STEP = 1e-5
_TABLED = np.linspace(-6, 6, 241)


def _half_cauchy(z: Array) -> Array:
    tangent = np.tan(np.pi / 2 * special.ndtr(-np.abs(z)))
    return np.where(z < 0, tangent, 1 / tangent)


def _gamma(a: Array, z: Array) -> Array:
    tail = special.ndtr(-np.abs(z))
    return np.where(z < 0, special.gammaincinv(a, tail), special.gammainccinv(a, tail))


def _truncated(a: Array, b: Array, z: Array) -> Array:
    """Each half comes from the tail that keeps its digits."""
    share, rest = special.log_ndtr(z), special.log_ndtr(-z)
    below = np.logaddexp(rest + special.log_ndtr(a), share + special.log_ndtr(b))
    above = np.logaddexp(rest + special.log_ndtr(-a), share + special.log_ndtr(-b))
    return np.clip(np.sign(above - below) * special.ndtri_exp(np.minimum(below, above)), a, b)


# The quantile at Φ(z) for loc = 0 and scale = 1. SciPy's own takes 20 to 100 times as long.
_FAMILIES: dict[str, Callable[..., Array]] = {
    "norm": lambda z: z,
    "lognorm": lambda s, z: np.exp(s * z),
    "uniform": special.ndtr,
    "loguniform": lambda a, b, z: a * (b / a) ** special.ndtr(z),
    "expon": lambda z: -special.log_ndtr(-z),
    "halfnorm": lambda z: np.where(
        z < 0, np.sqrt(2) * special.erfinv(special.ndtr(z)), -special.ndtri(special.ndtr(-z) / 2)
    ),
    "halfcauchy": _half_cauchy,
    "gamma": _gamma,
    "invgamma": lambda a, z: 1 / _gamma(a, -z),
    "truncnorm": _truncated,
}


def is_distribution(value: Any) -> bool:
    """Whether it is one of SciPy's, of any sort. This does not import `scipy.stats`."""
    return callable(getattr(value, "cdf", None)) and callable(getattr(value, "support", None))


class Marginal:
    """x = F⁻¹(Φ(z)), entry by entry, so that a standard normal z gives x its distribution F.

    Args:
        distribution: A frozen continuous distribution, or one of SciPy's newer objects.
        name: What to call it in a message.

    Attributes:
        family: SciPy's name for it, where it has one.
        shape: That of its arguments, broadcast.
    """

    def __init__(self, distribution: Any, name: str) -> None:
        _check_sort(distribution, name)
        self._distribution = distribution
        self.family = getattr(getattr(distribution, "dist", None), "name", "")
        self._standard: Callable[[Array], Array] = self._by_scipy
        self.location, self.width = np.zeros(()), np.ones(())
        if self.family in _FAMILIES and type(distribution.dist).__module__.startswith("scipy."):
            names = [*(distribution.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
            given = {"loc": 0, "scale": 1} | dict(zip(names, distribution.args, strict=False))
            given |= distribution.kwds
            *shapes, self.location, self.width = (np.array(given[k], dtype=float) for k in names)
            self._standard = partial(_FAMILIES[self.family], *shapes)
        else:
            self.family = ""
        with np.errstate(all="ignore"):
            median = np.asarray(distribution.median(), dtype=float)
        self.shape = median.shape
        if not (median.size and np.isfinite(median).all()):
            raise InputError(
                f"{name} has arguments that SciPy does not accept, such as a scale that is not "
                "positive."
            )
        if _has_no_quantiles(distribution):
            self._standard = _Tabled(self._by_scipy, self.shape)

    def value(self, z: Array) -> Array:
        """x, for z of shape (..., *shape)."""
        with np.errstate(all="ignore"):
            return self.location + self.width * self._standard(z)

    def slope(self, z: Array) -> Array:
        """dx/dz."""
        with np.errstate(all="ignore"):
            high, low = self._standard(np.array([z + _SLOPE_STEP, z - _SLOPE_STEP]))
            return self.width * (high - low) / (2 * _SLOPE_STEP)

    def score(self, x: Array) -> Array:
        """z. It is infinite or NaN on the bounds and beyond."""
        below, above = self._distribution.cdf(x), self._either("sf", "ccdf")(x)
        return np.where(below < 0.5, special.ndtri(below), -special.ndtri(above))

    def log_density(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            return self._distribution.logpdf(x)

    def _by_scipy(self, z: Array) -> Array:
        tail = special.ndtr(-np.abs(z))
        low, high = self._either("ppf", "icdf"), self._either("isf", "iccdf")
        return np.where(z < 0, low(tail), high(tail))

    def _either(self, older: str, newer: str) -> Callable[[Array], Array]:
        return getattr(self._distribution, older, None) or getattr(self._distribution, newer)


def _has_no_quantiles(distribution: Any) -> bool:
    """Whether SciPy would search for each one, which takes milliseconds."""
    method = getattr(getattr(distribution, "dist", None), "_ppf", None)
    return getattr(method, "__qualname__", "") in ("rv_generic._ppf", "rv_continuous._ppf")


class _Tabled:
    """A slow x(z) as a monotone spline. It goes on level where 10⁻⁹ of the weight is left."""

    def __init__(self, function: Callable[[Array], Array], shape: tuple[int, ...]) -> None:
        from scipy.interpolate import PchipInterpolator

        table = function(_TABLED.reshape(-1, *[1] * len(shape))).reshape(len(_TABLED), -1)
        self._splines, self._shape = [PchipInterpolator(_TABLED, x) for x in table.T], shape

    def __call__(self, z: Array) -> Array:
        z = np.clip(z + np.zeros(self._shape), _TABLED[0], _TABLED[-1])
        columns = zip(self._splines, z.reshape(-1, len(self._splines)).T, strict=True)
        return np.column_stack([spline(own) for spline, own in columns]).reshape(z.shape)


def _check_sort(distribution: Any, name: str) -> None:
    sorts = {base.__name__ for base in type(getattr(distribution, "dist", distribution)).__mro__}
    if sorts & {"rv_discrete", "DiscreteDistribution"}:
        raise InputError(f"{name} is a discrete distribution. Only continuous ones can be sampled.")
    if "rv_continuous" in sorts and not hasattr(distribution, "dist"):
        raise InputError(
            f"{name} is a family of distributions. Call it with its arguments, as in "
            f"stats.{distribution.name}(...)."
        )

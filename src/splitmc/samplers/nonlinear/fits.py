"""Least-squares fits of a problem with few unknowns, by SciPy's methods and from several starts."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from scipy import special

from splitmc._types import Array
from splitmc.problems.nonlinear import NonlinearProblem
from splitmc.stages import is_late, stage

_FAILED = 1e100  # stands for a residual that is not finite
_EVALUATIONS = 3000
_OTHER_EVALUATIONS = 150
_SAME = 1e-3  # in the negative log density
_IMPLAUSIBLE = 1e-4
_MOST_IMAGES = 12
_RESCUES, _SCREENED = 12, 25


class Fit(NamedTuple):
    """A point z, and ½‖r(z)‖² + ½‖z‖² there."""

    value: float
    z: Array


class _StopError(Exception):
    """Ends a search, which then gives its best point."""


@stage("searching for the best fit")
def best_fit(problem: NonlinearProblem, start: Array, deadline: float | None, local: bool) -> Fit:
    """The fit from `start`. Unless it is to be `local`, one that misses the data is tried anew."""
    best = fit_from(problem, start, deadline, "lm", _EVALUATIONS)
    if not _plausible(problem, best):
        best = _better(best, fit_from(problem, start, deadline, "trf", _EVALUATIONS))
    if local or _plausible(problem, best):
        return best
    for found in other_fits(problem, best, _RESCUES, deadline):
        if (best := _better(best, found)) is found and _plausible(problem, best):
            break
    return fit_from(problem, best.z, deadline, "lm", _EVALUATIONS)


def other_fits(
    problem: NonlinearProblem, known: Fit, count: int, deadline: float | None
) -> Iterator[Fit]:
    """Rough fits, each from the best of some points that lie about the prior mean or a known fit.

    A broad prior says little about where to look, so their distances also follow the sizes of the
    unknowns themselves.
    """
    rng, mean = np.random.default_rng(0), problem.prior.mean
    for turn in range(count):
        if is_late(deadline):
            return
        white = rng.standard_normal((_SCREENED, problem.size))
        x = problem.unwhiten(white * (1.0 if turn % 3 == 0 else 0.5))
        if turn % 3:
            centre = mean if turn % 3 == 1 else problem.unwhiten(known.z)
            relative = centre * rng.uniform(0.1, 1.5, (_SCREENED, 1)) * white
            x = centre + np.where(
                (abs(relative) > 0) & (abs(relative) < abs(x - mean)), relative, x - mean
            )
        first = min((_visit(problem, problem.whiten(point)) for point in x), key=lambda f: f.value)
        if np.isfinite(first.value):
            yield fit_from(problem, first.z, deadline, ("lm", "trf")[turn % 2], _OTHER_EVALUATIONS)


def mirrored_fits(problem: NonlinearProblem, known: Fit, deadline: float | None) -> Iterator[Fit]:
    """Fits from the images of a known one that explain the data as well as it does.

    Many models do not change when a few unknowns change their signs, or two groups their places.
    """
    arguments, n = problem.arguments, problem.size
    hierarchy, x = problem.hierarchy, problem.unwhiten(known.z)
    own = np.concatenate([np.ravel(value) for value in hierarchy.values(x).values()])
    images = [
        own * np.where(np.isin(range(n), flipped), -1, 1)
        for k in (1, 2)
        for flipped in combinations(range(n), k)
    ]
    for first, second in combinations(range(n), 2):
        gap = second - first
        # A group's unknowns stand side by side, or each beside its like.
        for width, stride in product(range(1, 5), {1, gap + 1}):
            places = first + stride * np.arange(width)
            if places[-1] + gap < n and not np.isin(places + gap, places).any():
                images.append(image := own.copy())
                image[places], image[places + gap] = own[places + gap], own[places]
    misfit, count = 2 * known.value - known.z @ known.z, 0
    for image in np.unique(np.array([own, *images]), axis=0):
        point = arguments.scores(image)
        if np.isfinite(point).all() and np.any(image != own) and count < _MOST_IMAGES:
            first_fit = _visit(problem, z := problem.whiten(point))
            if 2 * first_fit.value - z @ z < misfit + 1 and first_fit.value < known.value + 25:
                count += 1
                yield fit_from(problem, z, deadline, "lm", _OTHER_EVALUATIONS)


def fit_from(
    problem: NonlinearProblem, start: Array, deadline: float | None, method: str, evaluations: int
) -> Fit:
    """One search. Levenberg–Marquardt, "lm", ignores the prior's scales, and "trf" goes by them."""
    from scipy.optimize import least_squares

    # The first step of "lm" is bounded by the distance from the origin, which is then that of x.
    origin = problem.whiten(np.zeros(problem.size)) if method == "lm" else start
    best, identity = _visit(problem, start), np.eye(problem.size)
    last: list[Array] = []

    def residual(shift: Array) -> Array:
        nonlocal best
        z = origin + shift
        values = problem.model.values(problem.unwhiten(z))
        last[:] = shift.copy(), values
        stacked = np.concatenate([problem.residual_of(values), z])
        if not np.abs(stacked).max() < _FAILED:
            return np.full(len(stacked), _FAILED)
        if (value := float(stacked @ stacked) / 2) < best.value:
            best = Fit(value, z)
        return stacked

    def jacobian(shift: Array) -> Array:
        here = last[1] if last and np.array_equal(last[0], shift) else None
        matrix = problem.whitened_jacobian(origin + shift, here)
        late = is_late(deadline)
        if late or not np.abs(matrix).max() < _FAILED:
            raise _StopError
        return np.vstack([-matrix, identity])

    with suppress(_StopError, np.linalg.LinAlgError), np.errstate(all="ignore"):
        least_squares(
            residual,
            start - origin,
            jacobian,
            method=method,
            x_scale="jac" if method == "lm" else 1.0,
            ftol=1e-9,
            xtol=1e-14,
            gtol=1e-10,
            max_nfev=evaluations,
        )
    return best


def _visit(problem: NonlinearProblem, z: Array) -> Fit:
    r = problem.whitened_residual(z)
    with np.errstate(over="ignore"):
        return Fit(float(np.nan_to_num((r @ r + z @ z) / 2, nan=np.inf, posinf=np.inf)), z)


def _better(first: Fit, second: Fit) -> Fit:
    return second if second.value < first.value - _SAME else first


def _plausible(problem: NonlinearProblem, fit: Fit) -> bool:
    """Where the model is right, twice the least value is about χ² with m degrees of freedom."""
    return bool(2 * fit.value < special.chdtri(len(problem.b), _IMPLAUSIBLE))

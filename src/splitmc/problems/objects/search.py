"""The search for the scenes that explain the data.

The likelihood's weight starts small and rises in stages. At each, objects are added, removed, split
and merged for as long as that raises the evidence, as Laplace's approximation gives it.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from splitmc._types import Array
from splitmc.problems.objects import outlines
from splitmc.problems.objects.births import Births
from splitmc.problems.objects.family import CONTRAST, LOG_NORMALISER, SHAPE, STRENGTH
from splitmc.problems.objects.problem import ObjectProblem
from splitmc.problems.objects.scenes import EMPTY, MOST, Scene
from splitmc.stages import is_late, stage

_FIRST_MISFIT, _RISE = 3000.0, 10.0
_ROUNDS = 6
_HOPELESS = 12.0  # the fall of the log evidence at which a fit is given up
_NEAR = 0.3  # of the domain's radius: the gap across which two objects may be one


class SceneFit(NamedTuple):
    """A local mode, with its Gauss–Newton Hessian, the log evidence, and ½‖r‖² with any loss."""

    scene: Scene
    hessian: Array
    evidence: float
    misfit: float


@stage("searching for objects")
def search(
    problem: ObjectProblem, starts: Sequence[Scene] = (), deadline: float | None = None
) -> list[SceneFit]:
    """The best fit first, and then the others that were met at the full weight."""
    scenes, weight = list(starts), 1.0
    if not scenes:
        r = problem.residual(problem.scenes.cast(EMPTY))
        scenes, weight = [EMPTY], _FIRST_MISFIT / max(float(r @ r), _FIRST_MISFIT)
    while True:
        fits = [fitted(problem, scene, weight) for scene in scenes]
        fits = _improved(problem, fits, weight, deadline)
        if weight == 1:
            return fits
        scenes, weight = [fit.scene for fit in fits[:2]], min(1.0, _RISE * weight)


def fitted(
    problem: ObjectProblem, scene: Scene, weight: float = 1.0, rival: float = -np.inf
) -> SceneFit:
    """By Levenberg and Marquardt's method. It stops early if it cannot reach a `rival` evidence."""
    scenes, z, unit = problem.scenes, scene.z, np.eye(len(scene.z))

    here = problem.weighed(scene, weight)
    hessian, evidence, damping = unit, -np.inf, 1.0
    constant = len(scene.kinds) * (scenes.log_rate + LOG_NORMALISER)
    for turn in range(40 if np.isfinite(here.potential) else 0):
        (cast, r, value), weights = here, scene._replace(z=z).surprise()[1]
        A = problem.slopes(cast)
        if not np.isfinite(A).all():
            break
        hessian = np.diag(weights) + weight * A.T @ A + cast.slopes.T @ cast.slopes
        gradient = weights * z - weight * r @ A + cast.trespass @ cast.slopes
        evidence = constant - value - np.linalg.slogdet(hessian)[1] / 2
        for _ in range(8):
            _, step, failed = lapack.dposv(hessian + damping * unit, gradient)
            if not failed and np.abs(step).max() < 1.5:
                trial = problem.weighed(scene._replace(z=z - step), weight)
                if trial.potential < value:
                    break
            damping = 5 * damping + 0.3
        else:
            break
        gain, z, here, damping = value - trial.potential, z - step, trial, damping / 4
        evidence += gain
        if gain < 0.15 or (turn > 2 and evidence + 6 * gain < rival - _HOPELESS):
            break
    scene = scene._replace(z=z)
    return SceneFit(scene, hessian, float(evidence), here.potential - scene.surprise()[0])


def pairs(first: Scene, second: Scene) -> list[tuple[int, int]]:
    """The objects of two scenes that are much the same."""
    apart = np.abs(first.objects[:, None] - second.objects)
    alike = (apart[..., :2].max(axis=2) < 0.06) & (apart[..., STRENGTH] < 0.4)
    alike &= (apart[..., SHAPE][..., :4].max(axis=2) < 1.2) & np.equal.outer(
        first.kinds, second.kinds
    )
    alike &= (alike.cumsum(axis=0) == 1) & (alike.cumsum(axis=1) == 1)
    return [(int(i), int(j)) for i, j in np.argwhere(alike)]


def distinct(fits: Sequence[SceneFit]) -> list[SceneFit]:
    """By falling evidence, without repeats."""
    kept: list[SceneFit] = []
    for fit in sorted(fits, key=lambda fit: -fit.evidence):
        count = len(fit.scene.kinds)
        same = (len(k.scene.kinds) == len(pairs(k.scene, fit.scene)) == count for k in kept)
        if not kept or (np.isfinite(fit.evidence) and not any(same)):
            kept.append(fit)
    return kept


def _improved(
    problem: ObjectProblem, fits: list[SceneFit], weight: float, deadline: float | None
) -> list[SceneFit]:
    fits = distinct(fits)
    for _ in range(_ROUNDS + MOST):
        best = fits[0]
        for scene in _neighbours(problem, best.scene, weight):
            if is_late(deadline):
                break
            fits = distinct([*fits, fitted(problem, scene, weight, fits[0].evidence)])
            if fits[0].evidence > best.evidence + _HOPELESS:
                break
        if fits[0].evidence < best.evidence + 1:
            break
    return fits


def _neighbours(problem: ObjectProblem, scene: Scene, weight: float) -> Iterator[Scene]:
    family, cast, count = problem.scenes.family, problem.scenes.cast(scene), len(scene.kinds)
    clouds = [_cloud(outline) for outline in cast.outlines]

    for kind, unknowns in Births(problem, scene, weight).best(3):
        yield scene.plus(kind, unknowns)
    for i, j in combinations(range(count), 2):
        gap = np.abs(cast.outlines[i, :, None] - cast.outlines[j]).min()
        if scene.kinds[i] == scene.kinds[j] and gap < _NEAR * family.radius:
            joined = map(np.concatenate, zip(clouds[i], clouds[j], strict=True))
            yield scene.without(i, j).plus(scene.kinds[i], family.like(*joined))
    for k, (cloud, weights) in enumerate(clouds):
        yield scene.without(k)
        if len(cloud) < 4:
            continue
        offsets = cloud - outlines.area_and_centroid(cast.outlines[k])[1]
        side = (offsets / np.sqrt(weights @ offsets**2 + 1e-300)).real > 0
        if side.any() and not side.all():
            halves = [family.like(cloud[s], 0.8 * weights[s]) for s in (side, ~side)]
            yield scene.without(k).plus(scene.kinds[k], halves[0]).plus(scene.kinds[k], halves[1])
        if scene.objects[k, CONTRAST] < -1.5 or np.mean(scene.objects[k, SHAPE] ** 2) > 0.7:
            yield scene.without(k).plus(scene.kinds[k], family.like(cloud, weights))


def _cloud(outline: outlines.Points) -> tuple[outlines.Points, Array]:
    """A grid of points inside it, and the area of each."""
    x, y = (np.linspace(part.min(), part.max(), 24) for part in (outline.real, outline.imag))
    grid = (x + 1j * y[:, None]).ravel()
    inside = grid[outlines.inside(grid, outline)]
    return inside, np.full(len(inside), (x[1] - x[0]) * (y[1] - y[0]))

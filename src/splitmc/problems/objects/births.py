"""Where one more object would suit the data, from the model as linearised about a scene.

A small object changes the data in proportion to its strength squared. Once the scene's own objects
have made up for what they can, each place and strength has a Bayes factor in closed form.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from splitmc._types import Array
from splitmc.problems.objects import crowding, outlines
from splitmc.problems.objects.family import KINDS, PLACE, STRENGTH, WIDTH, drawn_unknowns
from splitmc.problems.objects.problem import ObjectProblem
from splitmc.problems.objects.scenes import Scene

_SIDE = 2 / 22  # of the domain's radius
_SCORES = np.array([-np.inf, *np.arange(-4.5, 1.6, 0.5), np.inf])
_MIDDLES = np.arange(-4.75, 1.8, 0.5)


class Births:
    """A table over kinds, squares of the domain and strengths.

    Args:
        weight: A factor on the log likelihood.

    Attributes:
        log_factors: The Bayes factors, as (kind, square, strength).
        chances: The prior's, for one object and up to a factor, as (square, strength).
    """

    def __init__(self, problem: ObjectProblem, scene: Scene, weight: float = 1.0) -> None:
        scenes, family = problem.scenes, problem.scenes.family
        self._family, wall = family, family.wall
        self._low = complex(wall.real.min(), wall.imag.min())
        self._side = _SIDE * family.radius
        x, y = (np.arange(np.ptp(part) // self._side + 1) + 0.5 for part in (wall.real, wall.imag))
        centres = self._low + self._side * (x[:, None] + 1j * y)
        self._index, centres = np.full(centres.shape, -1), centres.ravel()
        squares, room = outlines.depths(centres, wall, 0.71 * self._side)[:2]
        self._centres, self._outside = centres[squares], room <= 0
        self._index.flat[squares] = np.arange(len(squares))

        cast = scenes.cast(scene)
        for outline in cast.outlines:
            near, deep = outlines.depths(self._centres, outline, np.inf)[:2]
            room[near] = np.minimum(room[near], -deep)
        A = weight**0.5 * np.nan_to_num(problem.slopes(cast))
        small = weight**0.5 * np.nan_to_num(problem.specks(cast, self._centres))
        hessian = np.eye(len(scene.z)) + A.T @ A + cast.slopes.T @ cast.slopes
        amends = np.linalg.solve(hessian, A.T @ small)
        left = small - A @ amends
        r = weight**0.5 * problem.residual(cast)
        pull = r @ left + (scene.surprise()[1] * scene.z + cast.trespass @ cast.slopes) @ amends
        strengths = family.strengths(_MIDDLES)
        sizes = np.multiply.outer(KINDS, 2 * np.pi * strengths**2)[:, None]
        stiffness = np.sum(small * left, axis=0)
        self.log_factors = sizes * pull[:, None] - sizes**2 * stiffness[:, None] / 2
        excess = strengths - room[:, None] - self._side / 2
        self.chances = np.diff(ndtr(_SCORES)) * np.exp(-(np.maximum(excess / self._side, 0) ** 2))
        own = strengths / family.radius
        for centre, other in zip(*family.discs(scene.objects)[:2], strict=True):
            gaps = np.abs(self._centres / family.radius - centre)[:, None] - own - other
            self.chances *= np.exp(-(crowding.loss_root(gaps, np.log(own / other))[0] ** 2) / 2)

    def best(self, count: int) -> list[tuple[int, Array]]:
        """The kinds and unknowns of the most promising discs, well apart."""
        scores, found = self.log_factors + np.log(self.chances + 1e-300), []
        scores[:, self._outside] = -np.inf
        for _ in range(count):
            kind, square, strength = np.unravel_index(scores.argmax(), scores.shape)
            unknowns, centre = np.zeros(WIDTH), self._centres[square]
            unknowns[PLACE], unknowns[STRENGTH] = self._family.places(centre), _MIDDLES[strength]
            found.append((KINDS[kind], unknowns))
            scores[kind, np.abs(self._centres - centre) < 0.35 * self._family.radius] = -np.inf
        return found

    def draw(self, entry: int, rng: np.random.Generator) -> tuple[int, Array]:
        """From the prior, within one flat entry of the table."""
        kind, square, strength = np.unravel_index(entry, self.log_factors.shape)
        unknowns = drawn_unknowns(rng)
        centre = self._centres[square] + self._side * complex(*rng.uniform(-0.5, 0.5, 2))
        unknowns[PLACE] = self._family.places(centre)
        unknowns[STRENGTH] = ndtri(rng.uniform(*ndtr(_SCORES[strength : strength + 2])))
        return KINDS[kind], unknowns

    def entry(self, kind: int, unknowns: Array) -> tuple[int, float]:
        """That of an object in the domain, and the prior's chance of it among those of its kind."""
        square, strength = self._square(unknowns), np.searchsorted(_SCORES, unknowns[STRENGTH]) - 1
        entry = np.ravel_multi_index((KINDS.index(kind), square, strength), self.log_factors.shape)
        share = self._side**2 / (np.pi * self._family.radius**2) * self._family.share
        return int(entry), share * float(np.ptp(ndtr(_SCORES[strength : strength + 2])))

    def _square(self, unknowns: Array) -> int:
        at = (self._family.centres(unknowns) - self._low) / self._side
        return int(self._index[int(at.real), int(at.imag)])

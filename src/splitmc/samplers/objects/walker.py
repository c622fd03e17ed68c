"""The moves of one chain, each a Metropolis–Hastings step on a scene and its chart's label.

The chart's objects come first in the scene. Any others are *extra*: they are born, move and die one
at a time, while the chart's own make up for them.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from splitmc._types import Array
from splitmc.problems.objects.family import LOG_NORMALISER, WIDTH, surprise
from splitmc.problems.objects.problem import Arrangement, ObjectProblem
from splitmc.problems.objects.scenes import MOST, Scene
from splitmc.samplers.kernel import Stats
from splitmc.samplers.nonlinear.hmc import Hmc
from splitmc.samplers.objects.charts import Chart, labels
from splitmc.samplers.objects.jumps import Jump

# The longest steps of an extra object: in its strength, its place, its form, and all together.
_STRIDES = np.repeat(
    [[0, 0.5, 0, 0], [0.08, 0.1, 0, 0], [0, 0, 1, 1], [0.04, 0.25, 0.5, 0.5]],
    [2, 1, 1, WIDTH - 4],
    1,
)


class Walker:
    """It draws a label for the scene, and then moves both."""

    def __init__(
        self,
        problem: ObjectProblem,
        charts: Sequence[Chart],
        scene: Scene,
        rng: np.random.Generator,
    ) -> None:
        self._problem, self._charts, self._rng = problem, charts, rng
        self.scene, self.log_density = scene, self._log_density(scene)
        self._known: dict[tuple[int, int, bytes], tuple[Array, float]] = {}
        self._heights: dict[tuple[int, bytes], Array] = {}
        self.relabel()

    @property
    def extras(self) -> int:
        return len(self.scene.kinds) - len(self._chart.kinds)

    def relabel(self) -> None:
        logs, claims = labels(self._charts, self.scene)
        self.label = int(np.argmax(logs + self._rng.gumbel(size=len(logs))))
        own, self._log_label = claims[self.label].tolist(), logs[self.label]
        self.scene = self.scene.of(own + [k for k in range(len(self.scene.kinds)) if k not in own])

    def glide(self, hmc: Hmc, factor: float) -> Stats:
        """HMC on the chart's objects, with a factor on its step."""
        z, rest = self._parts()
        target: Any = Arrangement(self._problem, self.scene.kinds, rest)
        value, gradient = target.potential(z)
        step = factor * self._chart.tuning["settled_step"]
        state = {"z": z, "value": value, "gradient": gradient, "settled_step": step}
        end, stats = hmc.on(target).step(self._chart.tuning | state, self._rng, None)
        if end["z"] is not z:
            scene, log_density = target.scene(end["z"]), self.log_density + value - end["value"]
            if self._problem.scenes.allows(target.cast(end["z"])):
                self._try(scene, end["value"] - value, known=log_density)
        return stats

    def jump(self, jumps: Mapping[tuple[int, int], Jump], chances: Array) -> bool:
        """To another chart. Row a of `chances` has those of each from chart a."""
        start, end = self.label, int(self._rng.choice(len(chances), p=chances[self.label]))
        if start == end:
            return False
        z, rest = self._parts()
        if (key := (start, z.tobytes())) not in self._heights:
            self._heights[key] = self._chart.ridge.height(z)
        y, log_ratio = jumps[start, end].propose(z - self._heights[key], self._rng)
        z = y + self._charts[end].ridge.height(y)
        kinds = self._charts[end].kinds + self.scene.kinds[len(self._chart.kinds) :]
        log_ratio += np.log(chances[end, start] / chances[start, end])
        return self._try(Scene(kinds, np.append(z, rest)), log_ratio, end)

    def recontrast(self) -> None:
        """Each of the chart's objects in turn."""
        for k in range(len(self._chart.kinds)):
            z, rest = self._parts()
            z, log_ratio = self._chart.contrasts.propose(z, k, self._rng)
            self._try(self.scene._replace(z=np.append(z, rest)), log_ratio)

    def birth_or_death(self) -> bool:
        rng, chart, count = self._rng, self._chart, len(self.scene.kinds)
        if rng.random() < 0.5:
            entry = np.searchsorted(chart.birth_sums, rng.random() * chart.birth_sums[-1])
            kind, unknowns = chart.births.draw(int(entry), rng)
            if count == MOST or not self._problem.scenes.holds_object(unknowns):
                return False
            shift, chance = self._amends(kind, unknowns)
            if rng.random() > chance:
                return False
            log_ratio = -self._log_birth(kind, unknowns) - np.log(chance * (self.extras + 1))
            return self._try(_shifted(self.scene.plus(kind, unknowns), shift), log_ratio)
        if not self.extras:
            return False
        gone = count - 1 - int(rng.integers(self.extras))
        kind, unknowns = self.scene.kinds[gone], self.scene.objects[gone]
        shift, chance = self._amends(kind, unknowns)
        scene = _shifted(self.scene.without(gone), -shift)
        return self._try(scene, self._log_birth(kind, unknowns) + np.log(chance * self.extras))

    def nudge(self) -> None:
        """One extra object, by a step of random length that keeps the standard normal."""
        if not self.extras:
            return
        rng, scene = self._rng, self.scene._replace(z=self.scene.z.copy())
        which = len(scene.kinds) - 1 - int(rng.integers(self.extras))
        kind, old = scene.kinds[which], self.scene.objects[which]
        strides = _STRIDES[rng.integers(len(_STRIDES))] * 5 ** -rng.random()
        new = np.sqrt(1 - strides**2) * old + strides * rng.standard_normal(WIDTH)
        if not self._problem.scenes.holds_object(new):
            return
        scene.objects[which] = new
        shift = self._amends(kind, new)[0] - self._amends(kind, old)[0]
        self._try(_shifted(scene, shift), (new @ new - old @ old) / 2)

    @property
    def _chart(self) -> Chart:
        return self._charts[self.label]

    def _parts(self) -> tuple[Array, Array]:
        z, size = self.scene.z, len(self._chart.mean)
        return z[:size], z[size:]

    def _amends(self, kind: int, unknowns: Array) -> tuple[Array, float]:
        if (key := (self.label, kind, unknowns.tobytes())) not in self._known:
            self._known[key] = self._chart.amends(kind, unknowns)
        return self._known[key]

    def _log_birth(self, kind: int, unknowns: Array) -> float:
        entry, share = self._chart.births.entry(kind, unknowns)
        normal = -surprise(unknowns[None])[0] - LOG_NORMALISER
        return float(np.log(self._chart.birth_chances[entry] / share + 1e-300) + normal)

    def _try(
        self, scene: Scene, log_ratio: float, label: int | None = None, known: float | None = None
    ) -> bool:
        """The chart must claim the same objects afterwards, or no move would lead back."""
        label = self.label if label is None else label
        logs, claims = labels(self._charts, scene)
        if not np.array_equal(claims[label], np.arange(len(claims[label]))):
            return False
        log_density = self._log_density(scene) if known is None else known
        gain = log_density + logs[label] - self.log_density - self._log_label + log_ratio
        if not gain > -self._rng.exponential():
            return False
        self.scene, self.log_density = scene, log_density
        self.label, self._log_label = label, logs[label]
        return True

    def _log_density(self, scene: Scene) -> float:
        return (
            len(scene.kinds) * self._problem.scenes.log_rate
            - self._problem.weighed(scene).potential
        )


def _shifted(scene: Scene, shift: Array) -> Scene:
    z = scene.z.copy()
    z[: len(shift)] += shift
    return scene._replace(z=z)

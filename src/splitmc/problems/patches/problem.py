"""Data that come from an unknown number of patches, as `sample` takes them."""

from typing import ClassVar, NamedTuple

import numpy as np

from splitmc._types import Array, Indices
from splitmc.problems.data import Data
from splitmc.problems.hierarchy import Hierarchy
from splitmc.problems.layout import Layout
from splitmc.problems.noise import Noise
from splitmc.problems.patches import MOST_PATCHES
from splitmc.problems.patches.residue import (
    MISFIT,
    NOISE,
    PLACE,
    Residue,
    noise_score,
    scales_at,
    variances,
)
from splitmc.problems.patches.shapes import MOST_PATTERNS, SHAPES, patterns
from splitmc.problems.patches.space import SourceSpace
from splitmc.problems.traits import Trait

_NONE, _FURTHER = 0.85, 0.8  # the prior probability of no patch, and the mean count beyond a first
_WEAKEST_SHARE, _FAINTEST, _LEVEL_STEP = 0.01, 40.0, 3.0
_MOST_NOISE = 2.0
_SILENT = 1e-3  # the strength below which a source is ever less likely to be a centre
_UNSEEN = 1.0  # the signal's power, over the noise's variance, that the dropped axes may hold
_HEAD = 5 + 3 * MOST_PATCHES  # the entries of x before the amplitudes: count, scores and patches


class Draw(NamedTuple):
    """One draw of all the unknowns.

    Attributes:
        patches: (patch, 3): the index of each one's centre, shape and level of power.
        scores: Those of the scales.
        amplitudes: (patch, pattern, column), in whitened units.
    """

    patches: Indices
    scores: Array
    amplitudes: Array


class PatchPrior(NamedTuple):
    """The prior. All `levels` of a patch's power in one column are equally probable.

    Attributes:
        log_counts, log_centres, log_shapes: That of the number of patches, a centre and a shape.
        axes: The number of axes along which a patch's field counts.
    """

    log_counts: Array
    log_centres: Array
    log_shapes: Array
    levels: Array
    axes: int


class PatchProblem:
    """b = the patches' fields + the `Residue`, for whitened b with independent columns.

    Attributes:
        noise_score: That which fits best without any patch.
    """

    kind: ClassVar[str] = "patches"

    def __init__(self, space: SourceSpace, b: Array) -> None:
        self.space, self.layout = space, Layout()
        self.data = Data(b, columns=b.ndim == 2)
        self.b, self.hierarchy = self.data.b, Hierarchy(Noise(self.data, 1.0), {})
        turned = space.axes.T @ self.b.reshape(len(self.b), -1)
        size, columns = turned.shape
        self.noise_score = noise_score(turned, space.spectrum)
        # Among few data, a strong patch looks like much noise. So a high guess is not trusted.
        noise = min(scales_at(np.full(4, self.noise_score))[NOISE], _MOST_NOISE) ** 2
        faintest = noise * _FAINTEST / np.sqrt(columns)
        power = max(np.sum(turned**2) / columns - size * noise, 2 * faintest)
        rough = np.sqrt(space.spectrum)
        self.residue = Residue(turned, power * space.spectrum, power * rough / rough.sum())

        weakest = max(faintest, _WEAKEST_SHARE * power)
        steps = np.log(1.5 * power / weakest) / np.log(_LEVEL_STEP)
        seen = self.residue.smooth / (noise + MISFIT**2 * self.residue.rough)
        axes = np.count_nonzero(np.cumsum(seen[::-1]) > _UNSEEN / np.sqrt(columns))
        audible = np.maximum(space.strength / (space.strength + _SILENT), 1e-100)
        some = np.cumprod(np.append(1, _FURTHER / np.arange(1, MOST_PATCHES)))
        self.prior_of_patches = PatchPrior(
            np.log(np.append(_NONE, (1 - _NONE) * some / some.sum())),
            np.log(audible / audible.sum()),
            np.log(SHAPES[:, 3] if space.placed else np.ones(1)),
            np.geomspace(weakest, 1.5 * power, 1 + int(np.ceil(steps))),
            min(max(int(axes), 32), space.sources.along.shape[1]),
        )
        self._amplitudes = (MOST_PATCHES, MOST_PATTERNS, columns)
        length = _HEAD + int(np.prod(self._amplitudes))
        self.shapes: dict[str, tuple[int, ...]] = {"x": (length,)}

    @property
    def traits(self) -> frozenset[Trait]:
        return frozenset()

    def patterns(self, centre: int, shape: int, scores: Array) -> tuple[Array, Array]:
        """Those of `shapes.patterns`."""
        place, axes = scales_at(scores)[PLACE], self.prior_of_patches.axes
        return patterns(self.space.sources, int(centre), int(shape), place, axes)

    def flip(self, signs: Array) -> None:
        """Change the signs of b's columns, which leaves the posterior of the patches as it is."""
        self.b, self.residue = self.b * signs, self.residue._replace(data=self.residue.data * signs)

    def flat(self, draw: Draw) -> Array:
        """The draw as an x."""
        count = len(draw.patches)
        patches, amplitudes = np.zeros((MOST_PATCHES, 3)), np.zeros(self._amplitudes)
        patches[:count], amplitudes[:count] = draw.patches, draw.amplitudes
        return np.concatenate([[count], draw.scores, patches.ravel(), amplitudes.ravel()])

    def draw_of(self, x: Array) -> Draw:
        count = int(x[0])
        patches = x[5:_HEAD].reshape(-1, 3)[:count].astype(np.intp)
        patches[:, 0] %= len(self.space)  # A probe of ones must fit a single source too.
        return Draw(patches, x[1:5].copy(), x[_HEAD:].reshape(self._amplitudes)[:count])

    def parts(self, draw: Draw) -> tuple[Array, Array]:
        """Each patch's field as (patch, axis, column), and its net moment as (patch, 3, column)."""
        count, columns = len(draw.patches), self._amplitudes[2]
        fields, moments = np.zeros((count, len(self.b), columns)), np.zeros((count, 3, columns))
        for k, (centre, shape, _) in enumerate(draw.patches):
            rows, unit_moments = self.patterns(centre, shape, draw.scores)
            amplitudes = draw.amplitudes[k, : len(rows)]
            fields[k, : rows.shape[1]] = rows.T @ amplitudes
            moments[k] = self.space.unit * unit_moments.T @ amplitudes
        return fields, moments

    def fitted(self, x: Array, logs: Array) -> tuple[Array, Array]:
        draw = self.draw_of(x)
        field = self.parts(draw)[0].sum(axis=0)
        spread = np.sqrt(variances(self.residue, scales_at(draw.scores)))
        residual = (self.residue.data - field) / spread[:, None]
        return np.ravel(self.space.axes @ field), residual.ravel()

    def signature(self) -> list[Array]:
        prior, sources = self.prior_of_patches, self.space.sources
        settings = np.append(scales_at(np.ones(4)), [sources.loose, len(sources.member)])
        parts = [prior.levels, prior.log_counts, SHAPES, sources.normals, settings]
        return [self.b, self.space.probe, *parts]

"""What a result holds of each draw: its field, its count, and its objects' outlines."""

from dataclasses import dataclass, replace

import numpy as np

from splitmc._types import Array
from splitmc.problems.layout import Layout
from splitmc.problems.objects import outlines
from splitmc.problems.objects.family import CORNERS, Solids
from splitmc.problems.objects.hollows import hollowed
from splitmc.problems.objects.outlines import Points
from splitmc.problems.objects.scenes import MOST, Scenes, scene_of

FINE_MODES, FINE_CORNERS = 18, 2 * CORNERS
UNSEEN = (MOST + 1, 2 * FINE_MODES + 3)
"""The shape of a draw's standard normals that the likelihood does not hold."""

_SKIN_SPREAD = 0.7  # of its logarithm


@dataclass(frozen=True, eq=False)
class Drawing:
    """Sharp objects at some `points`.

    Attributes:
        detailed: Whether outlines have finer modes, for which the likelihood has allowed, and
            hollows, which its data cannot see.
        skin: The median thickness of a layer by which a high object is larger than it seems.
        slip: The spread, over the domain's radius, of a turn and a shift of its inside that take a
            disc conformally onto itself. Sensors that slide along with them see no change.
    """

    scenes: Scenes
    points: Points
    detailed: bool = False
    skin: float = 0.0
    slip: float = 0.0

    def __call__(self, variables: dict[str, Array]) -> dict[str, Array]:
        x = variables["x"]
        level = self.scenes.level_std * x[:, 0]
        field = np.repeat(level[:, None], len(self.points), axis=1)
        curves = np.full((len(x), MOST, FINE_CORNERS), np.nan + 1j * np.nan)
        logs = np.full((len(x), MOST), np.nan)
        for row, scene in enumerate(map(scene_of, x)):
            unseen = variables["unseen"][row] if "unseen" in variables else np.zeros(UNSEEN)
            solids = self.solids(scene.objects, unseen[: len(scene.kinds), :-3])
            for k, (kind, plain) in enumerate(
                zip(scene.kinds, solids.outlines(FINE_CORNERS), strict=True)
            ):
                skin = (kind > 0) * self.skin * np.exp(_SKIN_SPREAD * unseen[k, -1])
                outline = _grown(plain, skin)
                outline = hollowed(outline, unseen[k, -3:-1]) if self.detailed else outline
                curves[row, k] = self._slipped(outline, unseen[-1])
                logs[row, k] = kind * solids.log_contrasts[k]
                inside = outlines.inside(self.points, curves[row, k])
                field[row, inside] = level[row] + logs[row, k]
        return {
            "x": field,
            "background": level,
            "object_count": np.isfinite(logs).sum(axis=1),
            "object_outline": outlines.as_xy(curves),
            "object_contrast": np.exp(logs),
        }

    def solids(self, objects: Array, fine: Array) -> Solids:
        return self.scenes.family.solids(np.hstack([objects, fine]) if self.detailed else objects)

    def _slipped(self, outline: Points, white: Array) -> Points:
        middle, radius = self.scenes.middle, self.scenes.family.radius
        z, shift = (outline - middle) / radius, self.slip * complex(*white[:2])
        turn = np.exp(1j * self.slip * white[2])
        return middle + radius * turn * (z + shift) / (1 + shift.conjugate() * z)


def with_objects(layout: Layout) -> Layout:
    """Objects come in no order, so only single draws of them mean anything."""
    dims = {"object_outline": ("object", "outline_point", "xy"), "object_contrast": ("object",)}
    return replace(layout, dims={**layout.dims, **dims, "object_count": ()}, unordered=tuple(dims))


def _grown(outline: Points, distance: float) -> Points:
    along = np.roll(outline, -1) - np.roll(outline, 1)
    return outline - 1j * distance * along / (np.abs(along) + 1e-300)

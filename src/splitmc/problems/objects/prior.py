"""The prior of solid objects, for any model of a plane field."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.spatial import ConvexHull, KDTree, QhullError

from splitmc._types import Array
from splitmc.errors import InputError
from splitmc.problems.layout import Layout
from splitmc.problems.nonlinear import NonlinearProblem
from splitmc.problems.objects import outlines
from splitmc.problems.objects.cells import Cells, of_user_model
from splitmc.problems.objects.drawing import Drawing, with_objects
from splitmc.problems.objects.family import Family
from splitmc.problems.objects.outlines import Points
from splitmc.problems.objects.problem import ObjectProblem
from splitmc.problems.objects.scenes import MOST, Scenes
from splitmc.problems.priors.gaussian import GaussianPrior
from splitmc.problems.validation import positive_number, real_array

RADIUS, COUNT = 0.22, 3.0
"""An object's typical radius over the domain's, and the mean number before any are crowded out."""

_WALL_CORNERS = 96
_ROOMIEST = 5.0  # the domain's area over that of its cells


class ObjectPrior:
    """An unknown number of solid objects, 2 to 1,000 times lower or higher than their background.

    The field is the logarithm of the coefficient over its usual background, at each point.

    Args:
        points: (n, 2), the centres of the model's cells.
        radius: An object's typical one, in the unit of `points`. By default 0.22 of the domain's.
        outline: (k, 2), the corners of the domain. By default it is the cells' convex hull.
        count: The mean number of objects, before those that would overlap are thinned out.
        background_std: The standard deviation of the field's level outside the objects.
    """

    def __init__(
        self,
        points: Any,
        radius: float | None = None,
        *,
        outline: Any = None,
        count: float = COUNT,
        background_std: float = 0.1,
    ) -> None:
        self._points = points = _plane(points, "points", 16)
        widths = KDTree(points).query(points, k=4)[0][:, 1:].mean(axis=1)
        if not widths.all():
            raise InputError("points must be the centres of separate cells, but some coincide.")
        corners = _hull(points, widths) if outline is None else _plane(outline, "outline", 3)
        wall = wall_of(corners)
        inside = len(outlines.inside(outlines.as_points(points), wall))
        if outlines.crosses_itself(wall) or inside < len(points) / 2:
            raise InputError("outline must go once around the points, without crossing itself.")
        if abs(outlines.area_and_centroid(wall)[0]) > _ROOMIEST * np.sum(widths**2):
            raise InputError(
                "The cells fill only a small part of the domain. Give its outline, in the unit of "
                "points."
            )
        if positive_number(count, "count") > MOST:
            raise InputError(f"count may be at most {MOST}, the largest number of objects.")
        family = family_in(wall, radius)
        level_std = positive_number(background_std, "background_std")
        self._scenes = Scenes(family, float(count), level_std)
        self._cells = Cells(outlines.as_points(points), widths)

    def problem(
        self,
        forward: Callable[[Array], Any],
        b: Any,
        jacobian: Callable[[Array], Any] | None = None,
        *,
        vjp: Callable[[Array, Array], Any] | None = None,
        noise_std: Any = None,
        noise_cov: Any = None,
        noise_groups: Any = None,
        noise_scale: Any = None,
        noise_df: float | None = None,
    ) -> ObjectProblem:
        """The problem b = forward(field) + noise. The arguments are `NonlinearProblem`'s.

        In its results, `x` is the field, `background` its level, and `object_count` the number.
        """
        prior, wall = GaussianPrior(np.zeros(len(self._points)), std=1.0), self._scenes.family.wall
        noise = {"noise_std": noise_std, "noise_cov": noise_cov, "noise_df": noise_df}
        noise |= {"noise_groups": noise_groups, "noise_scale": noise_scale}
        model = NonlinearProblem(forward, b, jacobian, vjp=vjp, prior=prior, **noise)
        model.try_out(np.zeros(len(self._points)))
        constants = {
            "points": (("x_dim_0", "xy"), self._points),
            "outline": (("corner", "xy"), outlines.as_xy(wall)),
        }
        fields = Drawing(self._scenes, self._cells.points)
        layout = Layout(fields=fields, constants=constants, notes=model.layout.notes)
        response = of_user_model(self._cells, model)
        parts = model.data, model.hierarchy.noise, with_objects(layout)
        return ObjectProblem(self._scenes, response, *parts)


def wall_of(corners: Array) -> Points:
    """With no more corners than the prior needs."""
    wall = outlines.as_points(corners)
    wall = wall[wall != np.roll(wall, 1)]
    if len(wall) <= _WALL_CORNERS:
        return wall
    return outlines.evenly_around(wall, _WALL_CORNERS)


def family_in(wall: Points, radius: float | None) -> Family:
    whole = outlines.radius_of(wall)
    if radius is not None and positive_number(radius, "radius") > 0.6 * whole:
        raise InputError(
            f"Objects of radius {radius:g} do not fit into a domain of radius {whole:.3g}. Check "
            "the unit."
        )
    return Family(wall, RADIUS * whole if radius is None else float(radius))


def _plane(values: Any, name: str, fewest: int) -> Array:
    array = real_array(values, name)
    if array.ndim != 2 or array.shape[1] != 2 or len(array) < fewest:
        raise InputError(
            f"{name} must be (n, 2) with n at least {fewest}, but the shape is {array.shape}. "
            "Objects lie in a plane. InclusionPrior takes a line or a volume too."
        )
    return array


def _hull(points: Array, widths: Array) -> Array:
    try:
        outer = ConvexHull(points).vertices
    except QhullError:
        raise InputError("points lie along a line, but objects need a plane.") from None
    steps = np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])[:, None] * widths[outer, None] / 2
    wider = (points[outer] + steps).reshape(-1, 2)
    return wider[ConvexHull(wider).vertices]

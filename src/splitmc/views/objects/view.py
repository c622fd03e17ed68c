"""The view of objects in a user's own model."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from splitmc.reports.view import Arrays
from splitmc.views.images import ImageView, finite, values_of
from splitmc.views.objects import listing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from splitmc.reports.tiles import Block


class ObjectsView(ImageView):
    titles: ClassVar = ImageView.titles | {"outlines": "Outlines of many draws"}

    def subject(self) -> str:
        return "Objects in a plane"

    def shown_fields(self) -> tuple[str, ...]:
        return ("x", "object_count")

    def quantities(self) -> list[str]:
        return [*super().quantities(), "outlines"]

    def paint(self, ax: "Axes", quantity: str, index: int) -> None:
        from matplotlib.path import Path
        from matplotlib.tri import Triangulation

        from splitmc.reports import style
        from splitmc.views.objects.bundle import draw_bundle

        if quantity == "outlines":
            return draw_bundle(ax, self.result, self.result.constant("outline"))
        values = np.asarray(values_of(self.result, "x", quantity, index))
        top = float(np.abs(finite(values)).max())
        low, cmap = (0.0, style.SPREAD) if quantity == "std" else (-top, style.DIVERGING)
        x, y = self.result.constant("points").T
        mesh, wall = Triangulation(x, y), Path(self.result.constant("outline"))
        mesh.set_mask(~wall.contains_points(np.column_stack([x, y])[mesh.triangles].mean(axis=1)))
        painted = ax.tripcolor(mesh, values, shading="gouraud", cmap=cmap, vmin=low, vmax=top)
        ax.set_aspect("equal")
        style.colour_bar(ax, painted, "x")

    def blocks(self) -> Iterator["Block"]:
        from splitmc.reports.tiles import Block

        yield listing.block(self.result, listing.Terms(), *self.pictures(["outlines"], 6, 4.6))
        yield Block(
            "The field",
            "It is the logarithm of the coefficient over its usual background.",
            self.pictures(["mean", "std", "draw"], 4, 3.1),
        )

    def intervals(self) -> list[tuple[str, str]]:
        return listing.rows(self.result, listing.Terms())

    def arrays(self) -> Arrays:
        return super().arrays() | listing.arrays(self.result)

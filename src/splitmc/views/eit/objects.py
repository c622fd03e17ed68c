"""The view of a tank with solid objects."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from splitmc.reports.view import Arrays
from splitmc.views.eit import geometry
from splitmc.views.eit.view import TankView
from splitmc.views.objects import listing
from splitmc.views.objects.catalogue import drawn

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from splitmc.reports.tiles import Block

_TERMS = listing.Terms(("resistive", "conductive"), "cm", 100.0)


class TankObjectsView(TankView):
    titles: ClassVar = TankView.titles | {"outlines": "Outlines of many draws"}

    def shown_fields(self) -> tuple[str, ...]:
        return (*super().shown_fields(), "object_count")

    def quantities(self) -> list[str]:
        return [*super().quantities(), "outlines"]

    def paint(self, ax: "Axes", quantity: str, index: int) -> None:
        from splitmc.views.eit import rim
        from splitmc.views.objects.bundle import draw_bundle

        if quantity != "outlines":
            return super().paint(ax, quantity, index)
        draw_bundle(ax, self.result, self.result.constant("outline"))
        rim.draw(ax, self.result, self.result.constant("nodes"))

    def blocks(self) -> Iterator["Block"]:
        yield listing.block(self.result, _TERMS, *self.pictures(["outlines"], 6, 5.0))
        yield from super().blocks()

    def intervals(self) -> list[tuple[str, str]]:
        return listing.rows(self.result, _TERMS)

    def arrays(self) -> Arrays:
        """The probabilities come from the outlines, which are finer than the triangles."""
        from splitmc.problems.objects import outlines

        images, (draws, draw, curves, contrasts) = super().arrays(), drawn(self.result)
        x, y = geometry.pixel_centres(self.result)
        pixels = (x + 1j * y[:, None])[images["inside"]]
        kinds = 1 * (contrasts < 1 / self.contrast) + 2 * (contrasts > self.contrast)
        classes = np.zeros((draws, len(pixels)), np.uint8)
        for row, curve, kind in zip(draw, curves, kinds, strict=True):
            classes[row, outlines.inside(pixels, curve)] = kind
        counts = np.array([np.count_nonzero(classes == kind, axis=0) for kind in range(3)])
        found = {"p_resistive": counts[1] / draws, "p_conductive": counts[2] / draws}
        for name, values in (found | {"segmentation": counts.argmax(axis=0)}).items():
            images[name][images["inside"]] = values
        return images | listing.arrays(self.result)

"""The view of unknowns that are the pixels of a grid, or lie at the nodes of a mesh."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from splitmc._types import Array
from splitmc.reports.view import Arrays, Exporter, one_file
from splitmc.results import quantities
from splitmc.results.reading import Result
from splitmc.views.images import ImageView, finite, values_of, write_vtu

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from splitmc.reports.tiles import Block


def has_places(result: Result) -> bool:
    return result.own and any(
        result.has("constant_data", n) for n in ("grid_index", "unknown_nodes")
    )


class FieldView(ImageView):
    def blocks(self) -> Iterator["Block"]:
        from splitmc.reports.tiles import Block

        first = ["mean", "std", *["truth"] * ("truth" in self.quantities())]
        yield Block(
            "Mean and standard deviation",
            "The mean, the quartiles and any truth share one colour scale.",
            self.pictures(first, 12 // len(first), 3.1),
        )
        yield Block(
            "Quartiles",
            "Each unknown lies between its lower and upper quartile with a probability of one "
            "half.",
            self.pictures(list(quantities.QUARTILES), 4, 3.1),
        )
        prior = self.pictures(["prior"], 4, 3.1)
        beside = ", and for comparison the prior" if prior else ""
        yield Block(
            "Single draws",
            f"Two from the posterior, which both explain the data{beside}.",
            self.pictures(["draw"], 4, 3.1, count=2) + prior,
        )

    def paint(self, ax: "Axes", quantity: str, index: int) -> None:
        from splitmc.reports import style

        result, name = self.result, self.result.main
        values = np.asarray(values_of(result, name, quantity, index))
        # The mean, the quartiles and the truth share one scale, so that they can be compared.
        shared = ("mean", *quantities.QUARTILES, "truth")
        others = [values_of(result, name, q) for q in shared] if quantity in shared else []
        if quantity == "draw":
            others = [values_of(result, name, "draw", i) for i in range(2)]
        span = finite(values, *others)
        cmap = style.SPREAD if quantity == "std" else style.SEQUENTIAL
        colours: dict[str, Any] = {"cmap": cmap, "vmin": span.min(), "vmax": span.max()}
        drawn: Any
        if self._gridded:
            placed = result.has("constant_data", "bounds")
            extent = tuple(result.constant("bounds")) if placed else None
            image = self._on_grid(values)
            drawn = ax.imshow(
                image, extent=extent, origin="upper", interpolation="nearest", **colours
            )
            ax.set_aspect("equal" if 1 / 4 <= len(image) / image.shape[1] <= 4 else "auto")
        else:
            x, y = result.constant("nodes").T
            nodal = self._on_nodes(values)
            triangles = result.constant("triangles")
            drawn = ax.tripcolor(x, y, nodal, triangles=triangles, shading="gouraud", **colours)
            ax.set_aspect("equal")
        style.colour_bar(ax, drawn, style.with_unit(name, result.unit(name)))

    def arrays(self) -> Arrays:
        images = self._statistics(self._on_grid) if self._gridded else {}
        return super().arrays() | {f"{which}_image": image for which, image in images.items()}

    def exporters(self) -> dict[str, Exporter]:
        return {} if self._gridded else {".vtu": one_file(self._write_vtu)}

    @property
    def _gridded(self) -> bool:
        return self.result.has("constant_data", "grid_index")

    def _on_grid(self, values: Array) -> Array:
        return values[self.result.constant("grid_index").astype(np.intp)]

    def _on_nodes(self, values: Array) -> Array:
        """Values for all nodes of a mesh: zero where there is no unknown."""
        nodal = np.zeros(len(self.result.constant("nodes")))
        nodal[self.result.constant("unknown_nodes").astype(np.intp)] = values
        return nodal

    def _statistics(self, placed: Any) -> Arrays:
        return {q: placed(quantities.statistic(self.result, "x", q)) for q in quantities.STATISTICS}

    def _write_vtu(self, file: Path) -> None:
        triangles = self.result.constant("triangles")
        write_vtu(self.result, triangles, file, point_data=self._statistics(self._on_nodes))

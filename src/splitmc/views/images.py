"""What all views share that draw their main field as a picture."""

from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from splitmc._types import Array
from splitmc.errors import InputError
from splitmc.reports.view import View
from splitmc.results import quantities
from splitmc.results.reading import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from splitmc.reports.tiles import Picture


class ImageView(View):
    """A view with pictures, each of one quantity."""

    titles: ClassVar = {
        "mean": "Posterior mean",
        "std": "Posterior standard deviation",
        "q25": "Lower quartile",
        "median": "Posterior median",
        "q75": "Upper quartile",
        "truth": "Truth",
        "draw": "Posterior draw {}",
        "prior": "Prior draw {}",
    }

    def shown_fields(self) -> tuple[str, ...]:
        return (self.result.main,)

    def quantities(self) -> list[str]:
        """What can be drawn of this run."""
        result, name = self.result, self.result.main
        known = [*quantities.STATISTICS, "draw", *quantities.estimates(result, name)]
        known += ["prior"] * result.has("prior", name)
        return known + ["truth"] * result.has("constant_data", f"true_{name}")

    def plot(self, quantity: str, index: int = 0, *, ax: "Axes") -> None:
        """One picture with its title. `index` says which posterior or prior draw."""
        from splitmc.reports.style import estimate_name

        if quantity not in (known := self.quantities()):
            raise InputError(f"quantity must be one of {', '.join(known)}, not {quantity!r}.")
        self.paint(ax, quantity, index)
        ax.set_title(self.titles.get(quantity, "").format(index + 1) or estimate_name(quantity))

    def paint(self, ax: "Axes", quantity: str, index: int) -> None:
        raise NotImplementedError

    def pictures(
        self, wanted: list[str], columns: int, height: float, count: int = 1
    ) -> list["Picture"]:
        """For a page: the first `count` of each wanted quantity that the run has."""
        from splitmc.reports.tiles import picture

        return [
            picture(self.plot, quantity, index, columns=columns, height=height)
            for quantity in wanted
            if quantity in self.quantities()
            for index in range(count)
        ]


def values_of(result: Result, name: str, quantity: str, index: int = 0) -> Array | None:
    """None where the run does not have that quantity for that field."""
    if quantity in quantities.STATISTICS:
        return quantities.statistic(result, name, quantity)
    if quantity == "draw":
        return quantities.posterior_draw(result, name, index)
    if quantity == "prior":
        draws = quantities.prior_draws(result, name)
        if not len(draws):
            return None
        quantities.check_index(index, len(draws))
        return draws[index]
    if quantity == "truth":
        return quantities.truth(result, name)
    return quantities.estimates(result, name).get(quantity)


def finite(*arrays: Array | None) -> Array:
    """The numbers among the arrays, or a single 1, so that a colour scale always exists."""
    values = np.concatenate([array.ravel() for array in arrays if array is not None])
    values = values[np.isfinite(values)]
    return values if values.size else np.ones(1)


def write_vtu(result: Result, triangles: np.ndarray, file: Path, **data: Any) -> None:
    """A plane mesh on the result's nodes, with meshio's `point_data` or `cell_data`."""
    import meshio

    points = np.pad(result.constant("nodes"), ((0, 0), (0, 1)))
    meshio.Mesh(points, [("triangle", triangles)], **data).write(file, file_format="vtu")
